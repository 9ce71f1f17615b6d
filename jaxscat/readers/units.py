"""The words of a label, and the unit among them."""

import math
import re
import unicodedata
from functools import lru_cache

from jaxscat.core.kinematics import HBAR_C

DEGREE = math.pi / 180

# Each unit's kind, and its size in the solutions' MeV, radians, mb and 1e-3/m_pi+.
UNITS = {
    "milliev": ("energy", 1e-9),
    "ev": ("energy", 1e-6),
    "kev": ("energy", 1e-3),
    "mev": ("energy", 1.0),
    "gev": ("energy", 1e3),
    "invfm": ("energy", HBAR_C),
    "milliev2": ("squared", 1e-18),
    "mev2": ("squared", 1.0),
    "gev2": ("squared", 1e6),
    "invfm2": ("squared", HBAR_C**2),
    "deg": ("angle", DEGREE),
    "rad": ("angle", 1.0),
    "mrad": ("angle", 1e-3),
    "fm2": ("area", 10.0),
    "megab": ("area", 1e9),
    "b": ("area", 1e3),
    "mb": ("area", 1.0),
    "ub": ("area", 1e-3),
    "nb": ("area", 1e-6),
    "pb": ("area", 1e-9),
    "mfm": ("multipole", 139.57039 / HBAR_C),
    "permpi": ("multipole", 1.0),
    "percent": ("fraction", 0.01),
}
# Those that a slip of the shift key makes of the usual ones.
RARE = {"milliev": ("meV", "MeV"), "milliev2": ("meV", "MeV"), "megab": ("Mb", "mb")}
_BARNS = {"": "b", "m": "mb", "milli": "mb", "u": "ub", "mu": "ub", "micro": "ub", "nano": "nb"}
_SPELLINGS = {
    **{unit: unit for unit in UNITS},
    **{prefix + barn: unit for prefix, unit in _BARNS.items() for barn in ("barn", "barns")},
    **dict.fromkeys(["degree", "degrees"], "deg"),
    **dict.fromkeys(["radian", "radians"], "rad"),
    **{"mub": "ub", "microb": "ub", "pct": "percent"},
}
_SYMBOLS = str.maketrans({
    "°": " deg ", "%": " percent ", "μ": "u", "θ": "theta", "σ": "sigma", "δ": "delta",
    "ω": "omega", "γ": "gamma", "π": "pi", "ε": "epsilon", "√": "sqrt", "^": "", "−": "-",
    "′": "'", "$": "", "{": "", "}": "",
})  # fmt: skip
# Before letter case and compatibility forms are lost.
_CASED = (
    (r"º", "°"),
    (r"(?<![A-Za-z])me[ _]?V(?![A-Za-z])", "milliev"),
    (r"(?<![A-Za-z])Mb(arns?)?(?![A-Za-z])", "megab"),
    (r"(?<![A-Za-z])([NP]b)(?![A-Za-z/])", r"element\1"),
    (r"Δ|∆|\\Delta", " d "),
    (r"^\W*(Σ|\\Sigma)\W*$", "beam asymmetry"),
    (r"^(d?Re|d?Im)(?=[A-Z]\d|T\b)", r"\1 "),
    (r"(?<=[a-z\d])(?=Err|Unc|Stat|Sys)", " "),
    (r"^'(.*)'$", r"\1"),
    (r"\^\{?\\circ", "°"),
    (r"\\(mathrm|mathit|text|rm|it|left|right)\b|\\[,;!]|\\(?!pm)", ""),
)
_PHRASES = (
    (r"\*\*", ""),
    (r"\b1[ -]?sigma\b|\b68 +percent +(cl|c\.l\.)", " error "),
    (r"c\.m\.?|\bc\.o\.m\.?|cent(re|er)[ -]of[ -]mass", " cm "),
    (r"±|\\pm|\+/?-", " error "),
    (r"(?<![a-z])([kmg]e)[ _]v(?![a-z])", r"\1v"),
    (r"\(([mg]ev|milliev)(?: ?/ ?c)?\)2|([mg]ev)2 ?/ ?c2", r" \1\g<2>2 "),
    (r"(?<![a-z])fm-1|\b1/fm\b", " invfm "),
    (r"(?<![a-z])fm-2|\b1/fm2", " invfm2 "),
    (r"(10-3|1e-3) ?/ ?m_?pi\+?", " permpi "),
    (r"\bmu b\b", "ub"),
    (r"sr-1", "sr"),
    (r"(?<![a-z])([emsl])_(\d[+-])", r"\1\2"),
    (r"point[ _-]to[ _-]point", "ptp"),
    (r"\b(standard|std)\.?[ _](deviation|dev|error)", "error"),
)


@lru_cache(1024)
def split_unit(label: str) -> tuple[list[str], str | None]:
    """The words of a label, in lower case, and its unit: "p_lab (GeV/c)" is p, lab and gev.

    A plus or minus sign is a word.
    """
    for pattern, replacement in _CASED:
        label = re.sub(pattern, replacement, label)
    text = unicodedata.normalize("NFKC", label).lower().translate(_SYMBOLS)
    for pattern, replacement in _PHRASES:
        text = re.sub(pattern, replacement, text)
    words = re.findall(r"[emsl]\d[+-](?!\d)|[^\W_]+'?|[+-]", text)
    units = [_SPELLINGS[word] for word in words if word in _SPELLINGS]
    if len(units) != 1:
        return words, None
    dropped = {*_SPELLINGS, "c", "c2", "sr", "per", "in"}
    return [word for word in words if word not in dropped], units[0]
