"""Finding a table's header among titles and notes, and the rows that belong to it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxscat.readers.names import (
    ENERGY_ROLES,
    Column,
    after_correlation,
    parse_column,
    relative_momentum,
)
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import Row, is_missing, is_number, quoted, split
from jaxscat.readers.units import split_unit

_MAX_TITLE_ROWS = 200
_VIRTUALITY = re.compile(r"\bQ(\^|\*\*)?[2²]\s*[=:]\s*[\d.,]*[1-9]")


class Block(NamedTuple):
    """A header and the rows of data below it."""

    columns: list[Column]
    rows: list[Row]


class _Header(NamedTuple):
    start: int
    end: int
    columns: list[Column]


def find_blocks(source: Source, names: Sequence[str] | None) -> list[Block]:
    """The columns, from `names` or else from the headers, and the rows of data."""
    rows = source.rows
    candidates = [i for i, row in enumerate(rows[:_MAX_TITLE_ROWS]) if _is_data(row)]
    # Every row may start like a comment, if the sets are called "#1" and "#2".
    first = next((i for i in candidates if not rows[i].is_comment), min(candidates, default=None))
    if first is None:
        raise source.error("found no row of two or more numbers")
    if names:
        columns = [parse_column(name) for name in names]
        if not has_energy(columns):
            raise source.error(f"{option('columns')} must name an energy, such as t_lab_MeV")
        while first and _is_numeric_start(rows[first - 1], columns):
            first -= 1  # a damaged first row is no title
        return [_block(source, columns, rows[first:], rows[:first])]
    header = _best_header(source, rows[:first], len(rows[first].cells))
    if header is None:
        raise source.error(
            "found no header with an energy column, such as t_lab_MeV, p_lab_GeV or W_MeV: "
            f"add one, or give {option('columns')}"
        )
    headers = _headers_from(source, first, header)
    blocks = []
    ends = [*(later.start for later in headers[1:]), len(rows)]
    for (index, start, columns), end in zip(headers, ends, strict=True):
        if start < end and _is_units(rows[start]):
            columns = _with_units(source, columns, rows[start])
            start += 1
        blocks.append(_block(source, columns, rows[start:end], rows[index:start]))
    if not any(column.role == "q_squared" for column in header.columns):
        for row in rows:
            if _VIRTUALITY.search(row.raw):
                source.warn("Q² is read only from a column: add one called Q2_GeV2", row)
                break
    return blocks[:1] + [block for block in blocks[1:] if block.rows]


def has_energy(columns: list[Column]) -> bool:
    labels = [column.label for column in columns]
    is_correlation = any(map(relative_momentum, labels)) and "" in map(after_correlation, labels)
    return is_correlation or any(column.role in ENERGY_ROLES for column in columns)


def names_energy(row: Row) -> bool:
    """Whether the row is the header of a table of the user's own."""
    return any(parse_column(cell).role in ("t_lab", "p_lab", "w") for cell in row.cells)


