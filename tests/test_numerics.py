import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve as lapack

from jaxscat.core.phases import phases_of
from jaxscat.numerics.azimuth import Transfer
from jaxscat.numerics.krylov import krylov
from jaxscat.numerics.pade import pade_sum
from jaxscat.numerics.quadrature import pole_rule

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
    transfer = gap + slope * (1 + (1 if crossed else -1) * np.cos(PHI))
    f = np.polyval(numerator[::-1], transfer) / (0.5 + transfer) * (1.5 / (2 + transfer)) ** poles
    cutoff = 2.0 if poles else None
    found = Transfer(gap, slope, crossed).exchange(0.5, order, cutoff, poles, numerator)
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


def test_pade_sums_a_divergent_series():
    terms = (-3.0) ** np.arange(8) + 0.5 * 2.0 ** np.arange(8)
    assert error(pade_sum(jnp.asarray(terms)), 1 / 4 - 0.5) < 1e-10


def test_gmres_takes_over_where_the_short_recurrence_breaks_down():
    matrix = np.diag(np.arange(1.0, 7)) + 0.1j
    b = np.array([1, 1j, 0, 0, 0, 0])  # bᵀb = 0
    source = jnp.asarray(b).reshape(1, 1, 1, -1)
    found = krylov(lambda x: x - x @ matrix, jnp.ones(6), source, None, 1e-12, 40)
    assert found.residual < 1e-12
    assert error(found.x.ravel(), lapack(matrix, b)) < 1e-11


@given(st.permutations(range(30)), st.integers(1, 28))
def test_phases_are_continuous_in_any_order_and_step_over_a_failure(order, bad):
    momentum = np.array(order) + 1.0
    exact = 0.2 * momentum
    phase = np.where(momentum == bad + 1, exact + 1.7, exact)
    trusted = momentum != bad + 1
    found = phases_of({"S": np.sin(phase) * np.exp(1j * phase)}, momentum, trusted, {})["S"]
    assert error(found[trusted], exact[trusted]) < 1e-12
