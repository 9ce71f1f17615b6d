"""What the name of a column means."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.fitting.data_set import is_wave
from jaxscat.readers.units import split_unit
from jaxscat.systems.nucleon_nucleon.spin_frames import NAMED

ENERGY_ROLES = (*ENERGY_KEYWORDS, "energy")
# With the kinds of their units.
CONDITIONS = {"q_squared": "squared", "total_momentum": "energy", "bin_width": "energy"}
AXIS_ROLES = (*ENERGY_ROLES, *CONDITIONS, "theta", "cos_theta", "lab_angle")
VALUE_ROLES = ("value", "real", "imaginary")


def _aliases(**spellings: str) -> dict[str, str]:
    return {alias: name for name, aliases in spellings.items() for alias in aliases.split()}


_ROLES = _aliases(
    t_lab="tlab tpi tpilab tkin ekin kineticenergy labkineticenergy tn tp",
    p_lab="plab ppilab klab labmomentum beammomentum pbeam",
    w="w wcm sqrts invariantmass",
    momentum="pcm qcm kcm cmmomentum momentumcm",
    e_gamma="egamma eg egammalab photonenergy",
    energy="energy e elab ecm t q k momentum en ep ebeam beamenergy labenergy neutronenergy",
    q_squared="q2 qsquared qsq virtuality photonvirtuality",
    total_momentum="totalmomentum ptot ptotal",
    bin_width="binwidth",
    theta="theta thetacm angle anglecm cmangle th thetacms thetapicm thetarfcm",
    cos_theta="costheta costhetacm cos costhetacms costhetapicm costhetarfcm",
    lab_angle="thetalab anglelab labangle costhetalab thetarflab costhetarflab",
    value="value values y delta del phase phaseshift",
    real="re real realpart",
    imaginary="im imag imaginary imaginarypart",
    observable="observable wave partialwave multipole quantity",
    channel="channel reaction",
    set="set dataset experiment setname",
)
_OBSERVABLES = {
    **_aliases(
        cross_section="crosssection dsigmadomega dsigdomega dsdo dsg dcs sg0 "
        "differentialcrosssection xsec xs",
        total_cross_section="totalcrosssection sigmatot sigmatotal sigtot sgt totalxsec totalxs",
        integrated_cross_section="integratedcrosssection elasticcrosssection sigmael sigmaelastic",
        reaction_cross_section="reactioncrosssection nonelasticcrosssection sigmareaction",
        rutherford_ratio="rutherfordratio ratiotorutherford",
        polarisation="polarisation polarization pol ay analysingpower analyzingpower",
        beam_asymmetry="beamasymmetry photonasymmetry",
        target_asymmetry="targetasymmetry",
        spin_rotation="spinrotation",
        iT11="it11",
        T20="t20",
        T21="t21",
        T22="t22",
        SGTL="sgtl",
        SGTT="sgtt",
    ),
    **{f"sigma{part.lower()}": f"sigma_{part}" for part in ("T", "L", "TT", "LT")},
    **{name.lower().replace("_", ""): name for name in NAMED if name[1:] and name != "A_y"},
}
_ERROR_WORDS = _aliases(
    error="error errors err uncertainty uncertainties uncert unc std sd stdev stddev",
    statistical="stat stats statistical sta statist",
    systematic="sys syst systematic systematics systematical ptp uncorr uncorrelated",
    total="total tot combined",
    normalisation="norm normalisation normalization scale lumi luminosity correlated",
    upper="+ up upper plus high hi pos positive",
    lower="- down dn lower minus low lo neg negative",
    relative="rel relative frac fractional fraction",
    absolute="abs absolute",
    overall="overall",
    filler="of on in the and bar bars exp experimental",
)
_GLUED = re.compile("|".join(sorted(filter(str.isalpha, _ERROR_WORDS), key=len, reverse=True)))
_KINDS = ("normalisation", "statistical", "systematic", "total")


@dataclass(frozen=True)
class Uncertainty:
    """What the name of an error's column says.

    Attributes:
        kind: one of `_KINDS`; "all systematic" for their sum; None for a plain error.
        of: the role of the column that it belongs to, if the name tells.
        side: 1 for an upper error, −1 for a lower one, and 0 for both.
        relative: whether it is a fraction of the value, if the name tells.
        source: the remaining words, which tell the parts of a systematic error apart.
    """

    kind: str | None = None
    of: str | None = None
    side: int = 0
    relative: bool | None = None
    source: str = ""


@dataclass(frozen=True)
class Column:
    """A role from `_ROLES` or "error", the observable that it holds or belongs to, and its unit."""

    label: str
    role: str | None
    subject: str | None = None
    unit: str | None = None
    error: Uncertainty = Uncertainty()


def is_multipole(name: str) -> bool:
    return re.fullmatch(r"[EMSL]\d[+-]", name) is not None


def relative_momentum(label: str) -> tuple[str, float] | None:
    """Of a column such as "k* LOW": which edge of the bin it is, if any, and its factor to k*."""
    words = "".join(split_unit(label)[0]).replace("'", "")
    found = re.fullmatch(r"(k|kstar|qinv)(?:(lo|low|lower|min)|(hi|high|up|upper|max))?", words)
    return found and ("low" if found[2] else "high" if found[3] else "", 1 / (1 + ("q" in words)))


def after_correlation(label: str) -> str | None:
    """What follows the name of a correlation function, as "stat" does in "C(k*) stat"."""
    words = " ".join(split_unit(label)[0])
    found = re.fullmatch(
        r"(d ?)?(cf?|c ?2|correlation(?: function)?)( k| ?kstar| q ?inv)?( .*)?", words
    )
    return found and f"{found[4] or ''}{' error' * bool(found[1])}{' %' * ('%' in label)}".strip()


@lru_cache(1024)
def observable_name(text: str) -> str | None:
    """The solution's name for an observable, a wave or a multipole; None if it is unknown."""
    words, unit = split_unit(text)
    if unit:  # A name cannot carry it, and dropping it would change the values.
        return None
    key = "".join(words)
    if is_multipole(key.upper()):
        return key.upper()
    key = key.replace("-", "")
    if name := _OBSERVABLES.get(key) or _OBSERVABLES.get(key.removesuffix("cm")):
        return name
    wave = re.sub(r"^(delta|phaseshift|phase)(?=.)|(?<=\d)(phaseshift|phase)$", "", key)
    wave = re.sub(r"^ep(s|silon)?(?=\d)", "e", wave).upper()
    # A lone letter could be anything, unless it follows "delta".
    shaped = re.fullmatch(r"[SPDF-N][13]\d\d?|[13][SPDF-N]\d\d?|E\d\d?", wave)
    return wave if shaped or (len(wave) == 1 < len(key) and is_wave(wave)) else None


