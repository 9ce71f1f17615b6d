"""The chiral potentials, and two protons."""

import explicit as x
import jax
import numpy as np
import pytest
from explicit import HBAR_C, error
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, bonn_b, chiral, solve

OPERATORS = ("central", "spin_spin", "spin_orbit", "tensor", "tensor_k")
T_LAB = np.array([1.0, 5, 10, 25, 50, 100, 150, 200, 300])


def worst_phase(solution, table):
    """In degrees, over all rows of a reference table."""
    found = solution.phase_shifts(5)
    rows = np.searchsorted(T_LAB, table["t_lab_mev"])
    phases = [np.asarray(found[wave])[row] for wave, row in zip(table["wave"], rows, strict=True)]
    return np.abs(np.degrees(phases) - table["delta_deg"]).max()


def test_every_order_and_pair_in_operator_form(reference):
    table = reference("chiral_operator_values")
    keys = ["potential", "pair", "isospin", "p_out_mev", "p_in_mev", "theta_deg"]
    for key in np.unique(table[keys]):
        order, pair, isospin, p, q, theta = key
        model = chiral(order).in_channel(pair)
        found = model.coefficients(isospin)(x.vector(p, np.radians(theta)), x.vector(q, 0))
        expected = [table[name][table[keys] == key].sum() for name in OPERATORS]
        assert np.allclose([found[name] for name in OPERATORS], expected, 1e-8, 0), key


def test_np_phase_shifts(reference):
    table = reference("chiral_phase_shifts")
    # NLO's 3S1 has turned negative at 300 MeV. The table has it 180° higher, and so −E1.
    table = table[table["potential"] == "NLO"]
    last = table["t_lab_mev"] == 300
    table["delta_deg"][last & (table["wave"] == "3S1")] -= 180
    table["delta_deg"][last & (table["wave"] == "E1")] *= -1
    assert worst_phase(solve_in_jit(chiral("NLO"), t_lab=T_LAB), table) < 0.02


@pytest.mark.parametrize(
    ("model", "name", "options", "tolerance"),
    [
        (bonn_b(), "BonnB", {}, 0.02),
        (chiral("N2LO"), "N2LO", {"method": "partial_waves", "grid": Grid(32, 8)}, 0.001),
    ],
    ids=["bonn_b", "N2LO"],
)
def test_pp_phase_shifts_and_motts_cross_section(reference, model, name, options, tolerance):
    table = reference("pp_phase_shifts")
    table = table[(table["potential"] == name) & (table["coulomb"] == "alpha_prime")]
    solution = solve(model, t_lab=[*T_LAB, 0.005], channel="pp", **options)
    assert worst_phase(solution, table) < tolerance and solution.error[:-1].max() < 0.01
    # At 5 keV the barrier keeps the protons apart.
    k, theta = solution.momentum[-1] / HBAR_C, np.array([0.4, 1.0, np.pi / 2])
    eta = 1 / 137.035999 / np.sqrt(2 * 0.005 / 938.6)
    sin, cos = np.sin(theta / 2) ** 2, np.cos(theta / 2) ** 2
    mott = 1 / sin**2 + 1 / cos**2 - np.cos(eta * np.log(sin / cos)) / (sin * cos)
    assert np.allclose(solution.cross_section(theta)[-1], 10 * (eta / (2 * k)) ** 2 * mott, 2e-3, 0)
    with pytest.raises(ValueError, match="total cross section does not exist"):
        solution.total_cross_section()


def test_the_protons_scattering_length():
    def lengths(model):
        options = {"channel": "pp", "grid": Grid(24, 2), "method": "partial_waves"}
        return jaxscat.threshold_parameters(model, max_l=0, **options)["1S0"][:2]

    length, effective_range = jax.jit(lengths)(chiral("N2LO"))
    # The potential was fitted to the measured −7.82 fm, of which 0.005 is vacuum polarisation.
    assert error(length, -7.817) < 2e-3 and 2.6 < effective_range < 2.85


def test_measured_pp_observables_where_the_two_forces_interfere(shared_data):
    file = shared_data / "nucleon_nucleon" / "granada_database.dat"
    sets = jaxscat.read_data(file, channel="pp", observable=["cross_section", "polarisation"])
    chosen = [
        max((d for d in sets if d.observable == name and 9 < d.energy.min() < 60), key=len)
        for name in ("cross_section", "polarisation")
    ]
    misses = jaxscat.residuals(chiral(), chosen, grid=Grid(16, 6), method="partial_waves")
    assert np.mean(misses**2) < 5


def test_the_deuteron_on_the_default_grid():
    """It was fitted as κ²/M = 2.224575 MeV."""
    kappa = jaxscat.bound_states(jaxscat.chiral("N2LO"), channel="I=0").momentum[0]
    assert abs(kappa**2 / 938.9183 - 2.224575) < 1e-4
