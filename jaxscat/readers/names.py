"""What the name of a column means, and the unit that it states."""

import math
import re
import unicodedata
from dataclasses import dataclass

from jaxscat.fitting.data_set import is_wave

DEGREE = math.pi / 180

# Each unit's kind, and its size in the solutions' MeV, radians, mb and 1e-3/m_pi+.
UNITS = {
    "mev": ("energy", 1.0),
    "gev": ("energy", 1e3),
    "deg": ("angle", DEGREE),
    "rad": ("angle", 1.0),
    "fm2": ("area", 10.0),
    "b": ("area", 1e3),
    "mb": ("area", 1.0),
    "ub": ("area", 1e-3),
    "nb": ("area", 1e-6),
    "mfm": ("multipole", 139.57039 / 197.3269804),
    "percent": ("fraction", 0.01),
}
_UNIT_SPELLINGS = {
    **{unit: unit for unit in UNITS},
    **dict.fromkeys(["degree", "degrees"], "deg"),
    **dict.fromkeys(["radian", "radians"], "rad"),
    **dict.fromkeys(["mub", "microbarn"], "ub"),
    **{"barn": "b", "mbarn": "mb", "pct": "percent"},
}
_SYMBOLS = {
    "°": " deg ", "%": " percent ", "μ": "u", "θ": "theta", "σ": "sigma", "δ": "delta",
    "ω": "omega", "γ": "gamma", "π": "pi", "ε": "epsilon", "√": "sqrt", "^": "",
}  # fmt: skip


def _aliases(**spellings: str) -> dict[str, str]:
    return {alias: name for name, aliases in spellings.items() for alias in aliases.split()}


_ROLES = _aliases(
    t_lab="tlab tpi tpilab tkin ekin kineticenergy labkineticenergy",
    p_lab="plab ppilab klab labmomentum",
    w="w wcm sqrts invariantmass",
    momentum="pcm qcm kcm cmmomentum momentumcm",
    e_gamma="egamma eg egammalab photonenergy",
    energy="energy e elab ecm t q k momentum",
    theta="theta thetacm angle anglecm cmangle th",
    cos_theta="costheta costhetacm cos",
    lab_angle="thetalab anglelab labangle costhetalab",
    value="value values y delta del phase phaseshift",
    real="re real",
    imaginary="im imag imaginary",
    observable="observable wave partialwave multipole quantity",
    channel="channel reaction",
    set="set dataset experiment",
    normalisation_error="normalisationerror normalizationerror normerror normerr",
    error="dy ddelta",
    systematic="sys syst systematic syserr syserror systerr systerror systematicerror errsys",
)
_OBSERVABLES = {
    **_aliases(
        cross_section="crosssection dsigmadomega dsigdomega dsdo dsg dcs sg0 "
        "differentialcrosssection",
        total_cross_section="totalcrosssection sigmatot sigmatotal sigtot sgt",
        polarisation="polarisation polarization pol ay analysingpower analyzingpower",
        beam_asymmetry="beamasymmetry photonasymmetry",
        target_asymmetry="targetasymmetry",
    ),
    **{f"a{axes}": f"A_{axes}" for axes in ("xx", "yy", "zz", "zx")},
    **{f"{letter.lower()}t": f"{letter}_t" for letter in "DRA"},
}
_ERROR_WORDS = {"error", "errors", "err", "uncertainty", "unc", "stat", "std", "sd"}


@dataclass(frozen=True)
class Column:
    """A role from `_ROLES`, the observable that the column holds or belongs to, and its unit."""

    label: str
    role: str | None
    subject: str | None = None
    unit: str | None = None


def split_unit(label: str) -> tuple[list[str], str | None]:
    """The words of a label, in lower case, and its unit: "p_lab (GeV/c)" is p, lab and gev."""
    text = unicodedata.normalize("NFKC", label).lower().translate(str.maketrans(_SYMBOLS))
    text = re.sub(r"(?<![a-z])([mg]e)[ _]v(?![a-z])", r"\1v", text.replace("c.m.", "cm"))
    words = re.findall(r"[emsl]\d[+-](?!\d)|[^\W_]+'?", text)
    units = [_UNIT_SPELLINGS[word] for word in words if word in _UNIT_SPELLINGS]
    if len(units) != 1:
        return words, None
    dropped = {*_UNIT_SPELLINGS, "c", "sr", "per", "in"}
    return [word for word in words if word not in dropped], units[0]


def observable_name(text: str) -> str | None:
    """The solution's name for an observable, a wave or a multipole; None if it is unknown."""
    key = re.sub(r"[\s_/]", "", text.lower())
    if key in _OBSERVABLES:
        return _OBSERVABLES[key]
    if re.fullmatch(r"[emsl]\d[+-]", key):
        return key.upper()
    wave = re.sub(r"^(delta|phaseshift|phase)(?=.)", "", key)
    wave = re.sub(r"^ep(s|silon)?(?=\d)", "e", wave).upper()
    # A lone letter could be anything, unless it follows "delta".
    shaped = re.fullmatch(r"[SPDF-N][13]\d\d?|[13][SPDF-N]\d\d?|E\d\d?", wave)
    return wave if shaped or (len(wave) == 1 < len(key) and is_wave(wave)) else None


def parse_column(label: str) -> Column:
    words, unit = split_unit(label)
    key = "".join(words)
    if key in _ROLES:
        return Column(label, _ROLES[key], None, unit)
    if subject := observable_name(key):
        return Column(label, "value", subject, unit)
    if _ERROR_WORDS.intersection(words):
        rest = [word for word in words if word not in _ERROR_WORDS]
        owner = parse_column(" ".join(rest))
        if not rest or owner.role == "value":
            return Column(label, "error", owner.subject, unit)
        if owner.role in ("real", "imaginary"):
            return Column(label, f"{owner.role}_error", owner.subject, unit)
        if "stat" in words or "total" in rest or "statistical" in rest:
            return Column(label, "error", None, unit)
    if words and _ROLES.get(words[0]) in ("real", "imaginary"):
        subject = observable_name("".join(words[1:]))
        return Column(label, _ROLES[words[0]] if subject else None, subject, unit)
    if key.startswith("d") and (subject := observable_name(key[1:])):
        return Column(label, "error", subject, unit)
    return Column(label, None, None, unit)


def isospin_channel(wave: str) -> str | None:
    """The channel that a pion-nucleon wave such as "P33" belongs to."""
    return f"I={wave[1]}/2" if re.fullmatch(r"[A-Z][13]\d\d?", wave) and wave[0] != "E" else None
