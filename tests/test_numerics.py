import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from explicit import error
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.tree_util import Partial
from scipy.linalg import solve as lapack
from scipy.special import dawsn

from jaxscat.core.phases import phases_of
from jaxscat.numerics.angular import polar_harmonic
from jaxscat.numerics.arrays import log, sqrt
from jaxscat.numerics.azimuth import Transfer, partial_fractions
from jaxscat.numerics.contraction import contract
from jaxscat.numerics.krylov import Equation, krylov
from jaxscat.numerics.pade import pade_sum
from jaxscat.numerics.quadrature import gauss, n_shared, pole_rule, shared_rule
from jaxscat.numerics.rational import Rational

PHI = 2 * np.pi * np.arange(512) / 512


@given(
    gap=st.floats(0, 3),
    slope=st.floats(0, 3),
    crossed=st.booleans(),
    order=st.integers(-5, 5),
    poles=st.integers(0, 4),
    numerator=st.lists(st.floats(-1, 1), min_size=1, max_size=6),
)
def test_closed_azimuthal_integrals_equal_numerical_ones(
    gap, slope, crossed, order, poles, numerator
):
    numerator = numerator[: poles + 2]  # The exchange must not grow.
    transfer = gap + slope * (1 + (1 if crossed else -1) * np.cos(PHI))
    f = np.polyval(numerator[::-1], transfer) / (0.5 + transfer) * (1.5 / (2 + transfer)) ** poles
    parts = partial_fractions(
        np.array([0.5]), np.array([2.0]), np.array([poles]), len(numerator) - 1
    )
    harmonics = Transfer(gap, slope, crossed).power(parts.shift, parts.poles, np.array(order))
    found = harmonics @ parts.weights @ np.array(numerator)
    assert abs(found - np.mean(f * np.cos(order * PHI))) < 1e-11 * (1 + np.abs(f).max())


@pytest.mark.parametrize("pole", [0.01, 0.7, 3.0, 0.7 - 0.2j])
def test_principal_value_and_residue_give_the_exact_loop(pole):
    q, weights = pole_rule(64, pole, 1.0)
    assert error((weights / (1 + q**2) ** 2).sum(), -np.pi / (4 * (1 - 1j * pole) ** 2)) < 1e-9


def test_a_finite_tail_keeps_the_principal_value():
    values = [
        (w * jnp.exp(-(q**2))).sum() for q, w in (pole_rule(80, 0.7, 1.0, r) for r in (None, 9.0))
    ]
    assert error(*values) < 1e-10


@given(st.floats(-12, 12), st.floats(-np.pi, np.pi) | st.sampled_from([0, 1e-17, np.pi - 1e-9]))
def test_the_unguarded_root_and_logarithm_are_the_principal_ones(exponent, angle):
    z = jnp.asarray(10**exponent * np.exp(1j * angle))
    root, slope = jax.jvp(sqrt, (z,), (z,))
    # Each part keeps its own digits, which a complex step relies on.
    assert np.allclose([root.real, root.imag], [np.sqrt(z).real, np.sqrt(z).imag], 1e-14, 1e-290)
    assert error(slope, np.sqrt(z) / 2) < 1e-14 and abs(log(z) - np.log(z)) < 1e-14


def test_pade_sums_a_divergent_series():
    terms = (-3.0) ** np.arange(8) + 0.5 * 2.0 ** np.arange(8)
    assert error(pade_sum(jnp.asarray(terms)), 1 / 4 - 0.5) < 1e-10


def equation_of(v, weights, source):
    return Equation(Partial(lambda x: x @ v.T), weights, source)


def test_gmres_takes_over_where_the_short_recurrence_breaks_down():
    matrix = np.diag(np.arange(1.0, 7)) + 0.1j
    b = np.array([1, 1j, 0, 0, 0, 0])  # bᵀb = 0
    source = jnp.asarray(b).reshape(1, 1, 1, -1)
    found = krylov(equation_of(np.eye(6) - matrix, jnp.ones(6), source), None, False, 1e-12, 40)
    assert found.residual < 1e-12
    assert error(found.x.ravel(), lapack(matrix, b)) < 1e-11


