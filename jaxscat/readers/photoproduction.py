"""Multipoles of SAID and MAID."""

import re
from itertools import pairwise

from jaxscat.readers.source import Points, Source
from jaxscat.readers.table import Row, is_number
from jaxscat.readers.units import UNITS

_SAID_BANNER = re.compile(r"\bPI\w\w ([SPDF-J])([13])(\d\d?) ([pn])([EM])\b", re.IGNORECASE)
_MAID_HEADER = re.compile(r"W ([EMSL]\d[+-]) ?\((pi[-+0])_([pn])\)", re.IGNORECASE)
_MAID_NAME = re.compile(r"([EMSL])_?\{?(\d[+-])\}?", re.IGNORECASE)
_NO_MULTIPOLES = ("M0+", "M0-", "E0-", "E1-", "S0-", "L0-")
# SAID prints two decimals, so an error of 0.00 stands for anything up to this.
_SAID_ROUNDING = 0.005


def read_said_multipoles(source: Source) -> list[Points]:
    """Isospin multipoles in mfm: the smooth solution, then any single-energy values."""
    banners = (_SAID_BANNER.search(a.text) for a, b in pairwise(source.rows) if _is_eg_header(b))
    if not any(banners):
        return []
    energy_name, _ = source.energy_axis("e_gamma", "mev")
    mfm = UNITS["mfm"][1]
    blocks: list[Points] = []
    multipole = single = None
    for row in source.rows:
        if banner := _SAID_BANNER.search(row.text):
            multipole, single = _said_multipole(*banner.groups()), None
        elif multipole and _is_eg_header(row):
            single = "err" in row.text.lower()
            name = f"{multipole[0]} {multipole[1]}{' single energy' if single else ''}"
            blocks.append(Points(name, *multipole, energy_name))
        elif blocks and not row.is_comment and sum(map(is_number, words := _unbracketed(row))) > 2:
            if single is None:
                raise source.error("expected the header 'EG EMreal EMimag ...'", row)
            if single:
                energy, real, real_error, imag, imag_error = source.numbers(row, 5, words=words)
                error = complex(real_error or _SAID_ROUNDING, imag_error or _SAID_ROUNDING)
            else:
                (energy, real, imag, *_), error = source.numbers(row, 6), 0j
            blocks[-1].add(row, energy, complex(real, imag) * mfm, error * mfm)
    # A block that is printed twice must not count twice in a fit.
    distinct = {(block.name, *(entry[1:] for entry in block.entries)): block for block in blocks}
    return list(distinct.values())


def read_maid_multipole(source: Source) -> list[Points]:
    """W, Re and Im of one multipole in one charge channel, in 1e-3/m_pi+."""
    for index, (row, units) in enumerate(pairwise(source.rows[:50])):
        if header := _MAID_HEADER.fullmatch(row.text):
            unit = re.fullmatch(r"\((mev|gev)\) re im", units.text.lower())
            if unit is None:
                raise source.error("expected '(MeV) Re Im'", units)
            energy_name, to_mev = source.energy_axis("w", unit[1])
            multipole, channel = header[1].upper(), f"{header[2]} {header[3]}".lower()
            points = Points(f"{multipole} {channel}", multipole, channel, energy_name)
            for line in (line for line in source.rows[index + 2 :] if line.holds_data):
                w, real, imag = source.numbers(line, 3)
                points.add(line, w * to_mev, complex(real, imag), 0j)
            return [points]
    return []


def read_maid_virtual(source: Source) -> list[Points]:
    """W, Q², and then Re and Im of each multipole, which the header names just once."""
    rows = [row for row in source.rows if not row.is_comment]
    words = rows[0].words if rows else []
    found = [match for word in words[2:] if (match := _MAID_NAME.fullmatch(word))]
    if [word.lower() for word in words[:2]] != ["w", "q2"] or not 0 < len(found) == len(words) - 2:
        return []
    (energy_name, to_mev), channel = source.energy_axis("w", None), source.required_channel(None)
    names = [match[1].upper() + match[2] for match in found]
    sets = [Points(f"{name} {channel}", name, channel, energy_name) for name in names]
    for row in (row for row in rows[1:] if row.holds_data):
        w, q_squared, *parts = source.numbers(row, 2 + 2 * len(sets))
        conditions = (("q_squared", q_squared * to_mev**2),)
        for points, real, imag in zip(sets, parts[::2], parts[1::2], strict=True):
            points.add(row, w * to_mev, complex(real, imag), 0j, conditions=conditions)
    return [points for points in sets if points.observable not in _NO_MULTIPOLES]


def _said_multipole(wave: str, isospin: str, j: str, target: str, kind: str) -> tuple[str, str]:
    """ "P33 pM" is M1+ with I=3/2, whichever reaction the banner names."""
    orbital = "SPDFGHIJ".index(wave.upper())
    name = f"{kind.upper()}{orbital}{'+' if int(j) > 2 * orbital else '-'}"
    return name, "I=3/2" if isospin == "3" else f"I=1/2 {target.lower()}"


def _is_eg_header(row: Row) -> bool:
    return row.text.lower().startswith("eg emr")


def _unbracketed(row: Row) -> list[str]:
    return re.sub("[()]", " ", row.text).split()
