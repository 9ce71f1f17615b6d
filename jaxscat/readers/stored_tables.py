"""Tables that the command writes, as CSV or NPZ, each with its settings and a format version."""

import json
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxscat.core.storage import (
    MAX_BYTES,
    archive_format,
    atomic_write,
    read_archive,
    require_format,
    write_archive,
)
from jaxscat.readers.table import decode, quoted, split

SUFFIXES = (".csv", ".npz")

# By name, each [row] or [row, angle].
Columns = dict[str, np.ndarray]
Table = tuple[dict[str, Any], np.ndarray, Columns]  # With the settings, and the angles in degrees.

_AT_ANGLE = re.compile(r"(.+)_at_([-+.\de]+)_deg")


def write_table(
    path: Path,
    kind: str,
    version: int,
    settings: dict[str, Any],
    theta: np.ndarray,
    columns: Columns,
) -> None:
    """Write the kind of file that the suffix names; a stream that has none gets CSV."""
    header = {"rows": len(next(iter(columns.values()))), **settings}
    if path.suffix.lower() == ".npz":
        write_archive(path, kind, version, header, columns | {"theta_deg": theta})
        return
    with atomic_write(path) as file:
        _write_csv(file, {"format": kind, "format_version": version, **header}, theta, columns)


def read_table(path: Path, kind: str, version: int) -> Table:
    """Read either kind of file."""
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    header, theta, columns = (_read_npz if is_archive else _read_csv)(path, kind, version)
    shapes = {(header.get("rows"),), (header.get("rows"), len(theta))}
    if any(column.shape not in shapes for column in columns.values()):
        raise ValueError(f"{path} lacks rows or columns that it had: run the command again")
    settings = {k: v for k, v in header.items() if k not in ("format", "format_version", "rows")}
    return settings, theta, columns


def holds(path: Path, kind: str) -> bool:
    """Whether the file is of this kind, in any version. Its rows are not read."""
    with path.open("rb") as file:
        start = file.read(2**16)
    if not start.startswith(b"PK"):
        # A spreadsheet may have saved it as UTF-16, or with more quotes.
        line = rb'^\W*# format: "+' + kind.encode() + b'"'
        return re.search(line, start.replace(b"\0", b""), re.MULTILINE) is not None
    return archive_format(path) == kind


def _write_csv(
    file: IO[bytes], header: dict[str, Any], theta: np.ndarray, columns: Columns
) -> None:
    angles = [np.format_float_positional(angle, trim="-") for angle in theta]
    names = []
    for name, column in columns.items():
        names += [name] if column.ndim == 1 else [f"{name}_at_{angle}_deg" for angle in angles]
    lines = [f"# {key}: {json.dumps(value)}" for key, value in header.items()]
    file.write("\n".join([*lines, ",".join(names), ""]).encode())
    for start in range(0, header["rows"], 4096):
        block = np.column_stack([c[start : start + 4096] for c in columns.values()])
        rows = (",".join(repr(x).removesuffix(".0") for x in row) + "\n" for row in block.tolist())
        file.write("".join(rows).encode())


def _read_csv(path: Path, kind: str, version: int) -> Table:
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
    require_format(header, kind, version, path)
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


def _read_npz(path: Path, kind: str, version: int) -> Table:
    header, arrays = read_archive(path, kind, version)
    if "theta_deg" not in arrays:
        raise ValueError(f"{path} is not a whole {kind} file")
    return header, arrays.pop("theta_deg"), arrays
