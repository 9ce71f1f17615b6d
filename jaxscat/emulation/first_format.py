"""Emulators of format 1, which solved each sector, and each spin of two nucleons, on its own."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.equations.methods import Method, PartialWaves
from jaxscat.equations.problem import Problem
from jaxscat.equations.waves import Waves


def joined(parts: list[Array], problem: Problem, members: np.ndarray, method: Method) -> Array:
    """`Scattered.on_shell` from parts, each [energy, member, order, column, block, state, θ]."""
    in_waves = isinstance(method, PartialWaves)
    if problem.sectors.exchange is None:  # Photoproduction, whose m = 3/2 had a single column.
        half, rest = parts
        rest = jnp.pad(rest, [(0, 0)] * 3 + [(0, half.shape[3] - 1)] + [(0, 0)] * 3)
        if not in_waves:
            return jnp.concatenate([half, rest], axis=4)
        rest = rest[:, :, :, :, np.arange(rest.shape[4]) ^ 1]  # The two parities of each J.
        return jnp.stack([half, rest], axis=4).reshape(*half.shape[:3], -1, *half.shape[4:])
    singlet, zero, one = parts
    if not in_waves:
        zero = jnp.concatenate([singlet, zero], axis=5)
        kept = problem.sectors.kept[0]
        return jnp.concatenate([jnp.einsum("ks,...sa->...ka", kept, zero), one], axis=4)
    each = []
    for index, isospin in enumerate(members):
        j, spin, orbital, *_ = Waves(problem.states, zero.shape[4], 2.0 * isospin - 1).channels
        triplets = (x[:, index][:, :, :, j, orbital // 2] for x in (zero, one))
        singlets = singlet[:, index][:, :, :, j, 0], jnp.zeros(())
        pairs = zip(triplets, singlets, strict=True)
        each.append(jnp.concatenate([jnp.where(spin[..., None], t, s) for t, s in pairs], axis=2))
    return jnp.stack(each, axis=1)


def sources_apart(sources: Array, problem: Problem) -> list[Array]:
    """The parts of [member, column, sector, state, ...], in the order of a file's check."""
    if problem.sectors.exchange is None:
        return [sources[:, :, 0], sources[:, :1, 1]]
    return [sources[:, :, 0, :1], sources[:, :, 0, 1:], sources[:, :, 1, 1:]]
