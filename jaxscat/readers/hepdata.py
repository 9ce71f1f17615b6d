"""HEPData's CSV: lines of "#:" metadata, then a table for each measured quantity.

Above each table, a qualifier such as "#: PLAB [GEV],,,0.3" holds for all its rows, and so becomes
one more column.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxscat.readers.channels import reaction
from jaxscat.readers.headers import Block, has_energy
from jaxscat.readers.names import AXIS_ROLES, ENERGY_ROLES, Column, Uncertainty, parse_column
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import Row, is_number, quoted, split, without_decimal_mark
from jaxscat.readers.units import split_unit

_METADATA = re.compile(r"(table_doi|name|description|data_file|data_license|keyword \w+):(.*)")
_EDGE = re.compile(r"(.*) (LOW|HIGH)'?", re.IGNORECASE)
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})(?: ?(?:-|TO) ?({_NUMBER}))? ?(\D.*)?", re.IGNORECASE)


def hepdata_blocks(source: Source, names: Sequence[str] | None) -> list[Block]:
    """The file's tables, or none if it is not HEPData's. `names` replace each header."""
    notes = (row.raw[1:].strip() for row in source.rows[:50] if _is_metadata(row))
    if not any(_METADATA.match(note) or re.match(r"RE\W", note) for note in notes):
        return []
    tables: list[tuple[dict[str, str], Row, list[Row]]] = []
    qualifiers: dict[str, str] = {}
    metadata: dict[str, str] = {}
    for index, row in enumerate(source.rows):
        if _is_metadata(row):
            if entry := _METADATA.match(row.raw[1:].strip()):
                metadata[entry[1]] = entry[2].strip(' ,;\t"')
            elif len(cells := [cell for cell in _cells(source, row) if cell]) > 1:
                if len({*cells[1:]}) > 1:
                    raise source.error("download the table with one quantity to a block", row)
                qualifiers[cells[0]] = cells[1]
        elif row.is_comment:
            continue
        elif any(map(is_number, row.cells)) and tables:
            tables[-1][2].append(row)
        elif any(any(map(is_number, r.cells)) for r in source.rows[index + 1 : index + 2]):
            if "|" not in (said := metadata.get("keyword reactions", "|")):
                qualifiers.setdefault("RE", said)
            tables.append((qualifiers, row, []))
            qualifiers = {}
    tables = [table for table in tables if table[2]]
    title = metadata.get("name", "")
    return [
        _block(source, title + f" ({number})" * (len(tables) > 1), *table, names)
        for number, table in enumerate(tables, 1)
    ]


def _is_metadata(row: Row) -> bool:
    return row.marker == "#" and row.raw.startswith(": ")


def _cells(source: Source, row: Row) -> list[str]:
    """A qualifier's name is not quoted, and may hold commas between brackets."""
    text = re.sub(r"\([^()]*\)", lambda m: m[0].replace(",", " "), row.raw[1:].strip())
    cells = split(text, source.delimiter)
    return cells if any(cells[1:]) else split(text, ",")


def _block(
    source: Source,
    title: str,
    qualifiers: dict[str, str],
    header: Row,
    rows: list[Row],
    names: Sequence[str] | None,
) -> Block:
    labels = list(names or header.cells)
    for row in rows:
        if len(row.cells) != len(labels):
            raise source.error(f"expected {len(labels)} cells, found {len(row.cells)}", row)
    before, after = reaction(qualifiers.get("RE", ""))
    cells = [list(column) for column in zip(*(row.cells for row in rows), strict=True)]
    table = [
        (_column(label, before, after), column)
        for label, column in _with_centres(source, rows, list(zip(labels, cells, strict=True)))
    ]
    measured = [column for column, _ in table]
    for label, text in qualifiers.items():
        column = Column(label, "channel") if label == "RE" else _column(label, before, after)
        if column.role in AXIS_ROLES and (span := _RANGE.fullmatch(text)):
            column = replace(column, unit=column.unit or split_unit(span[3] or "")[1])
            if span[2] and not (column.role in ENERGY_ROLES and has_energy(measured)):
                source.warn(f"{quoted(label)} spans {text}: the points are taken at its centre")
            text = _centre(source, header, span[1], span[2] or span[1])
        elif column.role != "channel":
            column = Column(label, None)
        if not (column.role in ENERGY_ROLES and has_energy(measured)):  # It only sums them up.
            table.append((column, [text] * len(rows)))
    table.append((Column("name", "set"), [title.strip()] * len(rows)))
    columns = [column for column, _ in table]
    if not has_energy(columns):
        raise source.error(
            f"found no energy, such as PLAB, EKIN or W: name its column in {option('columns')}, or "
            "add a line such as '#: PLAB [GEV],0.3' above the header",
            header,
        )
    records = zip(*(column for _, column in table), strict=True)
    return Block(columns, [replace(r, cells=list(c)) for r, c in zip(rows, records, strict=True)])


def _with_centres(
    source: Source, rows: list[Row], table: list[tuple[str, list[str]]]
) -> list[tuple[str, list[str]]]:
    """A bin that is given by its edges alone gets a column for its centre."""
    by_label = {label.strip("'").upper(): cells for label, cells in table}
    centres = []
    for label, lows in table:
        edge = _EDGE.fullmatch(label.lstrip("'"))
        if edge and edge[2].upper() == "LOW" and edge[1].upper() not in by_label:
            bins = zip(rows, lows, by_label.get(f"{edge[1].upper()} HIGH", lows), strict=True)
            centres.append((edge[1], [_centre(source, *edges) for edges in bins]))
    return table + centres


def _centre(source: Source, row: Row, low: str, high: str) -> str:
    for edge in (low, high):
        if not is_number(edge):
            raise source.error(f"{quoted(edge)} is not a number", row)
    centre = sum(float(edge.replace(",", ".")) for edge in (low, high)) / 2
    return without_decimal_mark(centre)


def _column(label: str, before: list[str], after: list[str]) -> Column:
    """HEPData's own names, whose meaning depends on the reaction."""
    column, words = parse_column(label), split_unit(label)[0]
    has_photon = before[:1] in (["gamma"], ["e"])
    if words == ["e"] and before[:1] == ["gamma"]:
        return replace(column, role="e_gamma")
    if words in (["sig"], ["sigma"]) and after and column.role and column.subject is None:
        is_total = has_photon or after == ["x"]
        return replace(column, subject=f"{'total' if is_total else 'integrated'}_cross_section")
    return _error_column(label) if re.search(r" [+-]'?$", label) else column


def _error_column(label: str) -> Column:
    """Whatever its label says, it is a part of the measured value's error, in the same unit."""
    name = label.strip("'")
    said = parse_column(f"{name[:-1]} error")
    kind = said.error.kind if said.role and not said.error.of else "systematic"
    error = Uncertainty(kind, None, 1 if name[-1] == "+" else -1, False, name[:-1].strip())
    return Column(label, "error", None, said.unit if said.unit == "percent" else None, error)
