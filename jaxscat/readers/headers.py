"""Finding a table's header among titles and notes, and pairing values with their errors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.readers.names import Column, parse_column, split_unit
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import Row, is_number, quoted, split

ENERGY_ROLES = (*ENERGY_KEYWORDS, "energy")
_MAX_TITLE_ROWS = 200


@dataclass
class Quantity:
    """The column of a value, or of its real and imaginary parts, and the errors of each."""

    subject: str | None
    values: list[int]
    errors: list[list[int]] = field(default_factory=list)


def find_header(source: Source, names: Sequence[str] | None) -> tuple[list[Column], list[Row]]:
    """The columns, from `names` or else from the header, and the rows of data."""
    rows = source.rows
    first = next((i for i, row in enumerate(rows[:_MAX_TITLE_ROWS]) if _is_data(row)), None)
    if first is None:
        raise source.error("found no row of two or more numbers")
    if names:
        columns = [parse_column(name) for name in names]
        if not _has_energy(columns):
            raise source.error(f"{option('columns')} must name an energy, such as t_lab_MeV")
        while first and not rows[first - 1].is_comment and is_number(rows[first - 1].cells[0]):
            first -= 1  # a damaged first row is no title
        return columns, _data_rows(rows, first, rows[:first])
    candidates = [
        (sum(column.role is not None for column in columns), index, columns)
        for index, row in enumerate(rows[:first])
        for delimiter in dict.fromkeys([source.delimiter, ",", ";", "\t", None])
        if _has_energy(columns := [parse_column(label) for label in _labels(row, delimiter)])
        and len(columns) > 1
    ]
    if not candidates:
        raise source.error(
            "found no header with an energy column, such as t_lab_MeV, p_lab_GeV or W_MeV: "
            f"add one, or give {option('columns')}"
        )
    _, index, columns = max(candidates, key=lambda candidate: candidate[:2])
    start = index + 1
    if _is_units(rows[start]):
        columns = _with_units(source, columns, rows[start])
        start += 1
    return columns, _data_rows(rows, start, rows[index:start])


def quantities(source: Source, columns: list[Column]) -> list[Quantity]:
    """The measured quantities. An error with no name of its own follows its value."""
    found: dict[str | None, Quantity] = {}
    parts: dict[int, tuple[Quantity, int]] = {}
    for index, column in enumerate(columns):
        if column.role in ("value", "real"):
            if column.subject in found:
                raise source.error(f"two columns hold {quoted(column.label)}: keep one")
            found[column.subject] = quantity = Quantity(column.subject, [index], [[]])
            parts[index] = quantity, 0
            if column.role == "real":
                twin = _imaginary_part(source, columns, column)
                quantity.values.append(twin)
                quantity.errors.append([])
                parts[twin] = quantity, 1
    if not found:
        labels = ", ".join(quoted(column.label) for column in columns[:12])
        raise source.error(
            f"none of {labels} is an observable, such as P33_deg or cross_section_mb_sr: "
            f"rename one, or give {option('columns')}"
        )
    for index, column in enumerate(columns):
        if column.role not in ("error", "systematic", "real_error", "imaginary_error"):
            continue
        before = [parts[i] for i in sorted(parts) if i < index]
        if column.subject or len(found) == 1 or not before:
            owner = found.get(column.subject)
            if owner is None and len(found) == 1 and None in (column.subject, *found):
                (owner,) = found.values()
        else:
            owner = before[-1][0]
        if owner is None or (column.role == "imaginary_error" and len(owner.values) == 1):
            raise source.error(f"name the observable that {quoted(column.label)} is the error of")
        chosen = {"real_error": [0], "imaginary_error": [1]}.get(column.role, [0, 1])
        if len(owner.values) == 2 and abs(owner.values[1] - owner.values[0]) > 1 and before:
            chosen = chosen if len(chosen) == 1 else [before[-1][1]]  # Re, error, Im, error
        for part in chosen[: len(owner.values)]:
            taken = [columns[i].role for i in owner.errors[part]]
            if column.role in taken:
                raise source.error(f"{quoted(column.label)} is a second error for one value")
            owner.errors[part].append(index)
    return list(found.values())


def _imaginary_part(source: Source, columns: list[Column], real: Column) -> int:
    for index, column in enumerate(columns):
        if column.role == "imaginary" and column.subject == real.subject:
            if column.unit != real.unit:
                raise source.error(f"give {quoted(column.label)} the unit of its real part")
            return index
    raise source.error(f"{quoted(real.label)} has no column for its imaginary part")


def _has_energy(columns: list[Column]) -> bool:
    return any(column.role in ENERGY_ROLES for column in columns)


def _is_data(row: Row) -> bool:
    """Whether a row is more likely data than a title that quotes some numbers."""
    numbers = sum(map(is_number, row.cells))
    return not row.is_comment and numbers >= 2 and 3 * numbers >= sum(map(bool, row.cells))


def _labels(row: Row, delimiter: str | None) -> list[str]:
    labels: list[str] = []
    for cell in split(row.raw, delimiter):
        if delimiter is None and labels and re.fullmatch(r"[(\[].*[)\]]", cell):
            labels[-1] += " " + cell
        else:
            labels.append(cell)
    return labels


def _is_units(row: Row) -> bool:
    parts = [split_unit(cell) for cell in row.cells]
    return any(unit and not words for words, unit in parts) and not any(map(is_number, row.cells))


def _with_units(source: Source, columns: list[Column], units: Row) -> list[Column]:
    if len(units.cells) != len(columns):
        raise source.error("give every column a unit, with - for none", units)
    merged = []
    for column, cell in zip(columns, units.cells, strict=True):
        unit = split_unit(cell)[1]
        if unit and column.unit not in (None, unit):
            raise source.error(f"{quoted(column.label)} is given a second unit: keep one", units)
        merged.append(
            parse_column(f"{column.label} {cell}") if unit and not column.unit else column
        )
    return merged


def _data_rows(rows: list[Row], start: int, header: list[Row]) -> list[Row]:
    """The rows from `start` on, without comments, rules, repeated headers and closing notes."""
    repeats = [row.cells for row in header]
    data = [
        row
        for row in rows[start:]
        if not row.is_comment and row.cells not in repeats and row.text.strip("-=_+|: ")
    ]
    while data and not any(map(is_number, data[-1].cells)) and not data[-1].text[0].isdigit():
        data.pop()
    return data
