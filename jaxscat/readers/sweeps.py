"""A sweep's result as CSV or NPZ, each with its settings and a format version."""

import json
import re
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jaxscat.core.labelled import MULTIPOLE_UNIT, Column, dataset
from jaxscat.core.storage import (
    MAX_BYTES,
    archive_format,
    atomic_write,
    read_archive,
    require_format,
    write_archive,
)
from jaxscat.readers.table import decode, quoted, split

FORMAT, FORMAT_VERSION = "jaxscat sweep", 1
SUFFIXES = (".csv", ".npz")

# By name, each [energy] or [energy, angle]. The first is the energy that was swept.
Columns = dict[str, np.ndarray]

_UNITS = {
    "_mb_per_sr": "mb/sr",
    "_mb": "mb",
    "_deg": "deg",
    "_mev": "MeV",
    "_fm": "fm",
    "_milli_per_mpi": MULTIPOLE_UNIT,
}
_BY_WAVE = {
    "delta": ("phase_shift", "wave"),
    "eta": ("inelasticity", "wave"),
    "wave": ("partial_wave", "wave"),
}
_AT_ANGLE = re.compile(r"(.+)_at_([-+.\de]+)_deg")


class Result(NamedTuple):
    """A stored sweep."""

    settings: dict[str, Any]
    theta_deg: np.ndarray
    columns: Columns

    def to_xarray(self) -> Any:
        """As `Solution.to_xarray` gives, but with angles in degrees, as they are stored."""
        found: dict[str, Column] = {}
        for name, values in self.columns.items():
            if name.startswith("im_"):
                continue
            if name.startswith("re_"):
                name, values = name[3:], values + 1j * self.columns["im_" + name[3:]]
            name, unit = split_unit(name)
            prefix, _, label = name.partition("_")
            group = ("multipoles", "multipole") if unit == MULTIPOLE_UNIT else _BY_WAVE.get(prefix)
            if group:
                found.setdefault(group[0], Column({}, unit, group[1:])).values[label or name] = (
                    values
                )
            else:
                found[name] = Column(values, unit, ("theta",) * (values.ndim - 1))
        energies = {name: found.pop(name) for name in [*found] if found[name].unit == "MeV"}
        about = {k: v if isinstance(v, str) else json.dumps(v) for k, v in self.settings.items()}
        return dataset(energies, Column(self.theta_deg, "deg", ("theta",)), found, about)


def split_unit(column: str) -> tuple[str, str]:
    """A column's name without its unit, and that unit."""
    suffix = next((suffix for suffix in _UNITS if column.endswith(suffix)), "")
    return column.removesuffix(suffix), _UNITS.get(suffix, "")


def write_result(path: Path, result: Result) -> None:
    """Write the kind of file that the suffix names; a stream that has none gets CSV."""
    rows = len(result.columns["converged"])
    header = {"rows": rows, **result.settings}
    if path.suffix.lower() == ".npz":
        arrays = result.columns | {"theta_deg": result.theta_deg}
        write_archive(path, FORMAT, FORMAT_VERSION, header, arrays)
        return
    with atomic_write(path) as file:
        _write_csv(file, {"format": FORMAT, "format_version": FORMAT_VERSION, **header}, result)


def read_result(path: Path) -> Result:
    """Read either kind of file."""
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    header, theta, columns = (_read_npz if is_archive else _read_csv)(path)
    shapes = {(header.get("rows"),), (header.get("rows"), len(theta))}
    if any(column.shape not in shapes for column in columns.values()):
        raise ValueError(f"{path} lacks rows or columns that it had: run the sweep again")
    if "converged" not in columns or not next(iter(columns)).endswith("_mev"):
        raise ValueError(f"{path} has columns renamed or moved: restore them, the energy first")
    settings = {k: v for k, v in header.items() if k not in ("format", "format_version", "rows")}
    return Result(settings, theta, columns | {"converged": columns["converged"] == 1})


def is_result(path: Path) -> bool:
    """Whether a sweep wrote this file, in any version. Its rows are not read."""
    with path.open("rb") as file:
        start = file.read(2**16)
    if not start.startswith(b"PK"):
        # A spreadsheet may have saved it as UTF-16, or with more quotes.
        line = rb'^\W*# format: "+' + FORMAT.encode() + b'"'
        return re.search(line, start.replace(b"\0", b""), re.MULTILINE) is not None
    return archive_format(path) == FORMAT


def _write_csv(file: IO[bytes], header: dict[str, Any], result: Result) -> None:
    angles = [np.format_float_positional(angle, trim="-") for angle in result.theta_deg]
    names = []
    for name, column in result.columns.items():
        names += [name] if column.ndim == 1 else [f"{name}_at_{angle}_deg" for angle in angles]
    lines = [f"# {key}: {json.dumps(value)}" for key, value in header.items()]
    file.write("\n".join([*lines, ",".join(names), ""]).encode())
    for start in range(0, header["rows"], 4096):
        block = np.column_stack([c[start : start + 4096] for c in result.columns.values()])
        rows = (",".join(repr(x).removesuffix(".0") for x in row) + "\n" for row in block.tolist())
        file.write("".join(rows).encode())


def _read_csv(path: Path) -> tuple[dict[str, Any], np.ndarray, Columns]:
    lines = decode(path, MAX_BYTES).lstrip("\ufeff").splitlines()
    header, rows = {}, []
    for number, line in enumerate(lines, 1):
        if setting := re.fullmatch(r"# (\w+): (.*)", line.strip()):
            try:
                header[setting[1]] = json.loads(setting[2])
            except ValueError:
                continue  # A comment of the user's.
        elif line.strip(", \t") and not line.lstrip().startswith("#"):
            rows.append((number, line))
    require_format(header, FORMAT, FORMAT_VERSION, path)
    # A spreadsheet may have saved it with another delimiter, and then with decimal commas.
    delimiter = next((mark for mark in ";\t" if rows and mark in rows[0][1]), ",")
    names = split(rows[0][1].rstrip(delimiter), delimiter) if rows else []
    table = np.empty((len(rows[1:]), len(names)))
    for row, (number, line) in zip(table, rows[1:], strict=True):
        cells = [cell.replace(",", ".") for cell in split(line.rstrip(delimiter), delimiter)]
        try:
            row[:] = np.array(cells, float).reshape(len(names))
        except ValueError:
            problem = f"expected {len(names)} numbers, found {quoted(line)}"
            raise ValueError(f"{path}, line {number}: {problem}") from None
    places: dict[str, Any] = {}
    angles: dict[float, None] = {}
    for index, name in enumerate(names):
        if angular := _AT_ANGLE.fullmatch(name):
            places.setdefault(angular[1], []).append(index)
            angles[float(angular[2])] = None
        else:
            places[name] = index
    return header, np.array(list(angles)), {name: table[:, at] for name, at in places.items()}


def _read_npz(path: Path) -> tuple[dict[str, Any], np.ndarray, Columns]:
    header, arrays = read_archive(path, FORMAT, FORMAT_VERSION)
    if "theta_deg" not in arrays:
        raise ValueError(f"{path} is not a whole {FORMAT} file")
    return header, arrays.pop("theta_deg"), arrays
