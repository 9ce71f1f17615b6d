import explicit as x
import jax
import numpy as np
import pytest
from explicit import error
from under_jit import answer, solve_in_jit

from jaxscat import Grid, bound_states, covariant_nucleon_exchange, scalar_ladder, solve
from jaxscat.numerics.arrays import pytree
from jaxscat.systems.bethe_salpeter.pion_nucleon import CovariantNucleonExchange
from jaxscat.systems.pion_nucleon.nucleon_exchange import NucleonExchange

THETA = np.linspace(0, np.pi, 7)
MOMENTA = np.array([0.1, 0.3, 0.5, 0.7])


@pytest.mark.heavy
def test_ladder_bound_states(reference):
    energy = jax.jit(lambda model: bound_states(model).energy[0])
    for exchange_mass, binding, alpha in reference("ladder_bound_states"):
        # The table gives α for a binding energy. Its error of 0.1% must bracket that.
        low, high = (energy(scalar_ladder(alpha * f, 1, exchange_mass)) for f in (0.999, 1.001))
        assert high < -binding < low


@pytest.mark.heavy
def test_ladder_phase_shifts_unitarity_and_partial_waves(reference):
    solution = solve(scalar_ladder(1.2, 1, 0.5), momentum=MOMENTA)
    expected = reference("ladder_phase_shifts")["delta_deg"].reshape(-1, 2)
    found = np.degrees(list(solution.phase_shifts(2).values())).T
    assert np.abs(found - expected).max() < 0.05
    assert np.allclose(solution.total_cross_section(), solution.integrated_cross_section(), 1e-4, 0)
    waves = solve_in_jit(scalar_ladder(1.2, 1, 0.5), momentum=0.3, method="partial_waves")
    assert error(solution.amplitude(THETA)[1], waves.amplitude(THETA)) < 1e-4


@pytest.mark.heavy
def test_unequal_masses_are_unitary_and_can_be_exchanged():
    first, second = (
        solve_in_jit(scalar_ladder(1.0, a, 0.5, target_mass=b), momentum=0.3)
        for a, b in ((1, 3), (3, 1))
    )
    assert error(first.amplitude(THETA), second.amplitude(THETA)) < 1e-6
    assert error(first.total_cross_section(), first.integrated_cross_section()) < 1e-4


@pytest.mark.heavy
def test_the_bound_states_mass_is_lorentz_invariant():
    model = scalar_ladder(3.251, 1, 0.5, target_mass=1.5)
    options = {"total_momentum": [0.0, 0.4], "grid": Grid(16, 6)}
    energies = answer(lambda model: bound_states(model, **options).energy, model)
    assert energies[0] < -0.1 and error(*energies) < 1e-3


def test_pion_nucleon_is_unitary_and_agrees_with_partial_waves():
    solution = solve(covariant_nucleon_exchange(), t_lab=120.0)
    waves = solve_in_jit(covariant_nucleon_exchange(), t_lab=120.0, method="partial_waves")
    assert error(solution.amplitude(THETA), waves.amplitude(THETA)) < 1e-4
    assert error(solution.total_cross_section(), solution.integrated_cross_section()) < 1e-4
    with pytest.raises(ValueError, match="no two free particles at one time"):
        solution.wave_function(1.0, 1.0)


def test_an_instantaneous_potential_gives_the_salpeter_equation():
    @pytree
    class Salpeter(NucleonExchange):
        potential = CovariantNucleonExchange.potential

    three = solve_in_jit(Salpeter(13.17, 800.0, None, x.M, x.MU), t_lab=120.0, grid=Grid(48, 8))
    four = solve_in_jit(
        covariant_nucleon_exchange(instantaneous=True), t_lab=120.0, grid=Grid(48, 8, n_q0=5)
    )
    assert error(four.amplitude(THETA), three.amplitude(THETA)) < 1e-5


@pytest.mark.parametrize(
    ("model", "energy", "message"),
    [
        (scalar_ladder(1.2, 1, 0.5), {"w": 2.5}, r"keep W < both masses \+ exchange_mass = 2.5"),
        (covariant_nucleon_exchange(), {"t_lab": 170}, r"nucleon_mass \+ 2 pion_mass = 1214.997"),
        (covariant_nucleon_exchange(cutoff=200), {"t_lab": 150}, r"nucleon_mass \+ cutoff"),
    ],
)
def test_outside_the_valid_range_the_error_names_the_bound(model, energy, message):
    with pytest.raises(ValueError, match=message):
        solve(model, **energy)
