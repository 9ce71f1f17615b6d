"""Which columns hold values, and which errors belong to each."""

from dataclasses import dataclass, field, replace

from jaxscat.readers.names import (
    AXIS_ROLES,
    VALUE_ROLES,
    Column,
    Uncertainty,
    is_multipole,
    parse_column,
)
from jaxscat.readers.source import Source, option
from jaxscat.readers.table import quoted
from jaxscat.readers.units import UNITS, split_unit

_EXACT = ", which a fit takes as exact"


@dataclass
class Quantity:
    """The column of a value, or of its real and imaginary parts, and the errors of each."""

    subject: str | None
    values: list[int]
    errors: list[list[int]]
    normalisations: list[int] = field(default_factory=list)


def in_context(columns: list[Column]) -> list[Column]:
    """The columns, with the names settled that mean nothing alone."""
    columns = list(columns)
    n_values = sum(column.role in VALUE_ROLES for column in columns)
    has_parts = any(column.error.kind in ("statistical", "systematic") for column in columns)
    for index, column in enumerate(columns):
        if (
            column.role is None
            and has_parts
            and split_unit(column.label)[0] in (["total"], ["tot"])
        ):
            columns[index] = replace(parse_column(f"error {column.label}"), label=column.label)
        if split_unit(column.label)[0] in (["sigma"], ["sig"]) and n_values > 1:
            columns[index] = Column(column.label, None)  # a cross section, or a deviation
        if column.role == "value" and is_multipole(column.subject or ""):
            # One name over two columns, as a spreadsheet saves merged cells.
            following = columns[index + 1 : index + 2]
            if following and not following[0].label:
                columns[index] = replace(column, role="real")
                columns[index + 1] = replace(column, role="imaginary")
    return columns


def quantities(source: Source, columns: list[Column]) -> tuple[list[Quantity], dict[int, str]]:
    """The measured quantities, and the errors that belong to none, each with the reason."""
    pairing = _Pairing(source, columns)
    for index, column in enumerate(columns):
        if column.role == "error":
            pairing.place(index)
    return list(pairing.found.values()), pairing.unused