@given(st.floats(-7, 7), st.floats(0.01, 0.99))
def test_a_phase_lies_within_pi_above_its_lowest_value(lowest, share):
    phase = lowest + np.pi * share
    found = phases_of({"S": np.sin(phase) * np.exp(1j * phase)}, {"S": lowest})["S"]
    assert abs(found - phase) < 1e-12


@pytest.mark.parametrize("reach", [None, 30.0])
@given(pole=st.floats(1e-6, 1.6) | st.sampled_from(list(2 * gauss(n_shared(64))[0][:36])))
def test_shared_nodes_give_the_loop_of_the_poles_own(pole, reach):
    def loop(q, weights):
        return (weights * jnp.exp(-(q**2))).sum()

    q, _, weights, _ = shared_rule(64, pole, 2.0, 1.0, reach)
    exact = np.pi**0.5 * (pole * dawsn(pole) - 0.5) - 0.5j * np.pi * pole * np.exp(-(pole**2))
    assert error(loop(q, weights), exact) < 1e-10


@pytest.mark.parametrize("symmetric", [True, False])
def test_only_a_symmetric_potential_is_spared_gmres(symmetric, monkeypatch):
    random = np.random.default_rng(0)
    v, weights = 0.1 * random.normal(size=(20, 20)), random.normal(size=20) + 0.3j
    v, source = v + symmetric * v.T, jnp.ones((1, 1, 1, 20), complex)
    found = krylov(equation_of(v, weights, source), None, False, 1e-11, 100)
    assert error(found.x.ravel(), lapack(np.eye(20) - v * weights, np.ones(20))) < 1e-9
    assert found.steps < 30

    def give_up(system, progress, target, budget):
        return progress._replace(steps=budget.astype(np.int32))

    monkeypatch.setattr("jaxscat.numerics.krylov._gmres", give_up)
    found = krylov(equation_of(v, weights, source), None, False, 1e-11, 100)
    assert (found.residual < 1e-11) == symmetric


def test_rational_interpolation_finds_poles_next_to_its_nodes():
    def function(z):
        return np.stack([np.cos(z) / (z - 1.5 + 0.01j), 1 / (z - 2.1 + 0.02j) + z, np.exp(z)], 1)

    nodes, z = 2 - np.cos(np.linspace(0, np.pi, 32)), np.linspace(1, 3, 101)
    samples = function(nodes)
    samples[7] = np.nan
    found = Rational.through(jnp.asarray(nodes), samples, np.ones(32, bool))
    found = jax.vmap(found.at)(z)
    assert error(found, function(z)) < 1e-8


@given(st.lists(st.sampled_from([1, 2, 5, 19]), min_size=4, max_size=4))
@settings(max_examples=6)
def test_a_contraction_is_an_einsum_under_every_transformation(lengths):
    random, (i, j, k, n) = np.random.default_rng(0), lengths
    operands = random.normal(size=(3, i, j, n)), random.normal(size=(j, k, n)) + 1j

    def transformed(product):
        def loss(a, b):
            return (abs(jax.vmap(product, (0, None))(a, b)) ** 2).sum()

        return jax.jit(lambda *x: jax.jvp(jax.grad(loss, (0, 1)), x, x))(*operands)

    found = transformed(lambda a, b: contract("i j n, j k n -> k i n", a, b))
    expected = transformed(lambda a, b: jnp.einsum("ijn,jkn->kin", a, b))
    assert max(jax.tree.leaves(jax.tree.map(error, found, expected))) < 1e-12


@pytest.mark.parametrize("order", [0, 1, -1, 2, -3])
def test_spherical_harmonics_of_high_degree(order):
    theta = np.array([0.0, 0.01, 1.0, 2.9])
    expected = [float(mpmath.spherharm(700, order, x, 0, maxprec=20000).real) for x in theta]
    assert np.allclose(np.ravel(polar_harmonic(700, order, theta)), expected, 1e-9, 1e-10)