@lru_cache(1024)
def parse_column(label: str) -> Column:
    words, unit = split_unit(label)
    if "".join(words) == "dt" and unit in ("kev", "mev", "gev"):
        return Column(label, "error", None, unit, Uncertainty(of="energy"))
    if meaning := _meaning(words):
        return Column(label, *meaning, unit)
    if words in (["sigma"], ["sig"]) and unit:  # Without a unit it may be a standard deviation.
        return Column(label, "value", "cross_section" if "sr" in label.lower() else None, unit)
    return _error_column(label, words, unit) or Column(label, None, None, unit)


def _meaning(words: list[str]) -> tuple[str, str | None] | None:
    """The role and the subject of a column that is no error."""
    words = [word for word in words if word not in ("+", "-")]
    key = "".join(words)
    if key in _ROLES:
        return _ROLES[key], None
    if subject := observable_name(" ".join(words)):
        return "value", subject
    for part, rest in ((words[:1], words[1:]), (words[-1:], words[:-1])):
        if (role := _ROLES.get("".join(part))) in ("real", "imaginary"):
            rest = [word for word in rest if word not in ("t", "amplitude", "amp", "part", "of")]
            subject = observable_name("".join(rest))
            if len(rest) == 1 and rest[0] in ("s", "p", "d"):
                return None  # "Re S" is more likely the S-matrix than the S wave.
            if subject or rest in ([], ["value"]):
                return role, subject
    return None


