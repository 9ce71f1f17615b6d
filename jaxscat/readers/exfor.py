"""Elastic scattering of nucleons on nuclei and on hydrogen, in EXFOR entries."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxscat.core.kinematics import Masses
from jaxscat.readers.exfor_columns import Columns, first_given
from jaxscat.readers.exfor_errors import errors_of
from jaxscat.readers.exfor_records import Subentry, Unusable, subentries
from jaxscat.readers.source import Points, Source, option
from jaxscat.systems.local.nuclei import NUCLEON_MASSES, channel_of, mass_of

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
_ON_HYDROGEN = _OBSERVABLES | {
    ("EL", f"{spins},POL/DA,,C"): name
    for spins, name in (("NN", "A_yy"), ("SS", "A_xx"), ("LL", "A_zz"))
}
_ENERGIES = {"MILLI-EV": 1e-9, "EV": 1e-6, "KEV": 1e-3, "MEV": 1.0, "MEV/A": 1.0, "GEV": 1e3}
_MOMENTA = {"MEV/C": 1.0, "GEV/C": 1e3}
_ANGLES = {"ADEG": np.pi / 180, "AMIN": np.pi / 10800, "ASEC": np.pi / 648000, "MRAD": 1e-3}
_AREAS = {"B": 1e3, "MB": 1.0, "MICRO-B": 1e-3, "MU-B": 1e-3, "MUB": 1e-3, "NB": 1e-6}
_NUMBERS = {"NO-DIM": 1.0}
_OTHER_REACTION = "no model here has its reaction"

# By the heading, its units and what turns it into the quantity that is wanted.
Ways = Mapping[str, tuple[Mapping[str, float], Callable[[np.ndarray], np.ndarray]]]


def read_entries(source: Source) -> list[Points]:
    """A set for each reaction of each subentry, in the CM frame."""
    if not any(re.match(r"SUBENT\s+\w{8}\b", row.raw.upper()) for row in source.rows[:50]):
        return []
    source.energy_axis("t_lab", source.energy_unit or "mev")  # Each column has its own unit.
    sets, reasons = [], []
    for sub in subentries(source):
        reactions = {} if source.ignores(sub.name) else sub.reactions or {"": ""}
        for pointer, code in reactions.items():
            try:
                with np.errstate(invalid="ignore"):
                    sets += _Reaction(source, sub, pointer, code).sets()
            except Unusable as reason:
                reasons.append(f"{sub.name} is left out, as {reason}")
                source.warn(f"{reasons[-1]}: confirm that with {option('ignore')}", sub.start)
    if sets:
        return sets
    if telling := [reason for reason in reasons if _OTHER_REACTION not in reason]:
        raise source.error(
            "no set is left. " + "; ".join(telling[:3]) + "; ..." * bool(telling[3:])
        )
    raise source.error(
        "; ".join(
            ["there is no elastic, total or reaction cross section of a nucleon", *reasons[:1]]
        )
    )


class _Reaction:
    def __init__(self, source: Source, sub: Subentry, pointer: str, code: str) -> None:
        match = _REACTION.fullmatch(code)
        is_hydrogen = match and match[1] == "1" and match[2] in ("0", "1")
        known = _ON_HYDROGEN if is_hydrogen else _OBSERVABLES
        if not match or match.group(4, 5) not in known or not 0 < int(match[1]) <= 100:
            raise Unusable(f"{_OTHER_REACTION} {code[:60]!r}")
        if None in sub.faults:
            raise Unusable(sub.faults[None])
        self.source, self.sub, self.observable = source, sub, known[match.group(4, 5)]
        projectile, nucleus = match[3].lower(), (int(match[2]), int(match[1]))
        self.channel = channel_of(projectile, *nucleus)
        if is_hydrogen and source.channel != self.channel:
            self.channel = f"{projectile}p"
        self.masses = Masses(NUCLEON_MASSES[projectile], mass_of(*nucleus))
        self.is_angular, self.is_spin = "DA" in match[5], "POL" in match[5]
        self.columns = Columns(source, sub, pointer)

    def sets(self) -> list[Points]:
        """That of the points with errors, and that of those without."""
        columns, is_area = self.columns, "cross_section" in self.observable
        in_cm = any(re.fullmatch(r"(DATA|ANG|COS)-CM.*", heading) for heading in columns.left)
        units = {unit + "/SR" * self.is_angular: factor for unit, factor in _AREAS.items()}
        units = units if is_area else dict(_NUMBERS)
        if (heading := next((h for h in ("DATA-CM", "DATA") if h in columns), None)) is None:
            raise Unusable("it has no column DATA or DATA-CM")
        if not is_area and columns.left[heading][0].unit == "PER-CENT":
            units["PER-CENT"] = 0.01
            self._warn("the values are in per cent, so errors in per cent are taken as amounts")
        energies, values = self._energies(), columns.take(heading, units)
        angles, slopes = self._angles(energies)
        bars, normalisation = errors_of(columns, values, units, self.is_spin)
        values, (upper, lower) = (
            x * (slopes if is_area and not in_cm else 1) for x in (values, bars)
        )
        name = f"EXFOR {self.sub.name}"
        sets = [Points(name, self.observable, self.channel, "t_lab", normalisation) for _ in "12"]
        faults = {
            "it has no value": np.isnan(values),
            "it has no positive energy": ~(energies > 0),
            "it has no angle that is possible": ~((angles >= 0) & (angles <= np.pi + 1e-6)),
            "its error is zero or missing on one side only": (upper > 0) != (lower > 0),
        }
        reasons: dict[str, None] = {}
        for i, row in enumerate(self.sub.rows):
            if fault := self.sub.faults.get(i) or next((f for f in faults if faults[f][i]), None):
                reasons[fault] = None
                # Reactions that share a table leave each other's rows blank.
                if fault != "it has no value" or len(self.sub.reactions) < 2:
                    self._warn(f"this point of {self.sub.name} is left out, as {fault}", i)
                continue
            theta, sides = (
                float(angles[i]) if self.is_angular else None,
                np.nan_to_num([upper[i], lower[i]]),
            )
            sets[not sides.all()].add(row, energies[i], values[i], sides[0], theta, sides[1])
        if not any(points.entries for points in sets):
            raise Unusable(f"no point is of use: {' or '.join([*reasons][:3])}")
        for heading in columns.left:
            self._warn(f"column {heading!r} is not used: name it in {option('ignore')}")
        return sets

    def _warn(self, message: str, index: int | None = None) -> None:
        if self.source.channel in (None, self.channel):
            self.source.warn(message, self.sub.start if index is None else self.sub.rows[index])

    def _energies(self) -> np.ndarray:
        mass, target = self.masses[:2]

        def from_cm(energy: np.ndarray) -> np.ndarray:
            return energy * (mass + target + energy / 2) / target

        def kinetic(p: np.ndarray, *masses: Any) -> np.ndarray:
            return np.sum([p * abs(p) / (np.hypot(p, m) + m) for m in masses], 0)

        ways: Ways = {
            "EN": (_ENERGIES, lambda energy: energy),
            "EN-CM": (_ENERGIES, from_cm),
            "MOM": (_MOMENTA, lambda p: kinetic(p, mass)),
            "MOM-CM": (_MOMENTA, lambda p: from_cm(kinetic(p, mass, target))),
        }
        return self._variable(ways)

    def _angles(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ in the CM frame, and dΩ_lab/dΩ_cm."""
        ones = np.ones_like(energies)
        if not self.is_angular:
            return ones, ones
        is_cm = any(re.fullmatch(r"(ANG|COS)-CM(-M..)?", heading) for heading in self.columns.left)
        ways: Ways = {"ANG": (_ANGLES, np.asarray), "COS": (_NUMBERS, np.arccos)}
        angles = self._variable({name + "-CM" * is_cm: way for name, way in ways.items()})
        return (angles, ones) if is_cm else _to_cm(*self.masses[:2], energies, angles)

    def _variable(self, ways: Ways) -> np.ndarray:
        """In each row by the first heading that is given. Those of a range or a mean come last."""
        found = np.full(self.columns.count, np.nan)
        forms = [[""], ["-MEAN"], ["-APRX"], ["-MIN", "-MAX"]]
        choices = [
            ([name + end for end in ends], *way) for ends in forms for name, way in ways.items()
        ]
        given = [choice for choice in choices if all(h in self.columns for h in choice[0])]
        if not given:
            raise Unusable(f"it has no column {' or '.join(ways)}, nor both ends of a range")
        for headings, units, converted in given:
            if np.isnan(found).any():
                ends = [self.columns.take(h, units, adds=units is _ANGLES) for h in headings]
                found = first_given(found, converted(np.mean(ends, 0)))
                if headings[0] not in ways:
                    place = "the middle of " * (len(ends) > 1) + " and ".join(headings)
                    self._warn(f"{self.sub.name} is an average, and is taken to lie at {place}")
        return found


def _to_cm(
    mass: Any, target: Any, t_lab: np.ndarray, angle: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The CM angle of elastic scattering at this laboratory angle or NaN, and dΩ_lab/dΩ_cm."""
    energy = t_lab + mass
    gamma = (energy + target) / np.sqrt(mass**2 + target**2 + 2 * target * energy)
    speeds = (mass**2 + target * energy) / (target * (energy + target))  # The frame's over its own.
    stretched = np.arctan2(gamma * np.sin(angle), np.cos(angle))
    theta = stretched + np.arcsin(speeds * np.sin(stretched))
    along = gamma * (np.cos(theta) + speeds)
    slope = gamma * (1 + speeds * np.cos(theta)) / np.hypot(np.sin(theta), along) ** 3
    is_possible = (angle >= 0) & (angle < (np.pi + 1e-6 if mass < target else np.pi / 2))
    return np.where(is_possible, theta, np.nan), slope
