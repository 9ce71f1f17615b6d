"""Channels as people type them, and as the models name them."""

import re
import unicodedata
from functools import lru_cache

_PARTICLES = {
    "pi+": r"pi(?:\+|plus|p)", "pi-": r"pi(?:-|minus|m)", "pi0": r"pi(?:0|zero|°)",
    "eta": "eta|η",
    "gamma": r"(?:gamma|g)\*?", "e": r"e'?-?", "p": r"proton|p", "n": r"neutron|n", "x": "x|total",
}  # fmt: skip
_PARTICLE = re.compile("(?:" + "|".join(f"({form})" for form in _PARTICLES.values()) + r")[+-]?")
_ORDER = ("gamma", "e", "pi+", "pi-", "pi0", "eta", "n", "p", "x")
_ISOSPIN = re.compile(r"(?:(?:i|t|isospin)=?)?([13]/2|[01]\.5|(?<=[=n])[01])\W?(p|n|)\w*\)?")


@lru_cache(1024)
def channel_name(text: str) -> str | None:
    """ "π+p", "PI+ P --> PI+ P" and "p(π+,π+)p" are all "pi+ p". None if the text is unknown."""
    key = _key(text)
    if isospin := _ISOSPIN.fullmatch(key):
        value = {"0.5": "1/2", "1.5": "3/2"}.get(isospin[1], isospin[1])
        return f"I={value} {isospin[2]}".strip()
    if key in ("cex", "cx"):
        return "pi- p -> pi0 n"
    before, after = reaction(text)
    if len(before) != 2:
        return None
    if before[0] in ("gamma", "e"):
        produced = [particle for particle in after if particle != "e"]
        return " ".join(produced) if len(produced) == 2 else None
    pair = ("" if before[0] in "np" else " ").join(before)
    return pair if after in ([], ["x"], before) else f"{pair} -> {' '.join(after)}"


def reaction(text: str) -> tuple[list[str], list[str]]:
    """The particles before and after, with "x" for anything. Empty if any of them is unknown."""
    key = _key(text)
    if compact := re.fullmatch(r"(\w+)\((.+),(.+)\)(\w*)", key):  # target(beam,ejectile)recoil
        key = f"{compact[2]}{compact[1]}>{compact[3]}{compact[4]}"
    sides = [_particles(side) for side in key.split(">")]
    if len(sides) > 2 or not all(sides):
        return [], []
    return sides[0], sides[1] if sides[1:] else []


def isospin_channel(wave: str) -> str | None:
    """The channel that a pion-nucleon wave such as "P33" belongs to."""
    return f"I={wave[1]}/2" if re.fullmatch(r"[A-Z][13]\d\d?", wave) and wave[0] != "E" else None


def _key(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "0")).lower()
    text = re.sub(r"-+ ?>|=+>|→|⟶|\\(long)?rightarrow|\\to\b|\bto\b", ">", _arrow_apart(text))
    text = text.translate(str.maketrans({"π": "pi", "γ": "gamma", "−": "-", "⁄": "/"}))
    return re.sub(r"\(?(elastic|scattering)\)?|\\mathrm|[\s_^{}$\\]", "", text)


def _arrow_apart(text: str) -> str:
    """In "p pi-->n pi0" the first hyphen is the charge."""
    return re.sub(r"(pi|π)-(?=-*>)", r"\1minus ", text)


def _particles(side: str) -> list[str]:
    found = []
    while side:
        match = _PARTICLE.match(side)
        if match is None or match.lastindex is None:
            return []
        found.append(list(_PARTICLES)[match.lastindex - 1])
        side = side[match.end() :]
    return sorted(found, key=_ORDER.index)
