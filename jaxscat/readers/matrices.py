"""`matrix_potential`: from the user's matrices, in their own convention, to a model."""

import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxscat.core.kinematics import HBAR_C, Masses
from jaxscat.core.parameters import as_parameter
from jaxscat.core.phases import WAVE_LETTERS
from jaxscat.core.quantities import plain
from jaxscat.core.wording import choose_from
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import Numeric, namespace
from jaxscat.numerics.placement import known
from jaxscat.numerics.splines import LEAST_POINTS
from jaxscat.readers import states
from jaxscat.readers.matrix_files import is_numpy, read_arrays, read_matrix
from jaxscat.systems.nucleon_nucleon.model import NUCLEON_MASS, PROPAGATORS, electromagnetic_factors
from jaxscat.systems.tabulated.model import SpinlessMatrices, TwoNucleonMatrices

# The unit of the momenta in MeV, and that of v in MeV⁻² as a function of 2μ.
_CONVENTIONS = {
    "MeV": (1.0, lambda mass: 1.0),
    "fm": (HBAR_C, lambda mass: 2 / (np.pi * HBAR_C * mass)),
    "MeV fm^3": (HBAR_C, lambda mass: HBAR_C**-3),
    "MeV fm^3, 2/pi": (HBAR_C, lambda mass: 2 / np.pi * HBAR_C**-3),
}
_WAVE = re.compile(f"([13]?)([{WAVE_LETTERS}])(\\d*)")


def matrix_potential(
    matrices: Mapping[str, Any] | str | os.PathLike[str],
    q: Any = None,
    *,
    convention: str | None = None,
    i_to_the_l: bool | None = None,
    cutoff: float | None = None,
    nucleon_mass: Numeric | None = None,
    projectile_mass: Numeric | None = None,
    target_mass: Numeric | None = None,
    electromagnetic: bool = False,
) -> Any:
    """A model of two nucleons from matrices by partial wave; a spinless one for "S", "P" and so on.

        matrix_potential({"1S0": v_singlet, "3S1": v_coupled}, q)
        matrix_potential({"1S0": "v_1s0.dat"}, convention="fm")

    Waves that are not given feel no force. Between the momenta V is a quintic spline.

    Args:
        matrices: by wave, each an array or a file. An array is [wave out, wave in, q out, q in] as
            from `wave_matrices`, or one square block, which for coupled waves has twice the size.
            Those may also come as "3S1", "3D1" and "3S1-3D1". Or else one file for all: an NPZ
            with `q` and the waves, or what `jaxscat matrices` wrote.
        q: the rising momenta, unless the files have them.
        convention: "MeV" is that of `wave_matrices`, and the default for arrays. "fm" has q in
            fm⁻¹, V in fm, ħ²/M = 1 and (2/π) ∫ q² dq. "MeV fm^3" has q in fm⁻¹ and ∫ q² dq, and
            "MeV fm^3, 2/pi" that factor too. Files must be told theirs.
        i_to_the_l: whether the states have a factor i^l, which turns the sign between l and l + 2.
            The default is False, but files of coupled waves must be told.
        cutoff: the momentum beyond which V is zero, in the units of q. The default is the last, or
            for a Gauss rule the end of its interval.
        nucleon_mass: M in MeV: by default 938.926, or that in the command's file.
        projectile_mass, target_mass: M by default. For two nucleons they serve only the kinematics.
        electromagnetic: for two nucleons, add the electromagnetic forces beyond point charges.

    Returns:
        A model for `solve`. Its parameters are the matrices in MeV⁻², by the lower wave's name.
    """
    stored: dict[str, Any] = {}
    if isinstance(matrices, str | os.PathLike) and states.kind_of(Path(matrices)):
        own, matrices, stored = states.read_states(Path(matrices)).potential(Path(matrices))
        if (convention or "MeV") != "MeV" or i_to_the_l or q is not None:
            raise ValueError("this file knows its own momenta and convention: drop those arguments")
        q = own
    q, given, from_files = _read(matrices, q)
    if convention is None and from_files:
        raise ValueError(
            'files do not tell their units: pass convention="fm" for fm⁻¹ and fm with ħ²/M = 1 and '
            f"a factor 2/π, or another of {', '.join(map(repr, _CONVENTIONS))}"
        )
    if (convention := convention or "MeV") not in _CONVENTIONS:
        advice = choose_from(convention, _CONVENTIONS, quoted=True)
        raise ValueError(f"unknown convention {convention!r}: {advice}")
    q = _checked_mesh(q)
    blocks = _blocks(given, len(q))
    if len(spins := {name[0].isdigit() for name in blocks}) > 1:
        raise ValueError('the waves have names such as "1S0" and such as "S": give one kind')
    if i_to_the_l is None and from_files and any(len(labels) > 1 for labels, _ in blocks.values()):
        raise ValueError(
            "files do not tell the sign between coupled waves: pass i_to_the_l=True if the states "
            "have a factor i^l, as in coordinate space, or else False"
        )
    if nucleon_mass is None:
        nucleon_mass = stored.get("nucleon_mass", NUCLEON_MASS)
    pair = projectile_mass, target_mass
    if all(mass is None for mass in pair):
        pair = stored.get("masses", pair)
    masses = Masses(*(as_parameter(nucleon_mass if m is None else m) for m in pair))
    unit, strength = _CONVENTIONS[convention]
    factors = strength(nucleon_mass if True in spins else 2 * masses.reduced)
    factors = factors * np.where(np.eye(2) < bool(i_to_the_l), -1, 1)
    fields: dict[str, Any] = {
        "matrices": {
            k: v * factors[: len(v), : len(v), None, None] for k, (_, v) in blocks.items()
        },
        "blocks": tuple(blocks[name][0] for name in sorted(blocks)),
        "q": tuple((unit * q).tolist()),
        "cutoff": unit * _checked_cutoff(cutoff, q),
    }
    if spins == {False} and electromagnetic:
        raise ValueError('electromagnetic is for two nucleons: name the waves "1S0" and so on')
    if spins == {False}:
        return SpinlessMatrices(
            *masses[:2], relativistic=stored.get("relativistic", False), **fields
        )
    if any(mass is not None for mass in pair):
        fields["pair"] = tuple(map(float, masses[:2]))
    fields["electromagnetic"] = electromagnetic_factors(electromagnetic)
    propagator = stored.get("propagator", PROPAGATORS[0])
    return TwoNucleonMatrices(as_parameter(nucleon_mass), propagator, **fields)