class _Pairing:
    """An error with no name of its own follows its value."""

    def __init__(self, source: Source, columns: list[Column]) -> None:
        self.source, self.columns = source, columns
        self.found: dict[str | None, Quantity] = {}
        self.parts: dict[int, tuple[Quantity, int]] = {}
        self.unused: dict[int, str] = {}
        for index, column in enumerate(columns):
            if column.role in ("value", "real"):
                self._add_quantity(index)
        if not self.found:
            labels = ", ".join(quoted(column.label) for column in columns[:12])
            raise source.error(
                f"none of {labels} is an observable, such as P33_deg or cross_section_mb_sr: "
                f"rename one, or give {option('columns')}"
            )

    def place(self, index: int) -> None:
        column = self.columns[index]
        if other := self._other_owner(index):
            self.unused[index] = f"is the error of {other}"
            return
        owner, nearest = self._owner(index)
        if column.error.kind == "normalisation":
            is_shared = not column.subject and len(self._alike(index)) == 1
            for quantity in self.found.values() if is_shared else [owner]:
                self._append(quantity.normalisations, index)
            return
        chosen = {"real": [0], "imaginary": [1]}.get(column.error.of or "", [0, 1])
        if len(owner.values) == 2 and len(chosen) == 2 and nearest is not None:
            low, high = sorted(owner.values)
            if any(c.role == "error" and not c.error.of for c in self.columns[low:high]):
                chosen = [self.parts[nearest][1]]  # Re, error, Im, error
        for part in chosen[: len(owner.values)]:
            self._append(owner.errors[part], index)

    def _add_quantity(self, index: int) -> None:
        column = self.columns[index]
        if twin := self.found.get(column.subject):
            raise self.source.error(
                f"two columns hold the same values, {quoted(self.columns[twin.values[0]].label)} "
                f"and {quoted(column.label)}: leave one out with {option('ignore')}"
            )
        values = [index, self._imaginary_part(column)] if column.role == "real" else [index]
        self.found[column.subject] = Quantity(column.subject, values, [[] for _ in values])
        self.parts |= {i: (self.found[column.subject], part) for part, i in enumerate(values)}

    def _imaginary_part(self, real: Column) -> int:
        for index, column in enumerate(self.columns):
            if column.role == "imaginary" and column.subject == real.subject:
                if column.unit != real.unit:
                    raise self.source.error(
                        f"give {quoted(column.label)} the unit of its real part"
                    )
                return index
        raise self.source.error(f"{quoted(real.label)} has no column for its imaginary part")

    def _owner(self, index: int) -> tuple[Quantity, int | None]:
        """The quantity, and the last column of values before this error."""
        column, found = self.columns[index], self.found
        nearest = max((i for i in self.parts if i < index), default=None)
        if column.subject or len(found) == 1 or nearest is None:
            owner = found.get(column.subject)
            if owner is None and len(found) == 1 and None in (column.subject, *found):
                (owner,) = found.values()
        else:
            owner = self.parts[nearest][0]
        if owner is None or (column.error.of == "imaginary" and len(owner.values) == 1):
            raise self.source.error(
                f"name the observable that {quoted(column.label)} is the error of, or leave it out "
                f"with {option('ignore')}"
            )
        return owner, nearest

    def _other_owner(self, index: int) -> str | None:
        """In words, the axis or the unused column that this is the error of, if any."""
        column, columns = self.columns[index], self.columns
        if column.error.of in AXIS_ROLES:
            return column.error.of + _EXACT
        for other in (other for other in columns if other.role is None):
            names = parse_column(other.label).subject, " ".join(split_unit(other.label)[0])
            if {column.subject, column.error.source} & {*filter(None, names)}:
                return quoted(other.label)
        if column.subject or column.error.of or column.error.kind == "normalisation":
            return None
        kind = UNITS[column.unit][0] if column.unit else None
        if kind in ("energy", "squared"):
            return ("the energy" if kind == "energy" else "Q²") + _EXACT
        before = next((c for c in reversed(columns[:index]) if "error" not in (c.role or "")), None)
        if before is None or before.role not in (None, *AXIS_ROLES) or not before.label:
            return None
        units = [columns[i].unit for i in self.parts]
        if column.unit in units and column.unit not in (None, before.unit):
            return None
        is_of_angle = kind == "angle" and before.role == "theta"
        if is_of_angle or parse_column(before.label).role in VALUE_ROLES or self._alike(index)[1:]:
            return quoted(before.label) + _EXACT * (before.role is not None)
        if not column.error.kind:
            self.source.warn(
                f"{quoted(column.label)} follows {quoted(before.label)}, but is taken as the error "
                f"of the values: move it behind them, or leave it out with {option('ignore')}"
            )
        return None

    def _alike(self, index: int) -> list[int]:
        """The errors, this one included, that could stand in its place."""
        error = self.columns[index].error
        kinds = {None, "statistical", "total"} if error.kind is None else {error.kind}
        return [
            i
            for i, column in enumerate(self.columns)
            if column.role == "error"
            and column.error.of not in AXIS_ROLES
            and column.error.kind in kinds
            and (column.error.source, column.error.side) == (error.source, error.side)
        ]

    def _append(self, errors: list[int], index: int) -> None:
        """The same error as a number and as a fraction counts once, and the number is kept."""
        column = self.columns[index]
        twin = next((i for i in errors if _same(self.columns[i].error, column.error)), None)
        if twin is None:
            errors.append(index)
        elif _is_fraction(column) == _is_fraction(self.columns[twin]):
            raise self.source.error(
                f"{quoted(column.label)} is a second error for one value: call the two stat and "
                f"sys, or leave one out with {option('ignore')}"
            )
        else:
            kept, dropped = (twin, index) if _is_fraction(column) else (index, twin)
            errors[errors.index(twin)] = kept
            self.unused[dropped] = f"is taken as a repeat of {quoted(self.columns[kept].label)}"


def _same(first: Uncertainty, second: Uncertainty) -> bool:
    overlap = first.side * second.side >= 0
    return overlap and (first.kind, first.source) == (second.kind, second.source)


def _is_fraction(column: Column) -> bool:
    return bool(column.error.relative) or column.unit == "percent"
