"""What `jaxscat levels` and `jaxscat matrices` write: long tables, as CSV or NPZ."""

import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from jaxscat.core.labelled import Column, labelled
from jaxscat.readers.stored_tables import Columns, holds, read_table, write_table

LEVELS, MATRICES, FORMAT_VERSION = "jaxscat levels", "jaxscat matrices", 1
# The quantities of a level, with their columns and units.
_SINGLE = {
    "energy": ("energy_mev", "MeV"),
    "mass": ("mass_mev", "MeV"),
    "momentum": ("momentum_mev", "MeV"),
    "radius": ("radius_fm", "fm"),
    "quadrupole": ("quadrupole_fm2", "fm^2"),
    "error": ("error", ""),
    "wave_error": ("wave_error", ""),
    "converged": ("converged", ""),
}
_BY_WAVE = {"probability": ("probability", ""), "asymptotic": ("asymptotic", "fm^-1/2")}
_FUNCTIONS = {
    "wave_function": ("u", "fm^-1/2", "r", "r_fm", "fm"),
    "momentum_wave_function": ("psi", "MeV^-3/2", "q", "q_mev", "MeV"),
}


class StoredStates(NamedTuple):
    """Stored levels or matrices. The columns have the `shape` of the settings, flattened."""

    kind: str
    settings: dict[str, Any]
    columns: Columns

    @classmethod
    def of_levels(
        cls, settings: dict[str, Any], found: dict[str, Column], axes: dict[str, Column]
    ) -> Self:
        """One row for each level and point, where the nth point is the nth radius and momentum."""
        levels = np.arange(len(found["energy"].values))
        columns: dict[str, Any] = {"level": levels[:, None]}
        for name, (prefix, _, axis, column, _) in _FUNCTIONS.items():
            if name in found:
                columns[column] = axes[axis].values
                columns |= {f"{prefix}_{wave}": x for wave, x in found[name].values.items()}
        columns |= {
            column: found[name].values[:, None]
            for name, (column, _) in _SINGLE.items()
            if name in found
        }
        waves = found["probability"].values if "probability" in found else {}
        for (name, (prefix, _)), wave in itertools.product(_BY_WAVE.items(), waves):
            columns[f"{prefix}_{wave}"] = found[name].values[wave][:, None]
        return cls._flat(LEVELS, settings | {"waves": list(waves)}, columns)

    @classmethod
    def of_matrices(cls, settings: dict[str, Any], blocks: list[Any]) -> Self:
        """One row for each energy, outgoing momentum and incoming momentum."""
        q, energy = np.asarray(blocks[0].q), blocks[0].energy
        columns = (
            {} if energy is None else _parts("energy_mev", np.asarray(energy + 0j)[:, None, None])
        )
        columns |= {"q_out_mev": q[None, :, None], "q_in_mev": q}
        for block in blocks:
            for (a, out), (b, into) in itertools.product(enumerate(block.waves), repeat=2):
                for name, values in ("v", block.v), ("t", block.t):
                    if values is not None:
                        columns |= _parts(
                            f"{name}_{out}-{into}", np.asarray(values)[..., a, b, :, :]
                        )
        columns["error"] = np.max([block.error for block in blocks], 0).reshape(-1, 1, 1)
        return cls._flat(MATRICES, settings | {"waves": [block.waves for block in blocks]}, columns)

    @classmethod
    def _flat(cls, kind: str, settings: dict[str, Any], columns: dict[str, Any]) -> Self:
        whole = np.broadcast_arrays(*map(np.asarray, columns.values()))
        flat = {name: x.ravel().astype(float) for name, x in zip(columns, whole, strict=True)}
        return cls(kind, settings | {"shape": whole[0].shape}, flat)

    def write(self, path: Path) -> None:
        write_table(path, self.kind, FORMAT_VERSION, self.settings, np.zeros(0), self.columns)

    def table(self, name: str) -> np.ndarray:
        """A column with its axes: [level, point], or [energy, q out, q in]."""
        if f"re_{name}" in self.columns:
            return self.table(f"re_{name}") + 1j * self.table(f"im_{name}")
        if name not in self.columns:
            raise ValueError(f"the file has lost its column {name!r}: run the command again")
        return self.columns[name].reshape(self.settings["shape"])

    @property
    def has_t(self) -> bool:
        return "re_energy_mev" in self.columns

    @property
    def pairs(self) -> list[str]:
        """The entries of the matrices, such as "3S1-3D1"."""
        return [f"{a}-{b}" for block in self.settings["waves"] for a in block for b in block]

    def potential(self, path: Path) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, Any]]:
        """The momenta, v by its entries, and the masses and the propagator that go with it."""
        if self.kind != MATRICES:
            raise ValueError(f"{path} holds levels: give what `jaxscat matrices` wrote")
        tables = {pair: self.table(f"v_{pair}") for pair in self.pairs}
        if any((v != v[0]).any() for v in tables.values()):
            raise ValueError(f"the potential in {path} holds the energy: write it for only one")
        return (
            self.table("q_in_mev")[0, 0],
            {pair: v[0] for pair, v in tables.items()},
            self.settings.get("equation", {}),
        )

    def to_xarray(self) -> Any:
        """Levels as `bound_states` gives them; matrices with one axis for their pairs of waves."""
        about = {k: v if isinstance(v, str) else json.dumps(v) for k, v in self.settings.items()}
        leading, columns, axes = self._levels() if self.kind == LEVELS else self._matrices()
        return labelled(leading, columns, axes, about)

    def _levels(self) -> tuple[tuple[str, ...], dict[str, Column], dict[str, Column]]:
        waves = self.settings["waves"]
        axes = {"level": Column(self.table("level")[:, 0].astype(int), "", ("level",))}
        columns = {
            k: Column(self.table(c)[:, 0], unit)
            for k, (c, unit) in _SINGLE.items()
            if c in self.columns
        }
        for name, (prefix, unit) in _BY_WAVE.items() if waves else ():
            columns[name] = Column(
                {w: self.table(f"{prefix}_{w}")[:, 0] for w in waves}, unit, ("wave",)
            )
        for name, (prefix, unit, axis, column, own) in _FUNCTIONS.items() if waves else ():
            axes[axis] = Column(self.table(column)[0], own, (axis,))
            columns[name] = Column(
                {w: self.table(f"{prefix}_{w}") for w in waves}, unit, ("wave", axis)
            )
        return ("level",), columns, axes

    def _matrices(self) -> tuple[tuple[str, ...], dict[str, Column], dict[str, Column]]:
        sides, row = ("waves", "q_out", "q_in"), slice(None) if self.has_t else 0
        axes = {name: Column(self.table("q_in_mev")[0, 0], "MeV", (name,)) for name in sides[1:]}
        columns = {"error": Column(self.table("error")[row, 0, 0])}
        for name in ("v", "t")[: 1 + self.has_t]:
            values = {pair: self.table(f"{name}_{pair}")[row] for pair in self.pairs}
            columns[name] = Column(values, "MeV^-2", sides)
        if self.has_t:
            energy = self.table("energy_mev")[:, 0, 0]
            axes["energy"] = Column(
                energy if energy.imag.any() else energy.real, "MeV", ("energy",)
            )
        return ("energy",) * self.has_t, columns, axes


def kind_of(path: Path) -> str | None:
    return next((kind for kind in (LEVELS, MATRICES) if holds(path, kind)), None)


def read_states(path: Path) -> StoredStates:
    kind = kind_of(path) or LEVELS
    settings, _, columns = read_table(path, kind, FORMAT_VERSION)
    sizes = {len(column) for column in columns.values()}
    if "waves" not in settings or sizes != {np.prod(settings.get("shape", -1))}:
        raise ValueError(f"{path} has lost some of its settings: run the command again")
    return StoredStates(kind, settings, columns)


def _parts(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    if np.isrealobj(values):
        return {name: values}
    return {f"re_{name}": values.real, f"im_{name}": values.imag}
