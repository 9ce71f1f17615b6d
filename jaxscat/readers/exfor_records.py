"""The records of an EXFOR entry: reactions, and tables with six fields of 11 characters a line."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxscat.readers.table import Row, Table, quoted

_WIDTH, _PER_LINE = 11, 6
_SYSTEM = re.compile(r"\s*((?:END|NO)?(?:ENTRY|SUBENT|BIB|COMMON|DATA))\b\s*(\w*)")
_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d+$)")


class Unusable(Exception):
    """Why a reaction or a point is left out."""


class Column(NamedTuple):
    """`pointer` ties it to one of several reactions. A common one has one value for all rows."""

    heading: str
    pointer: str
    unit: str
    values: list[float | None]
    is_common: bool


@dataclass
class Subentry:
    """One table of points, with its reactions.

    Attributes:
        reactions: each code by its pointer.
        rows: the first line of each point.
        faults: what is wrong with a point, by its index, or with the whole subentry, by None.
    """

    name: str
    start: Row
    reactions: dict[str, str] = field(default_factory=dict)
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    faults: dict[int | None, str] = field(default_factory=dict)


def subentries(table: Table) -> list[Subentry]:
    """Those that have data, each with what the first of its entry holds for all."""
    found: list[Subentry] = []
    rows = iter(table.rows)
    for row in rows:
        keyword, number = match.groups() if (match := _SYSTEM.match(row.raw.upper())) else ("", "")
        if keyword == "SUBENT":
            found.append(Subentry(number, row))
        elif keyword in ("BIB", "COMMON", "DATA"):
            body = []
            while (line := next(rows, None)) and _keyword(line) != f"END{keyword}":
                body.append(line)
            if line is None or not found:
                lacks = f"END{keyword}" if found else "SUBENT"
                raise table.error(f"this {keyword} has no {lacks}: give the whole entry", row)
            if keyword == "BIB":
                found[-1].reactions = _reactions(body)
            else:
                try:
                    _add_table(table, found[-1], row, body, line, number)
                except Unusable as reason:
                    found[-1].faults[None] = str(reason)
    firsts = {sub.name[:-3]: sub for sub in found if sub.name.endswith("001")}
    for sub in found:
        if (first := firsts.get(sub.name[:-3], sub)) is not sub:
            sub.reactions = sub.reactions or first.reactions
            sub.columns, sub.faults = sub.columns + first.columns, first.faults | sub.faults
    return [sub for sub in found if sub.rows or (sub.faults and sub.reactions)]


def _keyword(row: Row) -> str:
    return row.raw[: _WIDTH - 1].strip().upper()


def _reactions(body: list[Row]) -> dict[str, str]:
    found: dict[str, str] = {}
    pointer, is_inside = "", False
    for row in body:
        is_inside = _keyword(row) == "REACTION" or (is_inside and not _keyword(row))
        if is_inside:
            pointer = row.raw[_WIDTH - 1 : _WIDTH].strip() or pointer
            found[pointer] = found.get(pointer, "") + row.raw[_WIDTH : _WIDTH * _PER_LINE].strip()
    return {pointer: _in_brackets(text.upper()) for pointer, text in found.items()}


def _in_brackets(text: str) -> str:
    """The code, without the free text that may follow it."""
    depth = 0
    for index, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return text[: index + 1]
    return text


def _add_table(
    table: Table, sub: Subentry, start: Row, body: list[Row], end: Row, count: str
) -> None:
    if not count.isdecimal() or not 0 < int(count) < 100:
        raise Unusable(f"the number of fields must follow the keyword in line {start.line}")
    n_fields, is_common = int(count), _keyword(start) == "COMMON"
    n_lines, by_line = -(-n_fields // _PER_LINE), {row.line: row for row in body}
    records = []
    for first in range(start.line + 1, end.line, n_lines):
        # The further lines of a record may be blank.
        lines = [by_line.get(first + offset) for offset in range(n_lines)]
        text = "".join(f"{row.raw if row else '':66.66}" for row in lines)
        if row := next(filter(None, lines), None):
            records.append((row, [text[i * _WIDTH :][:_WIDTH] for i in range(n_fields)]))
    if len(records) < 3 or (is_common and len(records) > 3):
        raise Unusable(
            f"line {start.line} must start headings, units and values in fields of 11 characters"
        )
    (_, headings), (_, units), *points = records
    for index, (heading, unit) in enumerate(zip(headings, units, strict=True)):
        values: list[float | None] = [None] * len(points)
        for place, (row, cells) in enumerate(points):
            try:
                values[place] = _number(table, row, cells[index])
            except Unusable as reason:
                sub.faults.setdefault(None if is_common else place, str(reason))
        name, pointer = heading[:-1].strip().upper(), heading[-1].strip()
        sub.columns.append(Column(name, pointer, unit.strip().upper(), values, is_common))
    if not is_common:
        sub.rows = [row for row, _ in points]
        # Where the fields are shifted, those that look like numbers are not to be trusted either.
        if len(sub.faults) > max(1, len(points) / 3):
            raise Unusable(next(iter(sub.faults.values())))


def _number(table: Table, row: Row, cell: str) -> float | None:
    """An exponent may lack its E, and have blanks around it."""
    if re.search(r"[\d.] +[\d.]", cell):
        raise Unusable(f"{quoted(cell)} holds two numbers, where fields are 11 characters wide")
    text = cell.replace(" ", "")
    try:
        return table.number(row, _EXPONENT.sub("E", text)) if text else None
    except ValueError:
        raise Unusable(f"{quoted(text)} in line {row.line} is not a number") from None
