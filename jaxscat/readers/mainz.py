"""Measured angular distributions of photoproduction, in the layout of the Mainz analysis."""

import math
import re
from dataclasses import dataclass, field

from jaxscat.readers.channels import channel_name
from jaxscat.readers.source import Points, Source, option
from jaxscat.readers.table import Row
from jaxscat.readers.units import DEGREE, UNITS

_ENERGY = re.compile(r"E ?= ?(\S+?) ?(MeV|GeV)[ ,]*E[ _]?lo", re.IGNORECASE)
_SYSTEMATIC = re.compile(
    r"Systematic ?= ?(\S+?) ?(%?)[ ,]*Preliminary ?= ?(\d)[ ,]*(.*)", re.IGNORECASE
)
_OBSERVABLES = {
    "sg0": "cross_section",
    "s": "beam_asymmetry",
    "t": "target_asymmetry",
    "p": "polarisation",
}


@dataclass
class _Block:
    energy: float
    header: Row
    systematic: float
    is_preliminary: bool
    reference: str
    rows: list[Row] = field(default_factory=list)


def read_blocks(source: Source) -> list[Points]:
    """One block, and so one set, for each photon energy: theta, value, error, systematic error.

    The file's name starts with the observable, and its folder is named after the channel.
    """
    if not any(_ENERGY.match(_spaced(row)) for row in source.rows[:50]):
        return []
    observable = source.observable(_OBSERVABLES.get(source.path.name.split("_")[0].lower()))
    folder = source.path.absolute().parent.name
    channel = source.required_channel(channel_name(folder) if "pi" in folder.lower() else None)
    sets = []
    for block in _blocks(source):
        name = f"{block.reference} {block.energy:g} MeV" + " (preliminary)" * block.is_preliminary
        sets.append(points := Points(name, observable, channel, "e_gamma"))
        if block.is_preliminary:
            if source.ignores("preliminary"):
                continue
            source.warn(
                "data marked as preliminary are included: leave them out with "
                f"{option('ignore')} as preliminary",
                block.header,
            )
        _add_points(source, block, points)
    return sets


def _blocks(source: Source) -> list[_Block]:
    blocks: list[_Block] = []
    rows = iter(source.rows)
    for row in rows:
        if first := _ENERGY.match(_spaced(row)):
            _, to_mev = source.energy_axis("e_gamma", first[2].lower())
            energy = source.number(row, first[1]) * to_mev
            row = next(rows, row)
            second = _SYSTEMATIC.match(_spaced(row))
            if second is None:
                raise source.error("expected 'Systematic = ..., Preliminary = ...'", row)
            systematic = source.number(row, second[1]) / (100 if second[2] else 1)
            blocks.append(_Block(energy, row, systematic, second[3] != "0", second[4]))
        elif row.holds_data and (blocks or row.has_numbers):
            if not blocks:
                raise source.error("these numbers have no line 'E = ...' above them", row)
            blocks[-1].rows.append(row)
    return blocks


def _add_points(source: Source, block: _Block, points: Points) -> None:
    """The header's systematic error is a fraction, unless it is the mean of a fourth column."""
    scale = UNITS["ub"][1] if points.observable == "cross_section" else 1.0
    table = [source.numbers(row, 3, 4) for row in block.rows]
    for row, (theta, value, *errors) in zip(block.rows, table, strict=True):
        points.add(row, block.energy, value * scale, math.hypot(*errors) * scale, theta * DEGREE)
    total = sum(sum(numbers[3:]) for numbers in table)
    if not total:
        points.normalisation_error = block.systematic
    elif block.systematic and not any(
        math.isclose(block.systematic * size, total, rel_tol=0.1)
        for size in (len(table), sum(abs(numbers[1]) for numbers in table))
    ):
        source.warn(
            "Systematic is not the mean of the fourth column, and only that column is used: if it "
            "is a further error, set the normalisation_error of these sets",
            block.header,
        )


def _spaced(row: Row) -> str:
    return re.sub(r'[\s;"|]+', " ", row.raw).strip(" ,")
