"""A partial wave on a circle round a pole, and what that tells of the pole in each pair."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxscat.core.job import Job
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.model import Model
from jaxscat.core.wording import choose_from
from jaxscat.equations.waves import Label
from jaxscat.numerics.arrays import STATIC, pytree, sqrt
from jaxscat.numerics.coulomb import barriers
from jaxscat.numerics.xla import compiled
from jaxscat.systems.coupled.model import CoupledModel

_N_POINTS, _N_WAVES = 16, 5
CIRCLE = np.exp(2j * np.pi * (np.arange(_N_POINTS) + 0.5) / _N_POINTS)


@pytree
class Circle:
    """The last one of a search. `failed` is NaN if the pole was not found, and otherwise 1."""

    model: Any
    centre: Kinematics
    radius: Array
    failed: Array
    job: Job
    wave: str = dataclasses.field(metadata=STATIC)


def on_circle(
    model: Any, centre: Kinematics, radius: Array, wave: str, job: Job, labels: dict[str, Label]
) -> tuple[Array, Array, Array]:
    """(S − 1)/2i, the same to each wave that couples, and whether all were solved.

    `labels` gets those waves, after the initial and the final one. Each is taken with the initial
    wave's Coulomb barrier in place of its own, since the root of one would have branch points.
    """
    at = jax.tree.map(lambda x: jnp.broadcast_to(x, (_N_POINTS, *x.shape)), centre)
    at = dataclasses.replace(at, momentum=centre.momentum + radius * CIRCLE)
    solution = model.solution_type._solved(model, at, jnp.ones(_N_POINTS, bool), job)
    waves = solution.partial_waves() if centre.sheet is None else solution._places(_N_WAVES)
    if wave not in waves:
        raise ValueError(
            f"channel {job.channel!r} has no wave {wave!r}: {choose_from(wave, waves)}"
        )
    if centre.sheet is None:
        return waves[wave], jnp.zeros((_N_POINTS, 0)), solution.converged.all()
    member, index, final, initial = waves[wave]
    coupled = next(
        x for _, at, x in solution._entering_waves(_N_WAVES) if at[:2] == (member, index)
    )
    labels.update({"": coupled[initial], "->": coupled[final]})
    for label in coupled.values():
        name = model.wave_label(label, [*model.weights(job.channel)][member])
        labels[name if model.spin >= 1 else model.pair_of(label)] = label
    values = solution._transitions(_N_WAVES)[:, member, index, np.array([final, *coupled]), initial]
    if model.has_charges:
        roots = jax.vmap(lambda at: _barriers(model, at, labels))(at)
        values *= roots[:, :1] / roots[:, 1:]
    return values[:, 0], values[:, 1:], solution.converged.all()


def _barriers(model: CoupledModel, at: Kinematics, labels: dict[str, Label]) -> Array:
    places, ell = np.array([(model.place_of(x), x.ell) for x in labels.values()]).T
    etas = model.channels_at(at).etas
    return jnp.ones(len(ell)) if etas is None else barriers(etas, ell.max() + 1)[places, ell]


def by_pair(
    model: CoupledModel, at: Kinematics, residues: Array, failed: Array, labels: dict[str, Label]
) -> tuple[Array, dict[str, Any]]:
    """The true residues, from those of `on_circle`, and the tables of a `Pole`."""
    assert at.sheet is not None
    w, momenta, roots = *at.sheet[:2], _barriers(model, at, labels)
    places = np.array([model.place_of(label) for label in labels.values()])
    exists = failed * jnp.where(model.channels_at(at).is_open, 1, jnp.nan)
    residues *= roots[1:] / roots[0]
    legs = sqrt(momenta)[places] * roots / sqrt(8 * np.pi * w)
    products = 2 * w * residues[1:] / (legs[0] * legs[2:])
    own = [*labels.values()][2:].index(labels[""])
    tables = {"residues": residues[1:], "couplings": products / sqrt(products[own])}
    names, exists_by_wave = [*labels][2:], exists[places[2:]]
    found = {key: dict(zip(names, x * exists_by_wave, strict=True)) for key, x in tables.items()}
    return residues, found | {"momenta": dict(zip(model.order, momenta * exists, strict=True))}


@compiled()
def compositeness_of(circle: Circle) -> dict[str, Array]:
    if circle.radius.ndim:  # This pole has come out of a `vmap`.
        return jax.vmap(compositeness_of)(circle)
    model, centre, radius = circle.model, circle.centre, circle.radius

    def energy(shifts: Array) -> Array:
        assert centre.sheet is not None
        at = dataclasses.replace(centre, sheet=centre.sheet._replace(shifts=shifts))
        values = on_circle(model, at, radius, circle.wave, circle.job, {})[0] * CIRCLE
        return energy_at(model, centre.momentum + radius * (values * CIRCLE).sum() / values.sum())

    shares = jax.jacfwd(energy)(jnp.zeros(model.n_channels)) * circle.failed
    return dict(zip(model.order, shares, strict=True))


def energy_at(model: Model, momentum: Array) -> Any:
    if isinstance(model, CoupledModel):
        return model.energy(Kinematics(momentum))
    return model.masses().w(momentum**2)
