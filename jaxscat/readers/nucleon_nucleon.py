"""The Granada database, and tables of bar phase shifts with a row for each J and energy."""

import math
import re

from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.readers.names import observable_name, parse_column
from jaxscat.readers.source import Points, Source, option
from jaxscat.readers.table import Row, is_number, quoted
from jaxscat.readers.units import DEGREE

_GRANADA_HEADER = re.compile(
    r"(\d+) (\S+) \.?([TF])(?:rue|alse)?\.? (pp|np|nn) (\w+) ?(.*)", re.IGNORECASE
)
_GRANADA_NAMES = {"p": "polarisation", "rp": "R'", "ap": "A'", "rpt": "R'_t"}
_PROPERTIES = {"asl": "scattering_length", "dbe": "binding_energy"}
_FLOATING = 0.25  # Above this systematic error, the Granada analysis leaves a normalisation free.

_PHASE_COLUMNS = ("singlet", "triplet_uncoupled", "triplet_lminus", "triplet_lplus", "epsilon")


def read_granada(source: Source) -> list[Points]:
    """Blocks headed by count, systematic error, rejected flag, channel, observable, reference.

    A block of observables is a set. Blocks of phase shifts are regrouped into a set for each wave.
    """
    rows = [row for row in source.rows if not row.is_comment]
    if not any(_GRANADA_HEADER.match(row.text) for row in rows[:50]):
        return []
    source.energy_axis("t_lab", "mev")
    headers = [(i, m) for i, row in enumerate(rows) if (m := _GRANADA_HEADER.match(row.text))]
    if stray := next((row for row in rows[: headers[0][0]] if row.has_numbers), None):
        raise source.error("these numbers have no header above them", stray)
    sets: list[Points] = []
    waves: dict[tuple[str, str], Points] = {}
    ends = [index for index, _ in headers[1:]] + [len(rows)]
    for (start, header), end in zip(headers, ends, strict=True):
        count, systematic, rejected, channel, label, reference = header.groups()
        channel, label = channel.lower(), label.lower()
        body = [row for row in rows[start + 1 : end] if any(map(is_number, row.words))]
        if len(body) != int(count):
            raise source.error(f"{count} rows are announced, and {len(body)} follow", rows[start])
        if rejected.upper() == "T" or source.ignores(label):
            continue
        if label == "ps":
            for row in body:
                _add_phase(source, waves, channel, row)
            continue
        observable = (
            (_GRANADA_NAMES | _PROPERTIES).get(label) or observable_name(label) or label.upper()
        )
        normalisation_error = source.number(rows[start], systematic)
        if normalisation_error > _FLOATING:
            normalisation_error = math.inf
        points = Points(_citation(reference), observable, channel, "t_lab", normalisation_error)
        if label in _PROPERTIES:
            points.instead_of_energy = {"wave": "1S0"} if label == "asl" else {}
        for row in body:
            t_lab, theta, value, error = source.numbers(row, 4)
            has_angle = label[:3] != "sgt" and label not in _PROPERTIES
            points.add(row, t_lab, value, error, theta * DEGREE if has_angle else None)
        sets.append(points)
    return [*sets, *waves.values()]


def read_phases_by_j(source: Source) -> list[Points]:
    """Columns J, energy and `_PHASE_COLUMNS`, in degrees, as Machleidt's Bonn code lists them."""
    needed = {"j", *_PHASE_COLUMNS}
    header = next((row for row in source.rows[:50] if needed <= set(_keys(row))), None)
    if header is None:
        return []
    keys = _keys(header)
    columns = {key: parse_column(key) for key in keys}
    energy_key = next((key for key in keys if columns[key].role == "t_lab"), None)
    if energy_key is None:
        raise source.error("expected a column t_lab_MeV", header)
    _, to_mev = source.energy_axis("t_lab", columns[energy_key].unit)
    for number, (key, label) in enumerate(zip(keys, header.cells, strict=True), 1):
        if key and key not in (*needed, energy_key) and not source.ignores(label, number):
            source.warn(f"column {quoted(label)} is not used: name it in {option('ignore')}")
    sets: dict[str, Points] = {}
    for row in source.rows:
        if row.line <= header.line or row.is_comment or _keys(row) == keys:
            continue
        cells = dict(zip(keys, row.cells, strict=False))
        words = [cells.get(key, "") for key in ("j", energy_key, *_PHASE_COLUMNS)]
        j, t_lab, *phases = source.numbers(row, len(words), words=words)
        if j not in range(len(WAVE_LETTERS) - 1):
            raise source.error(f"J must be a whole number below {len(WAVE_LETTERS) - 1}", row)
        for wave, phase in _named_phases(int(j), t_lab * to_mev, *phases).items():
            points = sets.setdefault(wave, Points(wave, wave, source.channel or "np", "t_lab"))
            points.add(row, t_lab * to_mev, phase * DEGREE, 0.0)
    return list(sets.values())


def _named_phases(
    j: int, t_lab: float, singlet: float, triplet: float, minus: float, plus: float, mixing: float
) -> dict[str, float]:
    phases = {f"1{WAVE_LETTERS[j]}{j}": singlet, f"3{WAVE_LETTERS[j + 1]}{j}": plus}
    if j == 1 and minus < 0 and t_lab < 50:
        # An arctangent puts 3S1 at -180 degrees from its place while it is above 90. Moving it
        # back changes the sign of the mixing angle, so that the S-matrix stays the same.
        minus, mixing = minus + 180, -mixing
    if j > 0:
        phases |= {f"3{WAVE_LETTERS[j]}{j}": triplet, f"3{WAVE_LETTERS[j - 1]}{j}": minus}
        phases[f"E{j}"] = mixing
    return phases


def _add_phase(
    source: Source, waves: dict[tuple[str, str], Points], channel: str, row: Row
) -> None:
    words = row.words
    t_lab, phase, error = source.numbers(row, 3, words=words[:1] + words[2:])
    wave = observable_name(words[1])
    if wave is None:
        raise source.error(f"{quoted(words[1])} is not a wave such as 3p0 or ep1", row)
    points = waves.setdefault((channel, wave), Points(f"{wave} {channel}", wave, channel, "t_lab"))
    points.add(row, t_lab, phase * DEGREE, error * DEGREE)


def _keys(row: Row) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.lower()) for cell in row.cells]


def _citation(reference: str) -> str:
    """The year and first author, without the rest of the LaTeX."""
    return re.split(r",| and |\\et|\\J|%", reference)[0].replace("\\", "").strip()
