"""Values that carry their errors in the same cell, as in 9.8 ± 0.1 and 9.8(1)."""

import re
from dataclasses import replace
from decimal import Decimal
from itertools import chain

from jaxscat.readers.headers import Block
from jaxscat.readers.names import parse_column
from jaxscat.readers.source import Source
from jaxscat.readers.table import PLUS_MINUS, has_error

_NAMES = {0: [], 1: ["error"], 2: ["stat", "sys"]}


def with_errors_apart(source: Source, block: Block) -> tuple[Block, list[int]]:
    """The table with a column for each such error, and where each column was before."""
    columns, rows = block
    split = [[_parts(cell) for cell in row.cells] for row in rows]
    if source.delimiter is None and all(sum(map(len, cells)) == len(columns) for cells in split):
        # The header has a name for each of them.
        rows = [replace(row, cells=[*chain(*x)]) for row, x in zip(rows, split, strict=True)]
        return Block(columns, rows), [*range(len(columns))]
    for i, following in enumerate(columns[1:]):
        if following.role == "error" and following.error.kind is None:
            for row, cells in zip(rows, split, strict=True):  # Two plain errors are refused.
                cells[i : i + 1] = [[cell] for cell in row.cells[i : i + 1]]
    counts = [
        max((len(cells[i]) for cells in split if i < len(cells)), default=1) if column.role else 1
        for i, column in enumerate(columns)
    ]
    wider = [
        new
        for column, count in zip(columns, counts, strict=True)
        for new in (column, *map(parse_column, _NAMES[count - 1]))
    ]

    def padded(cells: list[list[str]]) -> list[str]:
        each = [(x + [""] * 2)[:count] for x, count in zip(cells, counts, strict=False)]
        return [*chain(*each, *cells[len(counts) :])]

    rows = [replace(row, cells=padded(x)) for row, x in zip(rows, split, strict=True)]
    return Block(wider, rows), [i for i, count in enumerate(counts) for _ in range(count)]


def _parts(cell: str) -> list[str]:
    """The value, and up to two errors. Digits in brackets count from the value's last."""
    if not has_error(cell):
        return [cell]
    if "(" not in cell:
        return [part.strip() for part in re.split(PLUS_MINUS, cell)]
    value, *errors, exponent = re.split(r" ?\(|\) ?\(|\)", cell)
    mark = "," if "," in value else "."
    decimals = len(value.partition(mark)[2])
    errors = [
        error
        if mark in error
        else f"{Decimal(error.replace(',', '.')).scaleb(-decimals):f}".replace(".", mark)
        for error in errors
    ]
    return [number + exponent for number in (value, *errors)]