def _error_column(label: str, words: list[str], unit: str | None) -> Column | None:
    words = [part for word in words for part in _unglued(word)]
    # A sign between two words is a hyphen, or the plus of "stat + sys".
    words = [w for i, w in enumerate(words) if w not in "+-" or i in (0, len(words) - 1)]
    if words[-1:] in (["p"], ["m"]) and _ERROR_WORDS.get("".join(words[-2:-1])):
        words[-1] = "+" if words[-1] == "p" else "-"
    owner, rest = _owner(["error", *words[1:]] if re.match("e_(sta|sys|tot)", label) else words)
    said = {_ERROR_WORDS[word] for word in rest if word in _ERROR_WORDS}
    source = " ".join(w for w in rest if w not in (*_ERROR_WORDS, "d", "delta", "sigma"))
    kind = next((kind for kind in _KINDS if kind in said), None)
    if kind == "statistical" and "systematic" in said:
        kind = "total"
    elif kind == "systematic" and "total" in said:
        kind = "all systematic"
    elif kind == "systematic" and "overall" in said:
        kind = "normalisation"
    side = ("upper" in said) - ("lower" in said)
    is_explicit = "error" in said or bool({"d", "delta"} & {*rest} and (owner or kind))
    # "norm" may be a factor, "total" a cross section, and "W low" the edge of a bin.
    is_implied = said & {"statistical", "systematic"} or (
        kind and not owner and (side or unit == "percent")
    )
    if not (is_explicit or is_implied) or (source and kind in (None, "total", "statistical")):
        return None
    relative = True if "relative" in said else False if "absolute" in said else None
    of, subject = owner or (None, None)
    error = Uncertainty(kind, of, side, relative, source)
    return Column(
        label, "error", subject, unit, replace(error, of=None) if of == "value" else error
    )


def _owner(words: list[str]) -> tuple[tuple[str, str | None] | None, list[str]]:
    """The longest run of words that names a value or an axis, and the other words."""
    if words and (prefix := re.match("delta|d", words[0])):
        # "dP33" and "dT_lab" are errors, but not "D_t" and "dsg".
        split = ["d", *filter(None, [words[0][prefix.end() :]]), *words[1:]]
        whole, apart = (
            max((n for n in range(1, len(run) + 1) if _meaning(run[:n])), default=0)
            for run in (words, split[1:])
        )
        if apart > whole or (split[1:2] in (["sigma"], ["sig"]) and not whole):
            words = split
    spans = combinations(range(min(len(words), 12) + 1), 2)
    for start, end in sorted(spans, key=lambda span: (span[0] - span[1], -span[0])):
        run, rest = words[start:end], words[:start] + words[end:]
        meaning = None if {*run} & {"+", "-"} else _meaning(run)
        if meaning and meaning[0] in (*VALUE_ROLES, *AXIS_ROLES):
            if rest[-len(run) :] == run:  # "dy/y"
                rest = [*rest[: -len(run)], "relative"]
            return meaning, rest
    rest = [word for word in words if word not in ("sigma", "sig")]
    if rest != words:
        return ("value", None), rest + ["relative"] * (len(words) - len(rest) == 2)
    return None, words


def _unglued(word: str) -> list[str]:
    """ "staterr" is stat and err, "sys2" is sys and 2, and "yerr" is y and err."""
    match = re.fullmatch(rf"(y|delta|d|re|im|)((?:{_GLUED.pattern})+?)(\d*)", word)
    if match is None or word in _ROLES or word in _ERROR_WORDS:
        return [word]
    return [part for part in (match[1], *_GLUED.findall(match[2]), match[3]) if part]
