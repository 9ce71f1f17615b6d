"""One matrix and its momenta, from a text table or a NumPy file. Units are left as they are."""

import re
import zipfile
from pathlib import Path

import numpy as np

from jaxscat.core.storage import MAX_BYTES
from jaxscat.readers.table import decode, quoted

# A Fortran exponent has a D, or with three digits no letter at all.
_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")
_MESHES = ("q", "k", "p", "mesh")
Matrix = tuple[np.ndarray | None, np.ndarray]


def read_matrix(path: Path) -> Matrix:
    """The momenta, if the file has them, and a square block or the four of coupled waves."""
    if is_numpy(path):
        mesh, arrays = read_arrays(path)
        if len(arrays) != 1:
            raise ValueError(
                f"{path} holds the arrays {', '.join(arrays) or 'none'} beside any momenta: give "
                "one for a wave, or name them as waves and pass this file alone"
            )
        return mesh, next(iter(arrays.values()))
    numbers, rows = _rows(path)
    width = len(rows[-1])
    start = next(i for i, row in enumerate(rows) if len(row) == width)
    if width in (3, 6) and len(rows) > 2 * width + 2:
        for number, row in zip(numbers[start:], rows[start:], strict=True):
            if len(row) != width:
                raise ValueError(
                    f"{path}, line {number}: expected {width} numbers, found {len(row)}"
                )
        return _from_list(path, np.array(rows[start:]))
    return _from_block(path, rows)


def is_numpy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6).startswith((b"PK", b"\x93NUMPY"))


def read_arrays(path: Path) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
    """The momenta of a NumPy file, if it has any, and its other arrays."""
    try:
        with path.open("rb") as file:
            stored = np.load(file)
            arrays = {"": stored} if isinstance(stored, np.ndarray) else dict(stored)
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{path} is not a whole NumPy file of numbers: save it again") from None
    mesh = next((name for name in _MESHES if name in arrays), None)
    others = {k: x for k, x in arrays.items() if k not in (mesh, "w", "weights")}
    return None if mesh is None else arrays[mesh], others


def _rows(path: Path) -> tuple[list[int], list[list[float]]]:
    """Lines of text may stand above the numbers, and comments anywhere."""
    numbers, rows = list[int](), list[list[float]]()
    for number, line in enumerate(decode(path, MAX_BYTES).lstrip("\ufeff").splitlines(), 1):
        text = re.split("[#!%]", line)[0].replace('"', " ").replace("−", "-")
        # Beside other delimiters, a comma between digits is a decimal mark.
        if ";" in text or ("." not in text and re.search(r"\d,\d\S*\s+[-+\d]", text)):
            text = text.replace(",", ".")
        cells = re.split(r"[\s,;]+", text.strip(" \t,;\x1a"))
        try:
            row = [float(_EXPONENT.sub("e", cell)) for cell in cells if cell]
        except ValueError:
            if len(rows) > 1:
                raise ValueError(
                    f"{path}, line {number}: expected numbers, found {quoted(line)}"
                ) from None
            continue
        if not np.isfinite(row).all():
            raise ValueError(f"{path}, line {number}: {quoted(line)} is not finite: give numbers")
        if row:
            numbers.append(number)
            rows.append(row)
    if not rows:
        raise ValueError(
            f"{path} holds no numbers: give rows of k, k′ and V, or a mesh and a block"
        )
    return numbers, rows


def _from_list(path: Path, table: np.ndarray) -> Matrix:
    """Rows of k, k′ and V in any order. Coupled waves have four V, or take the mesh twice."""
    mesh, places = np.unique(table[:, :2], return_inverse=True)
    (out, into), n = places.reshape(-1, 2).T, len(mesh)
    counts = np.bincount(out * n + into, minlength=n * n)
    if table.shape[1] == 3 and (counts == 4).all():
        return mesh, _in_order_of_rows(path, table[:, 2], out, into, n)
    values = np.zeros((n, n, table.shape[1] - 2))
    if table.shape[1] == 3 and len(table) == n * (n + 1) // 2 == (counts > 0).sum():
        values[into, out] = table[:, 2:]  # One triangle stands for both.
        counts = np.maximum(counts, counts.reshape(n, n).T.ravel())
    if (counts != 1).any():
        first, second = mesh[[*np.divmod((counts != 1).argmax(), n)]]
        raise ValueError(
            f"{path} has {counts[counts != 1][0]} rows for k = {first:g} and k′ = {second:g}: "
            f"give one for each pair of its {n} momenta"
        )
    values[out, into] = table[:, 2:]
    if table.shape[1] == 3:
        return mesh, values[..., 0]
    blocks = values.transpose(2, 0, 1).reshape(2, 2, n, n)
    if abs(blocks[0, 1] - blocks[1, 0].T).max() > 1e-3 * abs(blocks[0, 1]).max():
        raise ValueError(
            f"the fourth and fifth columns of {path} are not each other's transposes: order them "
            "as k, k′, V_SS, V_SD, V_DS, V_DD"
        )
    return mesh, blocks


def _in_order_of_rows(
    path: Path, v: np.ndarray, out: np.ndarray, into: np.ndarray, n: int
) -> np.ndarray:
    """Either one loop over a doubled mesh within another, or the four blocks one after another."""
    for shape, axes in ((2, n, 2, n), (0, 2, 1, 3)), ((2, 2, n, n), (0, 1, 2, 3)):
        for turn in (0, 1, 2, 3), (1, 0, 3, 2):
            values, *places = (
                x.reshape(shape).transpose(axes).transpose(turn) for x in (v, out, into)
            )
            if (np.array(places) == np.indices((n, n))[:, None, None]).all():
                return values
    raise ValueError(
        f"{path} has four rows for each k and k′, in an unknown order: give each block a file of "
        'its own, as in {"3S1": ..., "3S1-3D1": ..., "3D1": ...}'
    )


def _from_block(path: Path, rows: list[list[float]]) -> Matrix:
    """The mesh stands above the block, as a row or column and maybe with weights, or beside it."""
    n = len(rows[-1])
    if rows[0] in ([n], [n / 2], [n - 1]) and len(rows) not in (1, 2 * n, 1.5 * n):
        rows = rows[1:]  # The number of momenta.
    if len(rows) == n - 1 and {len(row) for row in rows} == {n}:
        return np.array(rows)[:, 0], np.array(rows)[:, 1:]
    head, block = rows[:-n], rows[-n:]
    if len(block) == n > 1 and {len(row) for row in block} == {n}:
        mesh = head[0] if len(head) in (1, 2) else [row[0] for row in head]
        if len({len(row) for row in head}) < 2 and len(mesh) in (0, n, n / 2):
            return np.array(mesh) if head else None, np.array(block)
    raise ValueError(
        f"{path} has {len(rows)} rows, of which the last holds {n} numbers: give rows of k, k′ and "
        "V, or the mesh and then a square block with one row on each line"
    )
