"""Each system at seeded random parameters: its derivatives, and its path on an accelerator."""

import re

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from under_jit import answer

import jaxscat
from jaxscat import Grid, terms
from jaxscat.gamma import ONE

PAIRS = {"a": (900, 900), "b": (990, 900)}
RESONANCES_ALONE = dict.fromkeys(["nucleon", "crossed_nucleon", "crossed_delta", "rho", "sigma"])
NUCLEON_ALONE = dict.fromkeys(
    ["crossed_nucleon", "delta", "crossed_delta", "roper", "rho", "sigma"]
)


# A user's potentials need not be the same when read backwards, and these are not.
def well(depth, q_out, q_in):
    return depth * jnp.exp(-((q_out - q_in) ** 2).sum() / 400**2 - (q_in @ q_in) / 900**2)


def contact(strength, p_out, k_out, p_in, k_in):
    return ONE * well(strength, p_out[1:], p_in[1:])


def operators(p, q_out, q_in):
    return {name: well(value, q_out, q_in) for name, value in p.items()}


def lopsided_spins(depth, q_out, q_in):
    """Between the spins 1 and 0."""
    across = jnp.cross(q_out, q_in) @ jaxscat.spin.transition(1, 0)[..., 0] * 1e-4j
    matrix = jnp.block([[jnp.eye(3), across[:, None]], [0.4 * across.conj(), jnp.ones(1)]])
    return matrix * well(depth, q_out, q_in)


class Lopsided(terms.Term):
    strength: float

    def diagram(self, legs):
        return terms.Diagram(self.strength * legs.isospin(-2, 1) * (3 * legs.k - legs.k_out))


SYSTEMS = [
    jaxscat.nucleon_exchange(),
    jaxscat.meson_exchange(**NUCLEON_ALONE, own=Lopsided(strength=3e-5, cutoff=600.0)),
    jaxscat.photoproduction(jaxscat.meson_exchange()),
    jaxscat.bonn_b(),
    jaxscat.chiral("NLO"),
    jaxscat.operator_potential(operators, {"central": -3e-5, "tensor": 1e-10}),
    jaxscat.argonne_v18(separate_couplings=True),
    jaxscat.matrix_potential(
        {"3S1": 1e-6 * np.cos(np.arange(256)).reshape(16, 16)}, range(0, 800, 100)
    ),
    jaxscat.nuclear_matter(jaxscat.scalar_potential(well, -1e-7), 266.0),
    jaxscat.malfliet_tjon(charges=(1, 2)),
    jaxscat.dirac_potential(contact, 1e-3),
    jaxscat.coupled_channels(well, -1e-7 * np.array([[2, 1], [0.4, 2]]), pairs=PAIRS),
    jaxscat.coupled_channels(
        lopsided_spins, -1e-7, pairs=PAIRS, spins={"a": (1, 0)}, charges={"b": (1, 2)}
    ),
    jaxscat.femtoscopy(jaxscat.malfliet_tjon(charges=(1, 1)), 1.2, share=0.8),
    jaxscat.femtoscopy(jaxscat.koning_delaroche("n", 40, 20), 3.0),
    jaxscat.coupled_meson_exchange(**RESONANCES_ALONE),
    jaxscat.koning_delaroche("p", 40, 20),
    jaxscat.scalar_ladder(1.0, 900.0, 500.0),
    jaxscat.covariant_nucleon_exchange(),
]
# One for each way through a sweep: own kernels, a shared one, several channels, and no kernel.
ON_BOTH_PATHS = "nucleon_exchange", "malfliet_tjon", "coupled_channels", "koning_delaroche"


@pytest.mark.parametrize("model", SYSTEMS, ids=lambda model: model.name)
@pytest.mark.filterwarnings("ignore:the grid")
def test_derivatives_meet_differences_and_lower_for_cuda(model, accelerator, monkeypatch):
    monkeypatch.setenv("JAXSCAT_MEMORY_GIB", "32")  # Room for all the energies at once.
    random, momentum = np.random.default_rng(22), np.linspace(50, 150, 53)
    own = {k: v for k, v in model.parameters().items() if v is not None}
    if model.name == "nuclear_matter":  # Its masses must stay equal.
        own = {name: value for name, value in own.items() if "mass" not in name}
    start, way = (
        {k: v * random.uniform(*ends, np.shape(v)) for k, v in own.items()}
        for ends in ((0.98, 1.02), (-1, 1))
    )

    own_channel = {"channel": "pp"} if model.name == "argonne_v18" else {}

    def sweep(step):
        changed = model.with_parameters({k: start[k] + step * way[k] for k in own})
        solution = jaxscat.solve(changed, momentum=momentum, grid=Grid(10, 2), **own_channel)
        return solution.observable(next(iter(solution.observables)), 1.0)

    @jax.jit
    def wide(step):
        """Reverse mode is the transpose of `push`, so few systems need to compile both."""
        found, push = jax.linearize(sweep, step)
        forward, (reverse,) = push(1.0), jax.linear_transpose(push, 0.0)(weights)
        return found, reverse, forward if on_both_paths else None

    weights, on_both_paths = random.normal(size=53), model.name in ON_BOTH_PATHS
    narrow = answer(sweep, 0.0) if on_both_paths else None
    accelerator()
    found, reverse, forward = jax.device_get(wide(0.0))
    slopes = np.subtract(*jax.device_get([wide(step)[0] for step in (1e-5, -1e-5)])) / 2e-5
    assert abs(reverse - weights @ slopes) < 1e-5 * abs(slopes).max()
    if on_both_paths:
        assert error(found, narrow) < 1e-8 and error(forward, slopes) < 1e-5
        assert abs(reverse - weights @ forward) < 1e-8 * abs(forward).sum()
    text = jax.export.export(wide, platforms=["cuda"])(0.0).mlir_module()
    assert not re.search(r"custom_call @\w*(callback|lapack)|infeed|outfeed", text)
    assert re.search(r"stablehlo\.while.*tensor<53x\S*complex", text)


def test_the_bare_nucleon_of_a_lopsided_or_complex_term():
    class Mirrored(Lopsided):
        def diagram(self, legs):
            return terms.Diagram(self.strength * legs.isospin(-2, 1) * (3 * legs.k_out - legs.k))

    def bare(kind, strength):
        model = jaxscat.meson_exchange(**NUCLEON_ALONE, own=kind(strength=strength, cutoff=600.0))
        return np.array(model.bare_nucleon(Grid(12, 2)))

    # V and its transpose have the same pole and residue, and both are analytic in a strength.
    assert error(bare(Mirrored, 3e-5), bare(Lopsided, 3e-5)) < 1e-10
    slope = (bare(Lopsided, 3.001e-5) - bare(Lopsided, 2.999e-5)) / 2e-8
    stepped = bare(Lopsided, 3e-5 + 1e-8j)
    assert np.allclose(stepped, bare(Lopsided, 3e-5) + 1e-8j * slope, 1e-6, 0)
    assert np.allclose(stepped.imag, 1e-8 * slope, 1e-4, 0)