def _read(matrices: Any, q: Any) -> tuple[Any, dict[str, Any], bool]:
    """The momenta, the arrays, and whether any came from a file."""
    meshes: dict[str, Any] = {"q": None if q is None else known(plain("q", q))}
    found, is_file = {}, False
    if q is not None and meshes["q"] is None:
        raise TypeError("q is traced, but the mesh must be known: pass it as a NumPy array")
    if isinstance(matrices, str | os.PathLike):
        if not is_numpy(path := Path(matrices)) or "" in (arrays := read_arrays(path))[1]:
            raise ValueError(f'{path} does not name its wave: pass {{"1S0": {str(path)!r}}}, say')
        (meshes[str(path)], matrices), is_file = arrays, True
    if not isinstance(matrices, Mapping) or not matrices:
        raise TypeError('matrices needs at least one wave, as in {"1S0": v}')
    for name, value in matrices.items():
        if isinstance(value, str | os.PathLike):
            (meshes[str(value)], value), is_file = read_matrix(Path(value)), True
        value = plain(name, value)
        found[name] = np.asarray(value) if isinstance(value, list | tuple) else value
    meshes = {name: _once(mesh) for name, mesh in meshes.items() if mesh is not None}
    if not meshes:
        raise ValueError("the matrices have no momenta: pass q")
    (first, own), *others = meshes.items()
    for name, mesh in others:
        if mesh.shape != own.shape or not np.allclose(mesh, own, rtol=1e-4, atol=1e-5 * own.max()):
            raise ValueError(f"{name} has other momenta than {first}: give all waves on one mesh")
    return own, found, is_file


def _once(mesh: np.ndarray) -> np.ndarray:
    """Coupled waves may come with the mesh twice."""
    halves = np.array_split(mesh, 2) if mesh.ndim == 1 else (mesh, None)
    return halves[0] if np.array_equal(*halves) else mesh


