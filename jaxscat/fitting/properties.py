"""Data that belong to no energy: the levels of a model, and its threshold parameters."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxscat.analysis.bound import job_for_levels, search
from jaxscat.analysis.levels import BoundStates
from jaxscat.analysis.threshold import expansions, orbital_of
from jaxscat.core.free_pair import force_of
from jaxscat.core.job import Job
from jaxscat.core.model import Model
from jaxscat.core.wording import choose_from
from jaxscat.fitting.data_set import AT_THRESHOLD, Property


def values_of(properties: tuple[Property, ...], model: Model, job: Job) -> Array:
    """One search and one expansion serve them all. A level that does not exist gives NaN."""
    model, job, levels, waves = force_of(model.in_channel(job.channel)), job.local, None, {}
    if count := max((p.level + 1 for p in properties if p.name not in AT_THRESHOLD), default=0):
        energies, searched, _ = search(model, {}, count, None, job_for_levels(model, job, {}))
        levels = BoundStates(*energies).judged(None, job.grid, _searched=searched)
    if orbitals := [orbital_of(p.wave or "") or 0 for p in properties if p.name in AT_THRESHOLD]:
        # A P wave is a small part of the amplitude at threshold.
        method = dataclasses.replace(job.method, tolerance=job.method.tolerance**1.2)
        waves = expansions(model, job.but(method=method), max(orbitals))

    def value(name: str, wave: str | None, level: int) -> Array:
        if name in AT_THRESHOLD:
            return getattr(_of_wave(waves, name, wave), name).real
        assert levels is not None
        if name == "binding_energy":
            return -levels.energy[level]
        found = getattr(levels, "probabilities" if name == "probability" else name)
        return (_of_wave(found, name, wave) if isinstance(found, dict) else found)[level]

    return jnp.stack([value(*wanted) for wanted in properties])


def _of_wave(found: dict[str, Any], name: str, wave: str | None) -> Any:
    if wave is None and len(found) == 1:
        return next(iter(found.values()))
    if wave not in found:
        advice = choose_from(wave or "", list(found)[:12])
        raise ValueError(f"{name} needs a wave of its channel, and has wave={wave!r}: {advice}")
    return found[wave]