def _best_header(source: Source, rows: list[Row], width: int) -> _Header | None:
    """The row, or the two rows, with most names that are known."""
    candidates = []
    for index, row in enumerate(rows):
        # A header, above all in a comment, may have another delimiter than the data.
        delimiters = list(dict.fromkeys([source.delimiter, ",", ";", "\t", None]))
        fitting = [d for d in delimiters if len(_labels(row, d)) == width]
        for delimiter in fitting or delimiters:
            readings = [labels := _labels(row, delimiter)]
            for below in rows[index + 1 : index + 2]:
                more = _labels(below, delimiter)
                if delimiter and len(more) == len(labels) and not _is_units(below):
                    more = ["" if is_missing(cell) else cell for cell in more]
                    readings.append([" ".join(pair) for pair in zip(labels, more, strict=True)])
            for height, reading in enumerate(readings, 1):
                columns = [parse_column(label.strip()) for label in reading]
                if has_energy(columns) and len(columns) > 1:
                    known = (c.role or relative_momentum(c.label) for c in columns)
                    rank = (sum(map(bool, known)), index + height, height)
                    candidates.append((rank, _Header(index, index + height, columns)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _headers_from(source: Source, first: int, top: _Header) -> list[_Header]:
    """The top header, and those of other tables below it, most of whose names must be known."""
    rows, found = source.rows, [top]
    for index, row in enumerate(rows[first:], first):
        latest = rows[found[-1].start : found[-1].end]
        if any(map(is_number, row.cells)) or row.cells in [above.cells for above in latest]:
            continue
        if header := _best_header(source, [row], len(row.cells)):
            roles = [column.role for column in header.columns]
            if {"value", "real"} & {*roles} and roles.count(None) <= (len(roles) - 2) // 2:
                found.append(_Header(index, index + 1, header.columns))
    return found


def _is_data(row: Row) -> bool:
    """Whether a row is more likely data than a title that quotes some numbers."""
    numbers = sum(map(is_number, row.cells))
    return numbers >= 2 and 3 * numbers >= sum(map(bool, row.cells))


def _is_numeric_start(row: Row, columns: list[Column]) -> bool:
    return _fits_below_text(row, columns) if row.is_comment else is_number(row.cells[0])


def _labels(row: Row, delimiter: str | None) -> list[str]:
    labels: list[str] = []
    for cell in split(row.raw, delimiter):
        if delimiter is None and labels and re.fullmatch(r"[(\[].*[)\]]\^?2?|[+-]", cell):
            labels[-1] += " " + cell
        else:
            labels.append(cell)
    return labels


def _is_units(row: Row) -> bool:
    parts = [split_unit(cell) for cell in row.cells]
    has_unit = any(unit and not words for words, unit in parts)
    has_name = any(parse_column(cell).role for cell in row.cells)
    return has_unit and not has_name and not any(map(is_number, row.cells))


def _with_units(source: Source, columns: list[Column], units: Row) -> list[Column]:
    if len(units.cells) != len(columns):
        raise source.error("give every column a unit, with - for none", units)
    merged = []
    for column, cell in zip(columns, units.cells, strict=True):
        words, unit = split_unit(cell)
        if unit and column.unit not in (None, unit):
            raise source.error(f"{quoted(column.label)} is given a second unit: keep one", units)
        if column.role and {*words} - {"-", "1", "none", "unitless", "dimensionless"}:
            raise source.error(f"{quoted(cell)} is not a known unit, such as MeV or mb/sr", units)
        merged.append(
            parse_column(f"{column.label} {cell}") if unit and not column.unit else column
        )
    return merged


def _block(source: Source, columns: list[Column], rows: list[Row], header: list[Row]) -> Block:
    """The rows without comments, rules, repeated headers and closing notes."""
    repeats = [row.cells for row in header]
    rows = [row for row in rows if row.cells not in repeats and row.text.strip("-=_+|: ")]
    names = {row.cells[0] for row in rows if not row.is_comment}
    data = []
    for row in rows:
        if not row.is_comment:
            data.append(row)
        elif _fits_below_text(row, columns):
            if re.fullmatch(r"#\d+", row.marker + row.cells[0]) and not any(map(is_number, names)):
                data.append(replace(row, cells=["#" + row.cells[0], *row.cells[1:]], marker=""))
            else:
                source.warn(
                    f"this row starts with {row.marker.strip()!r}, so it is left out as a comment: "
                    "if it is a point, put its first cell in quotes; if not, start it with ##",
                    row,
                )
    while data and not any(map(is_number, data[-1].cells)) and not data[-1].text[0].isdigit():
        data.pop()
    sums = [row for row in data if row.cells[0].lower() in ("total", "sum", "mean", "average")]
    if sums == data[-1:] and data[1:]:
        source.warn("this row is left out as a sum: if it is a point, rename it", data.pop())
    return Block(columns, data)


def _fits_below_text(row: Row, columns: list[Column]) -> bool:
    """Whether a comment would be a whole row if its mark belonged to a name in the first cell."""
    return (
        columns[0].role in (None, "set")
        and not row.marker.startswith("##")
        and len(row.cells) >= len(columns) - 1
        and sum(map(is_number, row.cells[1:])) >= 2
        and all(
            is_number(cell)
            for cell, column in zip(row.cells, columns, strict=False)
            if column.role in ENERGY_ROLES
        )
    )
