"""A table of a correlation function, rewritten in the names that any table has."""

from dataclasses import replace

from jaxscat.readers.headers import Block
from jaxscat.readers.names import Column, after_correlation, parse_column, relative_momentum
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import Row, is_missing, quoted, without_decimal_mark


def as_correlation(source: Source, block: Block) -> Block:
    """C against k* or q_inv = 2k*, whose bins become a `bin_width`. Others stay as they are."""
    columns, rows = list(block.columns), block.rows
    kept = [i for i, c in enumerate(columns) if not source.ignores(c.label, i + 1)]
    endings = {i: after_correlation(columns[i].label) for i in kept}
    is_asked = source.observables == ["correlation"]
    if not (is_asked or "" in endings.values()) or any(c.subject for c in columns):
        return block
    axes: dict[str, tuple[int, float]] = {}
    for index in kept:
        label = columns[index].label
        if found := relative_momentum(label):
            if axes.setdefault(found[0], (index, found[1]))[0] != index:
                raise source.error(f"{quoted(label)} repeats k*: give it to {option('ignore')}")
        elif (ending := endings[index]) is not None:
            said = parse_column(ending) if ending else Column(label, "value", "correlation")
            columns[index] = replace(said, label=label)
    if not axes:
        if any(column.role == "energy" for column in columns):  # Such as q, which may be 2k*.
            raise source.error("name the momentum of a correlation k*, or q_inv if it is 2k*")
        return (
            Block(columns, rows)
            if is_asked or any(c.role == "momentum" for c in columns)
            else block
        )
    if ("low" in axes) != ("high" in axes):
        raise source.error("the bins of k* have only one edge: give both, as k_low and k_high")
    units = {columns[index].unit or source.energy_unit for index, _ in axes.values()}
    if len(units) > 1:
        raise source.error("the columns of k* differ in their unit: give each the same")
    unit, is_binned = units.pop(), "low" in axes
    roles = {"low": "momentum", "high": "bin_width"} if is_binned else {"": "momentum"}
    for side, (index, _) in axes.items():
        columns[index] = Column(columns[index].label, roles.get(side), None, unit)
    # HEPData's reaction is that of the beams, and says nothing of the pair.
    blank = [i for i, c in enumerate(columns) if c.label == "RE"] + [i for i, _ in axes.values()]

    def rewritten(row: Row) -> Row:
        if len(row.cells) <= max(blank):
            raise source.error(f"expected {len(columns)} cells, found {len(row.cells)}", row)
        if empty := [axes[side][0] for side in roles if is_missing(row.cells[axes[side][0]])]:
            raise source.error(f"{quoted(columns[empty[0]].label)} is empty", row)
        k = {x: source.number(row, row.cells[axes[x][0]]) * axes[x][1] for x in roles}
        if is_binned:
            if not 0 <= k["low"] <= k["high"]:
                raise source.error("the edges of a bin must rise, from 0 or more", row)
            k = {"low": (k["low"] + k["high"]) / 2, "high": k["high"] - k["low"]}
        new = dict.fromkeys(blank, "") | {axes[x][0]: without_decimal_mark(k[x]) for x in k}
        return replace(row, cells=[new.get(i, cell) for i, cell in enumerate(row.cells)])

    return Block(columns, [*map(rewritten, rows)])
