"""Elastic nucleon-nucleus data in EXFOR entries."""

import math
import re

from jaxscat.readers.exfor_records import Subentry, subentries
from jaxscat.readers.source import Points, Source, option
from jaxscat.systems.local.nuclei import MASS_UNIT, NUCLEON_MASSES, channel_of

_REACTION = re.compile(r"\((\d+)-[A-Z]+-(\d+)\(([NP]),([A-Z]+)\)[^,()]*,([^()]*?),*(?:,EXP)?\)")
_OBSERVABLES: dict[tuple[str, ...], str] = {
    ("EL", ",DA"): "cross_section",
    ("EL", ",DA,,RTH"): "rutherford_ratio",
    ("EL", ",POL/DA"): "polarisation",
    ("EL", ",POL/DA,,ANA"): "polarisation",
    ("EL", ",SIG"): "integrated_cross_section",
    ("NON", ",SIG"): "reaction_cross_section",
    ("TOT", ",SIG"): "total_cross_section",
}
_ENERGIES = {"MILLI-EV": 1e-9, "EV": 1e-6, "KEV": 1e-3, "MEV": 1.0, "GEV": 1e3}
_ANGLES = {"ADEG": math.pi / 180, "MRAD": 1e-3}
_AREAS = {"B": 1e3, "MB": 1.0, "MICRO-B": 1e-3, "MU-B": 1e-3, "NB": 1e-6}
_NUMBERS = {"NO-DIM": 1.0, "PER-CENT": 0.01}
_WHOLE_ERRORS = ("ERR-T", "DATA-ERR")
_PARTIAL_ERROR = re.compile(r"ERR-(S|SYS|\d+)|DATA-ERR\d")


class _Unusable(Exception):
    """Why a reaction is left out."""


def read_entries(source: Source) -> list[Points]:
    """A set for each reaction of each subentry, in the CM frame."""
    if not any(re.match(r"SUBENT\s+\w{8}\b", row.raw.upper()) for row in source.rows[:50]):
        return []
    source.energy_axis("t_lab", source.energy_unit or "mev")  # Each column has its own unit.
    sets = []
    for sub in subentries(source):
        for pointer, code in (
            [] if source.ignores(sub.name) else (sub.reactions or {"": ""}).items()
        ):
            try:
                sets += _Reaction(source, sub, pointer, code).sets()
            except _Unusable as reason:
                advice = f"confirm that with {option('ignore')}"
                source.warn(f"{sub.name} is left out, as {reason}: {advice}", sub.start)
    if not sets:
        raise source.error("there is no elastic, total or reaction cross section of a nucleon")
    return sets


