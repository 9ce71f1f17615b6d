"""What `sample` returns."""

import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxscat.analysis.samples import map_samples
from jaxscat.core.free_parameters import Shapes, by_name, labels_of
from jaxscat.core.identity import KEY, Identity, identity_of_model, require_same_potential
from jaxscat.core.inputs import checked_model
from jaxscat.core.model import Model
from jaxscat.core.parameter_files import StoredModel
from jaxscat.core.progress import is_writer
from jaxscat.core.storage import atomic_write, read_archive, write_archive
from jaxscat.core.wording import from_extra
from jaxscat.fitting.report import aligned, listed

FORMAT, FORMAT_VERSION = "jaxscat posterior", 1
STATISTICS = ("diverging", "failed", "acceptance_rate", "n_steps", "energy", "log_density")
# The limits that Vehtari et al. advise, in Bayesian Anal. 16, 667 (2021).
_MOST_R_HAT, _LEAST_ESS = 1.01, 400


class Band(NamedTuple):
    """Quantiles over the draws, each shaped like the function's result."""

    lower: Any
    median: Any
    upper: Any


class Posterior:
    """The draws, and how far to trust them. Printing it gives a report.

    Attributes:
        draws: by name, [chain, draw, *shape].
        r_hat: by name, the rank-normalised split R̂. A complex parameter has one in each part.
        ess: the same for the effective number of draws, in the bulk of the distribution.
        divergences: the trajectories that diverged.
        failures: the trajectories that a failed solve cut short. No draw lies at such a point.
        converged: whether R̂ ≤ 1.01, all `ess` ≥ 400, and nothing diverged.
        notes: a sentence for each thing that limits the trust in it.
    """

    def __init__(
        self,
        stored: StoredModel,
        shapes: Shapes,
        x: np.ndarray,
        statistics: dict[str, np.ndarray],
        notes: list[str],
        model: Model | None,
        potential: Identity | None = None,
    ) -> None:
        self._potential = potential
        self._stored, self._shapes, self._x, self._model = stored, shapes, x, model
        self._statistics, self._notes, self._labels = statistics, notes, labels_of(shapes)
        self.draws = by_name(shapes, x)
        self._r_hat, self._ess = _diagnosed(x)
        self.r_hat, self.ess = by_name(shapes, self._r_hat), by_name(shapes, self._ess)
        self.divergences, self.failures = (int(statistics[k].sum()) for k in STATISTICS[:2])
        self._faults = self._judged()
        self.converged = not self._faults
        failed = (
            f"{self.failures} trajectories met a point where the model could not be solved, and "
            "were cut short. The posterior leaves such points out: bound them away if they are "
            'invalid, and otherwise try method="direct".'
        )
        self.notes = self._faults + [failed] * bool(self.failures) + notes

    def band(
        self, function: Callable[[Any], Any], probability: float = 0.68, draws: int = 400
    ) -> Band:
        """The central interval and the median of any function of the model.

            low, median, high = posterior.band(lambda m: solve(m, t_lab=t_lab).cross_section(1.0))

        The function may return a pytree, and gets at most `draws` of the draws, evenly spaced. The
        parts of a complex value are taken one by one. If any draw gives NaN, so does the band.
        """
        if (model := self._model) is None:
            raise ValueError("a band needs the model: open the file with jaxscat.load(path, model)")
        if not (0 < probability < 1 and draws >= 2):
            raise ValueError("give a probability between 0 and 1, and at least 2 draws")
        x = self._x.reshape(-1, self._x.shape[-1])
        chosen = x[np.linspace(0, len(x) - 1, min(draws, len(x))).round().astype(int)]
        values = map_samples(
            lambda v: function(model.with_parameters(v)), by_name(self._shapes, chosen)
        )

        def quantile(values: Any, share: float) -> Any:
            if np.iscomplexobj(values):
                return quantile(values.real, share) + 1j * quantile(values.imag, share)
            return np.quantile(np.asarray(values, float), share, axis=0)

        shares = (1 - probability) / 2, 0.5, (1 + probability) / 2
        return Band(*(jax.tree.map(lambda v, q=q: quantile(v, q), values) for q in shares))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a Matplotlib figure with the corner plot, and save it to `path`."""
        from jaxscat.sampling.corner import corner_plot  # Matplotlib is slow to import.

        figure = corner_plot(self._x.reshape(-1, self._x.shape[-1]), self._labels)
        if path is not None and is_writer():
            with atomic_write(path) as file:
                figure.savefig(file, format=os.path.splitext(path)[1][1:] or "png", dpi=90)
        return figure

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics, as ArviZ holds them."""
        draws: dict[str, np.ndarray] = {}
        for name, values in self.draws.items():
            parts = {f"Re {name}": values.real, f"Im {name}": values.imag}
            draws |= parts if np.iscomplexobj(values) else {name: values}
        statistics = {"lp" if k == "log_density" else k: v for k, v in self._statistics.items()}
        groups, library = {"posterior": draws, "sample_stats": statistics}, arviz()
        if library.__version__.startswith("0."):
            return library.from_dict(**groups)
        return library.from_dict(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an NPZ file, for `jaxscat.load`."""
        header = self._stored.as_json() | {"free": self._shapes, "notes": self._notes}
        header[KEY] = self._potential
        if is_writer():
            arrays = self._statistics | {"draws": self._x}
            write_archive(path, FORMAT, FORMAT_VERSION, header | {"labels": self._labels}, arrays)

    @classmethod
    def _read(cls, path: str | os.PathLike[str], model: Model | None) -> Self:
        header, arrays = read_archive(path, FORMAT, FORMAT_VERSION)
        stored = StoredModel.from_json(header, path)
        shapes = tuple((name, tuple(shape), kind) for name, shape, kind in header["free"])
        statistics = {name: arrays[name] for name in STATISTICS}
        if model := model and model._loaded(stored, path):
            require_same_potential(header, identity_of_model(checked_model(model)), path)
        return cls(
            stored, shapes, arrays["draws"], statistics, header["notes"], model, header.get(KEY)
        )

    def __repr__(self) -> str:
        (n_chains, n_draws, size), x = self._x.shape, self._x.reshape(-1, self._x.shape[-1])
        columns = x.mean(0), x.std(0), *np.quantile(x, [0.025, 0.975], 0), self._r_hat, self._ess
        formats = ".7g", ".3g", ".7g", ".7g", ".3f", ".0f"
        rows = [
            (self._labels[i], *(format(c[i], f) for c, f in zip(columns, formats, strict=True)))
            for i in range(size)
        ]
        state = "converged" if self.converged else "NOT converged"
        blocks = [
            f"Posterior of {self._stored.name}: {state}, "
            f"{n_chains} chains of {n_draws} draws, {self.divergences} divergences",
            aligned(("parameter", "mean", "error", "2.5%", "97.5%", "R-hat", "effective"), rows),
            "\n".join(self.notes),
        ]
        return "\n\n".join(filter(None, blocks))

    def _judged(self) -> list[str]:
        def named(chosen: np.ndarray) -> str:
            return listed(np.array(self._labels)[chosen].tolist())

        faults = []
        if names := named(~(self._r_hat <= _MOST_R_HAT)):
            faults.append(
                f"Do not trust these draws: the chains disagree on {names} (R-hat is up to "
                f"{self._r_hat.max():.3f}). Take more draws, or give priors."
            )
        if names := named(~(self._ess >= _LEAST_ESS)):
            faults.append(
                f"There are too few effective draws of {names} (down to {self._ess.min():.0f}, of "
                f"{_LEAST_ESS} needed): take more draws."
            )
        if self.divergences:
            faults.append(
                f"{self.divergences} trajectories diverged, so the draws may miss a part of the "
                "posterior: give priors or a longer warm-up."
            )
        return faults


def arviz() -> Any:
    """The library, without the notice of its next version that it prints each day."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return from_extra("arviz", "sample")


def _diagnosed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R̂ and the effective draws. A single chain is compared with itself."""
    library, each = arviz(), np.moveaxis(x, -1, 0)
    split = each if len(x) > 1 else each[..., : x.shape[1] // 2 * 2].reshape(len(each), 2, -1)
    with np.errstate(all="ignore"):
        r_hat = [float(library.rhat(draws)) for draws in split]
        return np.array(r_hat), np.array([float(library.ess(draws)) for draws in each])
