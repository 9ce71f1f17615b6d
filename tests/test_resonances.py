"""`coupled_meson_exchange`: its resonances' Born terms, its unitarity and its defaults."""

import explicit as x
import jax
import numpy as np
import pytest
from explicit import GAMMA, GAMMA_5, ONE, M, error
from test_meson_exchange import spin_three_halves

from jaxscat import Grid, coupled_meson_exchange, meson_exchange, read_data, solve, terms
from jaxscat.core.kinematics import Kinematics
from jaxscat.equations.mesh import Points

MODEL = coupled_meson_exchange()
WAVES = ["S11", "S31", "P11", "P13", "P31", "P33", "D13", "D15", "D33", "D35", "F15", "F37"]
POSITIVE, MASS = (ONE + GAMMA[0]) / 2, 1650.0


def at_rest(spin, q_out, q_in):
    """The line of a resonance at rest, with positive energy and the mesons' momenta attached."""
    if spin == 0.5:
        return POSITIVE / 2
    if spin == 1.5:
        total, mass = np.array([1.0, 0, 0, 0]), 2.0
        line = spin_three_halves(np.append(0, q_out), total, np.append(0, q_in), mass)
        return -1.5 * mass**2 * (mass - 1) * POSITIVE @ line @ POSITIVE / 500**2
    # 3 P₂ − iσ·n P₂′, as the projector on L = 2 and J = 5/2 has it.
    overlap, sizes = q_out @ q_in, (q_out @ q_out) * (q_in @ q_in)
    upper = 1.5 * (3 * overlap**2 - sizes) * np.eye(2) - 3j * overlap * x.sigma(
        np.cross(q_out, q_in)
    )
    return np.kron(np.diag([1, 0]), upper) / 2 / 500**4


@pytest.mark.parametrize("wave", ["S11", "P11", "P13", "D13", "D15"])
def test_each_resonance_against_explicit_dirac_matrices(wave):
    term = terms.Resonance(wave=wave, mass=MASS, cutoff=900.0, pi_n=0.7, eta_n=-0.4, sigma_n=1.3)
    model = coupled_meson_exchange(**dict.fromkeys(MODEL.terms) | {"only": term})
    k, out, into, spin = 450.0, (420.0, 0.7), (910.0, 2.1), int(wave[2]) / 2
    w, ell = np.hypot(k, M) + np.hypot(k, x.MU), "SPD".index(wave[0])

    @jax.jit
    def born(k):
        problem = model.problem(Kinematics(k), Grid(4, 2), 0.5)
        return problem.potential.matrix(
            Points.product(*out), Points.product(*into), problem.sectors
        )

    found = born(k).reshape(4, 2, 4, 2)

    def vertex(pair, q):
        orbital = 2 * spin - ell if pair == 2 else ell
        factor = (0.7, -0.4, 1.3)[pair] / (1 + q**2 / 900**2) ** (2 + orbital / 2)
        return factor * (GAMMA_5 * 2 * M / 500 if orbital > spin else ONE), orbital > spin

    for final, initial in np.ndindex(3, 3):
        (left, _), (right, has_gamma_5) = vertex(final, out[0]), vertex(initial, into[0])

        def operator(p_out, _, p_in, __, left=left, right=(-1) ** has_gamma_5 * right):
            return left @ at_rest(spin, p_out[1:], p_in[1:]) @ right / (w - MASS)

        expected = x.harmonic(operator, k, out, into, 0.5, 12)[:2, :2]
        assert error(found[final, :, initial], expected) < 1e-10


def test_the_defaults_describe_said_and_conserve_the_flux(shared_data):
    folder, settings = shared_data / "pion_nucleon" / "said_by_momentum", {"energy_unit": "MeV"}
    files = [folder / f"SAID_PiN_{'SPDF'.index(wave[0])}{wave[1:]}.txt" for wave in WAVES]
    sets = [read_data(file, energy="p_lab", amplitudes=True, **settings)[0] for file in files]
    sets = [data[data.energy <= 850][::2] for data in sets]
    solution = solve(MODEL, p_lab=sets[0].energy, channel="pi- p", grid=Grid(20, 6))
    found, is_low = solution.partial_waves(4), sets[0].energy < 416
    for data in sets:
        ours = found[data.observable]
        assert np.sqrt(np.mean(abs(ours - data.values) ** 2)) < 0.02, data.name
        turn = np.angle((1 + 2j * ours) / (1 + 2j * data.values), deg=True) / 2
        assert data.name[0] in "DF" or abs(turn[is_low]).max() < 0.5, data.name
    # Each isospin loses 1 − η² of its flux, and S11 alone makes η mesons.
    eta = np.asarray(solution.to("eta n").total_cross_section())
    most = (
        20 * np.pi / 3 * (x.HBAR_C / solution.momentum) ** 2 * (1 - abs(1 + 2j * found["S11"]) ** 2)
    )
    assert (
        np.array_equal(eta > 0, solution.w > 1486.8) and eta.max() > 2 and (eta < most + 1e-6).all()
    )


def test_the_total_cross_section_at_the_end_of_the_fit():
    with pytest.warns(RuntimeWarning, match="up to w = 1600 MeV, and is an extrapolation at 1650"):
        solution = solve(MODEL, w=[1600.0, 1650.0], channel="pi- p", grid=Grid(20, 6))
    assert abs(solution.total_cross_section()[0] / 38.45 - 1) < 0.07  # Carter et al., 1968


def test_a_resonance_is_checked():
    given = {"mass": 1600.0, "cutoff": 900.0, "pi_n": 1.0}
    with pytest.raises(ValueError, match='as in "D13"'):
        terms.Resonance(wave="S13", **given)
    with pytest.raises(ValueError, match="isospin 3/2"):
        terms.Resonance(wave="P33", eta_n=1.0, **given)
    with pytest.raises(TypeError, match="give it to coupled_meson_exchange"):
        solve(meson_exchange(extra=terms.Resonance(wave="P33", **given)), t_lab=100.0)