class _Reaction:
    """One reaction's columns, which are taken one by one so that the rest can be named."""

    def __init__(self, source: Source, sub: Subentry, pointer: str, code: str) -> None:
        match = _REACTION.fullmatch(code)
        if not match or match.group(4, 5) not in _OBSERVABLES or not 0 < int(match[1]) <= 100:
            raise _Unusable(f"no model here has its reaction {code[:60]!r}")
        self.source, self.sub, self.observable = source, sub, _OBSERVABLES[match.group(4, 5)]
        self.channel = channel_of(match[3].lower(), int(match[2]), int(match[1]))
        self.mass, self.target = NUCLEON_MASSES[match[3].lower()], MASS_UNIT * int(match[2])
        self.is_angular = "DA" in match[5]
        own = [c for c in sub.columns if c.pointer in ("", pointer)]
        self.left = {c.heading: c for c in own[::-1] if not source.ignores(c.heading)}

    def sets(self) -> list[Points]:
        in_cm = bool({"DATA-CM", "ANG-CM", "COS-CM"} & self.left.keys())
        is_area = "cross_section" in self.observable
        units = {unit + "/SR" * self.is_angular: factor for unit, factor in _AREAS.items()}
        units = units if is_area else _NUMBERS
        energies, values = self._energies(), self._required(units, "DATA-CM", "DATA")
        angles, slopes = self._angles(energies)
        upper, lower, normalisation = self._errors(values, units)
        sets = {
            has_errors: Points(
                f"EXFOR {self.sub.name}", self.observable, self.channel, "t_lab", normalisation
            )
            for has_errors in (True, False)
        }
        for i, (row, value) in enumerate(zip(self.sub.rows, values, strict=True)):
            if math.isnan(value):
                continue
            if math.isnan(energies[i] + (angles[i] or 0)):
                raise self.source.error("this point lacks its energy or its angle", row)
            factor = slopes[i] if is_area and not in_cm else 1
            point = factor * value, factor * upper[i], angles[i], factor * lower[i]
            sets[min(upper[i], lower[i]) > 0].add(row, energies[i], *point)
        is_wanted = self.source.channel in (None, self.channel)
        for heading in self.left if is_wanted else ():
            advice = f"name it in {option('ignore')}"
            self.source.warn(f"column {heading!r} is not used: {advice}", self.sub.start)
        return list(sets.values())

    def _take(self, heading: str, units: dict[str, float]) -> list[float]:
        """A column in our units, with NaN where it is blank."""
        column = self.left.pop(heading)
        if column.unit not in units:
            raise _Unusable(f"its {heading} is in {column.unit!r}, and not {' or '.join(units)}")
        values = column.values * (len(self.sub.rows) if column.is_common else 1)
        return [math.nan if value is None else value * units[column.unit] for value in values]

    def _required(self, units: dict[str, float], *headings: str) -> list[float]:
        if (heading := next((h for h in headings if h in self.left), None)) is None:
            raise _Unusable(f"it has no column {' or '.join(headings)}")
        return self._take(heading, units)

    def _known_target(self) -> float:
        if not self.target:
            raise _Unusable("a natural element has no one mass for the change of frame")
        return self.target

    def _energies(self) -> list[float]:
        is_cm = "EN" not in self.left
        values = self._required(_ENERGIES, "EN", "EN-CM")
        if not is_cm:
            return values
        target = self._known_target()
        return [e * (self.mass + target + e / 2) / target for e in values]

    def _angles(self, energies: list[float]) -> tuple[list[float | None], list[float]]:
        """θ in the CM frame, and dΩ_lab/dΩ_cm."""
        ones = [1.0] * len(energies)
        if not self.is_angular:
            return [None] * len(energies), ones
        headings = "ANG-CM", "COS-CM", "ANG", "COS"
        is_cosine = next((h for h in headings if h in self.left), "").startswith("COS")
        is_cm = bool({"ANG-CM", "COS-CM"} & self.left.keys())
        angles = self._required({"NO-DIM": 1.0} if is_cosine else _ANGLES, *headings)
        if is_cosine:
            angles = [math.acos(x) if abs(x) <= 1 else math.nan for x in angles]
        if is_cm:
            return [*angles], ones
        target = self._known_target()
        found = [_to_cm(self.mass, target, *pair) for pair in zip(energies, angles, strict=True)]
        return [angle for angle, _ in found], [slope for _, slope in found]

    def _errors(
        self, values: list[float], units: dict[str, float]
    ) -> tuple[list[float], list[float], float]:
        """Each point's errors above and below, and the common relative one."""

        def amounts(heading: str) -> list[float]:
            is_relative = self.left[heading].unit == "PER-CENT"
            pairs = zip(self._take(heading, units | {"PER-CENT": 0.01}), values, strict=True)
            return [0 if math.isnan(e) else abs(e * (v if is_relative else 1)) for e, v in pairs]

        whole = next((h for h in _WHOLE_ERRORS if {h, f"+{h}"} & self.left.keys()), None)
        parts = [heading for heading in self.left if _PARTIAL_ERROR.fullmatch(heading)]
        shared = [h for h in parts if self.left[h].is_common and self.left[h].unit == "PER-CENT"]
        shared = [heading for heading in shared if heading != "ERR-S"]
        if whole == "ERR-T" or (whole is None and shared == parts):
            shared = []
        normalisation = math.hypot(*(self._take(h, _NUMBERS)[0] for h in shared))
        own = [amounts(heading) for heading in parts if heading not in shared]
        sides = [own, own]
        if whole in self.left:
            sides = [[amounts(whole)]] * 2
        elif whole and f"-{whole}" in self.left:
            sides = [[amounts(sign + whole)] for sign in "+-"]
        read_off = [amounts("ERR-DIG")] if "ERR-DIG" in self.left else []
        upper, lower = (
            [math.hypot(*(part[i] for part in side + read_off)) for i in range(len(values))]
            for side in sides
        )
        return upper, lower, normalisation


def _to_cm(mass: float, target: float, t_lab: float, angle: float) -> tuple[float, float]:
    """The CM angle of elastic scattering at this laboratory angle, and dΩ_lab/dΩ_cm."""
    energy = t_lab + mass
    gamma = (energy + target) / math.sqrt(mass**2 + target**2 + 2 * target * energy)
    speeds = (mass**2 + target * energy) / (target * (energy + target))  # The frame's over its own.
    stretched = math.atan2(gamma * math.sin(angle), math.cos(angle))
    theta = stretched + math.asin(max(-1, min(1, speeds * math.sin(stretched))))
    along = gamma * (math.cos(theta) + speeds)
    return theta, gamma * (1 + speeds * math.cos(theta)) / math.hypot(math.sin(theta), along) ** 3
