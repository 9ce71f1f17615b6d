"""Chains side by side: their steps, their warm-up, and the file from which they resume."""

import dataclasses
import os
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxscat.core.execution import Execution
from jaxscat.core.storage import read_archive, write_archive
from jaxscat.core.wording import from_extra
from jaxscat.fitting.journal import Run
from jaxscat.fitting.objective import Objective
from jaxscat.numerics.arrays import einsum
from jaxscat.numerics.xla import compiled
from jaxscat.sampling.density import Chart, log_density

FORMAT, FORMAT_VERSION = "jaxscat chains", 1
# A start counts as this unlikely, so its first move is always taken. That spares compiling the
# density once more, on its own.
_UNKNOWN = -1e30
_WINDOWS = ((0.1, 0.35), (0.35, 0.75))  # The shares of the warm-up that give a new metric.
_ACCEPTANCE = 0.9
_FIRST_STEP, _GAIN = 0.5, 2.5


class Step(NamedTuple):
    """Where each chain is, and how it got there. `failed`: a solve cut its trajectory short."""

    z: Any
    log_density: Any
    slope: Any
    diverging: Any
    failed: Any
    acceptance_rate: Any
    n_steps: Any
    energy: Any


@dataclasses.dataclass
class Chains:
    """All that a run needs to go on exactly as it would have. The first of `steps` is the start.

    Attributes:
        metric: steps of one standard deviation in z.
        size: that of a leapfrog step.
        notes: what the fit had to say.
    """

    seed: int
    warmup: int
    chart: Chart
    metric: np.ndarray
    size: np.ndarray
    steps: list[Step]
    notes: list[str]

    @classmethod
    def begin(cls, chart: Chart, count: int, seed: int, warmup: int, notes: list[str]) -> Self:
        """Start wider than the fit's errors, so that R̂ has something to compare."""
        size, zeros = len(chart.centre), np.zeros(count)
        z = 1.5 * np.random.default_rng(seed).normal(size=(count, size))
        start = Step(z, zeros + _UNKNOWN, 0 * z, zeros > 0, zeros > 0, zeros, zeros, zeros)
        return cls(seed, warmup, chart, np.eye(size), np.array(_FIRST_STEP), [start], notes)

    @property
    def n_taken(self) -> int:
        return len(self.steps) - 1

    def advance(self, objective: Objective, execution: Execution) -> None:
        """One step of every chain, which in the warm-up also tunes the next."""
        last, metric = self.steps[-1], (self.metric, np.linalg.inv(self.metric), self.size)
        counters = np.array([self.seed, self.n_taken], np.uint32)
        step = _step(objective, self.chart, last[:3], metric, counters, execution)
        step = jax.device_get(step)
        is_unknown = step.log_density <= _UNKNOWN / 2
        if is_unknown.any():  # It began where no solve succeeds.
            step = step._replace(z=np.where(is_unknown[:, None], self._retreat(step), step.z))
        if 0 < self.n_taken < self.warmup:
            self._tune(step.acceptance_rate.mean())
        self.steps.append(step)

    def _tune(self, acceptance: float) -> None:
        """The fit's metric is a good start, so the step needs none of Stan's wild first swings."""
        age, (count, size) = self.n_taken, self.steps[0].z.shape
        for begin, end in np.round(np.multiply(_WINDOWS, self.warmup)).astype(int):
            if self.n_taken >= end and (end - begin) * count >= 10 * size:
                age = self.n_taken - end
                if age == 0:
                    self._measure_metric(begin)
        self.size = self.size * np.exp(_GAIN * (acceptance - _ACCEPTANCE) / (2 + age) ** 0.6)

    def after_warmup(self, count: int) -> Step:
        """The first draws, as [chain, draw]."""
        kept = self.steps[1 + self.warmup :][:count]
        if (kept[0].log_density <= _UNKNOWN / 2).any():
            raise ValueError("a chain found no point that can be solved: give bounds or priors")
        return Step(*(np.stack(field, 1) for field in zip(*kept, strict=True)))

    def save(self, path: str | os.PathLike[str], identity: Run) -> None:
        header = identity.header("run") | {
            "seed": self.seed,
            "warmup": self.warmup,
            "notes": self.notes,
        }
        steps = dict(zip(Step._fields, zip(*self.steps, strict=True), strict=True))
        arrays = steps | self.chart._asdict() | {"metric": self.metric, "size": self.size}
        write_archive(path, FORMAT, FORMAT_VERSION, header, arrays)

    @staticmethod
    def stored_identity(path: str | os.PathLike[str]) -> Any:
        return read_archive(path, FORMAT, FORMAT_VERSION)[0].get("run")

    @classmethod
    def read(cls, path: str | os.PathLike[str], identity: Run) -> Self:
        header, arrays = read_archive(path, FORMAT, FORMAT_VERSION)
        identity.require(header, "run", path)
        steps = list(map(Step, *(arrays[name] for name in Step._fields)))
        tuned = Chart(*(arrays[name] for name in Chart._fields)), arrays["metric"], arrays["size"]
        return cls(header["seed"], header["warmup"], *tuned, steps, header["notes"])

    def _retreat(self, step: Step) -> np.ndarray:
        """Halfway to the likeliest chain."""
        return (step.z + step.z[step.log_density.argmax()]) / 2

    def _measure_metric(self, begin: int) -> None:
        z = np.concatenate([step.z for step in self.steps[1 + begin :]])
        covariance = np.atleast_2d(np.cov(np.linalg.solve(self.metric, z.T)))
        # Few draws overrate correlations, and chains that stood still would give no metric at all.
        weight = len(covariance) / len(z)
        covariance += weight * np.diag(np.diag(covariance) + 1e-6)
        factor = np.linalg.cholesky(covariance)
        # The step keeps its mean length.
        self.size = np.minimum(self.size / np.exp(np.log(np.diag(factor)).mean()), 2 * _FIRST_STEP)
        self.metric = self.metric @ factor


@compiled(["execution"])
def _step(
    objective: Objective,
    chart: Chart,
    states: tuple[Array, ...],
    metric: tuple[Any, Any, Any],
    counters: Any,
    execution: Execution,
) -> Step:
    blackjax = from_extra("blackjax", "sample")
    key = jax.random.fold_in(jax.random.PRNGKey(counters[0]), counters[1])

    def of_chain(item: tuple[Any, ...], objective: Objective, chart: Chart, metric: Any) -> Step:
        (key, z, value, slope), (axes, inverse, size) = item, metric

        def moved(shift: Float[Array, " axis"]) -> Array:
            return z + einsum("pa,a->p", axes, shift)

        sampler = blackjax.nuts(
            lambda shift: log_density(objective, chart, moved(shift)), size, jnp.ones_like(z)
        )
        start = blackjax.mcmc.hmc.HMCState(0 * z, value, einsum("pa,p->a", axes, slope))
        state, info = sampler.step(key, start)
        # A trajectory ends at the first point that fails, and that point has no weight.
        ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        failed = ~jnp.isfinite(sum(end.logdensity + end.logdensity_grad.sum() for end in ends))
        return Step(
            moved(state.position),
            state.logdensity,
            einsum("ap,a->p", inverse, state.logdensity_grad),
            info.is_divergent & ~failed,
            failed,
            info.acceptance_rate,
            info.num_integration_steps,
            info.energy,
        )

    keys = jax.random.split(key, len(states[0]))
    return execution.map(of_chain, (keys, *states), objective, chart, metric)
