"""SAID's pion-nucleon phase shifts and amplitudes."""

import cmath
import re
from itertools import pairwise

from jaxscat.readers.headers import names_energy
from jaxscat.readers.source import Points, Source
from jaxscat.readers.table import Row, is_number
from jaxscat.readers.units import DEGREE

_BANNER = re.compile(r"\bPI-N ([A-Z][13]\d\d?)\b", re.IGNORECASE)
_SAID_ENERGIES = {"wcm": "w", "tlab": "t_lab", "plab": "p_lab"}
_SAID_COLUMNS = 9
_MISMATCH = 0.1  # Between T, and the δ and η beside it, of which some copies print few digits.


def read_said_blocks(source: Source) -> list[Points]:
    """Blocks as the SAID site prints them, always in MeV: a banner, a header and the rows."""
    if not any(_BANNER.search(a.text) and _said_header(b) for a, b in pairwise(source.rows)):
        return []
    sets: list[Points] = []
    wave = None  # set between a banner and its header
    for row in source.rows:
        if banner := _BANNER.search(row.text):
            wave = banner[1].upper()
        elif header := _said_header(row):
            if wave is None:
                raise source.error("this header has no line such as 'WI08 PI-N P33' above it", row)
            energy_name, _ = source.energy_axis(_SAID_ENERGIES.get(header), "mev")
            sets.append(Points(wave, wave, None, energy_name))
            wave = None
        elif wave and row.has_numbers:
            raise source.error("expected the header 'WCM Del Err Sr ...'", row)
        elif sets and row.has_numbers:
            _add_point(source, sets[-1], row, 1.0)
    return sets


def read_said_wave(source: Source) -> list[Points]:
    """One wave in SAID's nine columns, with no banner. Only the file's name tells the wave.

    Copies circulate in W and in p_lab, in MeV and in GeV, so the caller must say which it is.
    """
    rows = [row for row in source.rows if not row.is_comment]
    first = next((i for i, row in enumerate(rows) if row.has_numbers and row.words[1:]), None)
    if first is None or len(rows[first].words) != _SAID_COLUMNS:
        return []
    above = rows[first - 1] if first else None
    header = _said_header(above) if above else None
    wave = _wave_in_name(source.path.stem)
    has_count = above is not None and above.words[0].isdigit() and (header or not above.words[1:])
    if not (header or has_count or (wave and not any(map(names_energy, source.rows[: first + 1])))):
        return []
    energy_name, to_mev = source.energy_axis(_SAID_ENERGIES.get(header or ""), None)
    wave = source.observable(wave)
    points = Points(wave, wave, None, energy_name)
    rows = [row for row in rows[first:] if any(map(is_number, row.words))]
    if above and has_count and int(above.words[0]) != len(rows):
        raise source.error(f"{above.words[0]} rows are announced, and {len(rows)} follow", above)
    for row in rows:
        _add_point(source, points, row, to_mev)
    return [points]


def _add_point(source: Source, points: Points, row: Row, to_mev: float) -> None:
    energy, phase, error, loss, _, real, *rest = source.numbers(row, _SAID_COLUMNS)
    if energy == 0:  # SAID starts with a row of zeros at threshold, where there is nothing to solve
        return
    if not source.amplitudes:
        points.add(row, energy * to_mev, phase * DEGREE, error * DEGREE)
        return
    # Single-energy values have errors, and one follows each part of T.
    imag, errors = (rest[1], complex(rest[0], rest[2])) if error else (rest[0], 0j)
    expected = (cmath.sqrt(1 - loss) * cmath.exp(2j * phase * DEGREE) - 1) / 2j
    if abs(complex(real, imag) - expected) > _MISMATCH:
        raise source.error("Re T and Im T do not belong to this phase shift and 1 − η²", row)
    points.add(row, energy * to_mev, complex(real, imag), errors)


def _said_header(row: Row) -> str | None:
    """The name of the energy column, if this row is SAID's header."""
    match = re.match(r"(?:\d+ )?(\S+) del err sr\b", row.text.lower())
    return match[1] if match else None


def _wave_in_name(stem: str) -> str | None:
    if match := re.search(r"pin_([0-7])([13]\d\d?)$", stem, re.IGNORECASE):
        return "SPDFGHIJ"[int(match[1])] + match[2]
    match = re.search(r"pin_([SPDF-J][13]\d\d?)$", stem, re.IGNORECASE)
    return match[1].upper() if match else None
