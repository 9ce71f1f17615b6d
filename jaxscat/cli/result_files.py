"""A sweep's result as CSV or NPZ, each with its settings and a format version."""

import json
import re
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jaxscat.core.storage import atomic_write, require_format
from jaxscat.readers.table import decode, quoted, split

FORMAT, FORMAT_VERSION = "jaxscat sweep", 1
SUFFIXES = (".csv", ".npz")
MAX_BYTES = 2_000_000_000

# By name, each [energy] or [energy, angle]. The first is the energy that was swept.
Columns = dict[str, np.ndarray]

_AT_ANGLE = re.compile(r"(.+)_at_([-+.\de]+)_deg")


class Result(NamedTuple):
    """A stored sweep."""

    settings: dict[str, Any]
    theta_deg: np.ndarray
    columns: Columns


def write_result(path: Path, result: Result) -> None:
    """Write the kind of file that the suffix names; a stream that has none gets CSV."""
    rows = len(result.columns["converged"])
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "rows": rows, **result.settings}
    with atomic_write(path) as file:
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = result.columns | {"theta_deg": result.theta_deg}
            np.savez(file, **arrays, settings=json.dumps(header))
        else:
            _write_csv(file, header, result)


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
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return json.loads(str(stored["settings"]))["format"] == FORMAT
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, EOFError):
        return False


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
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
                raise OSError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB")
        with np.load(path) as stored:
            arrays = dict(stored)
        header, theta = json.loads(str(arrays.pop("settings"))), arrays.pop("theta_deg")
    except (zipfile.BadZipFile, KeyError, ValueError, EOFError):
        raise ValueError(f"{path} is not a whole {FORMAT} file") from None
    require_format(header, FORMAT, FORMAT_VERSION, path)
    return header, theta, arrays