def _checked_mesh(q: np.ndarray) -> np.ndarray:
    if q.ndim != 1 or len(q) < LEAST_POINTS or q.dtype.kind not in "iuf":
        raise ValueError(
            f"q has the shape {q.shape}: give a list of {LEAST_POINTS} real momenta or more"
        )
    if not (np.isfinite(q) & (q >= 0)).all():
        raise ValueError("q holds a negative momentum, or one that is not finite: give sizes")
    if (falls := np.diff(q) <= 0).any():
        before, after = q[falls.argmax() :][:2]
        raise ValueError(
            f"q is not sorted, for {after:g} follows {before:g}: sort it, with the matrices' rows "
            "and columns, and give each momentum once"
        )
    return q.astype(float)


def _checked_cutoff(cutoff: Any, q: np.ndarray) -> float:
    before, last = np.diff(q)[-2:]
    if cutoff is None:  # Gauss's nodes near an end go as the squared zeros of Bessel's J₀.
        return float(q[-1] + 0.2343 * last * (0.5 < last / before < 0.62))
    if not isinstance(cutoff, Real) or not q[LEAST_POINTS - 1] <= float(cutoff) <= q[-1] + last:
        raise ValueError(
            f"cutoff is {cutoff!r}, and the momenta end at {q[-1]:g}: give a plain number in their "
            "units, at most one step beyond them"
        )
    return float(cutoff)


def _coupled_to(name: str) -> tuple[tuple[str, ...], tuple[Label, ...]]:
    """The waves that a name's wave belongs to, the lower first."""
    match = _WAVE.fullmatch(str(name))
    if match and not (match[1] or match[3]):
        return (name,), (Label(0, WAVE_LETTERS.index(name), WAVE_LETTERS.index(name)),)
    if match and match[1] and match[3]:
        spin, ell, j = int(match[1]) // 2, WAVE_LETTERS.index(match[2]), int(match[3])
        if abs(ell - spin) <= j <= ell + spin and j < len(WAVE_LETTERS) - 1:
            orbitals = (j - 1, j + 1) if j and ell != j else (ell,)
            names = tuple(f"{match[1]}{WAVE_LETTERS[x]}{j}" for x in orbitals)
            return names, tuple(Label(spin, x, j) for x in orbitals)
    raise ValueError(
        f'there is no wave {name!r}: give names such as "1S0" and "3P2", or "S" and "P"'
    )


def _blocks(given: dict[str, Any], n: int) -> dict[str, tuple[tuple[Label, ...], Any]]:
    """[wave out, wave in, q out, q in] by the lower wave's name."""
    groups: dict[tuple[Any, ...], dict[str, Any]] = {}
    for key, value in given.items():
        if len(waves := {_coupled_to(name) for name in str(key).split("-", 1)}) > 1:
            raise ValueError(f'the waves of {key!r} do not couple: give a pair such as "3S1-3D1"')
        if np.ndim(value) < 2 or value.dtype.kind not in "iufc":
            raise ValueError(f"{key} is no matrix of numbers: give one, or the name of a file")
        groups.setdefault(waves.pop(), {})[key] = value
    return {
        names[0]: (labels, _joined(names, parts, n)) for (names, labels), parts in groups.items()
    }


def _joined(names: tuple[str, ...], parts: dict[str, Any], n: int) -> Any:
    count, (key, first) = len(names), next(iter(parts.items()))
    if len(parts) == 1 and first.shape == (count, count, n, n):
        return first
    if len(parts) == 1 and first.shape == (count * n, count * n):
        return first.reshape(count, n, count, n).transpose(0, 2, 1, 3)
    for key, part in parts.items():
        if part.shape not in ((n, n), (1, 1, n, n)):
            wanted = (count, count, n, n) if len(parts) == 1 else (n, n)
            raise ValueError(
                f"{key} has the shape {part.shape}, and q has {n} momenta: give {wanted}"
            )
    blocks = {(*key.split("-"), key)[:2]: part.reshape(n, n) for key, part in parts.items()}
    if len(blocks) < len(parts):
        raise ValueError(f"{' and '.join(parts)} name a wave twice: give each once")
    blocks = {pair[::-1]: part.T for pair, part in blocks.items()} | blocks
    missing = [a if a == b else f"{a}-{b}" for a in names for b in names if (a, b) not in blocks]
    if missing:
        raise ValueError(
            f"{names[0]} couples to its partner {names[1]}, and {' and '.join(missing)} are "
            f"missing: add them, or give {names[0]} with the shape {(2, 2, n, n)}"
        )
    xp = namespace(parts)
    return xp.stack([xp.stack([blocks[a, b] for b in names]) for a in names])
