"""Forces of two nucleons in coordinate space, and the electromagnetic ones beyond point charges."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from hypothesis import given, settings
from hypothesis import strategies as st
from under_jit import solve_in_jit

import jaxscat
from jaxscat import Grid, argonne_v18, local_operator_potential, solve
from jaxscat.core.kinematics import FINE_STRUCTURE
from jaxscat.numerics.arrays import pytree
from jaxscat.numerics.versions import enable_x64
from jaxscat.systems.nucleon_nucleon import electromagnetic
from jaxscat.systems.nucleon_nucleon.argonne import Argonne

ARGONNE, THETA = argonne_v18(), np.radians([8, 40, 90, 150])
PROGRAM = json.loads((Path(__file__).parent / "reference/argonne_potential.json").read_text())
PHOTONS = dict(
    zip(
        PROGRAM["electromagnetic"]["order"],
        np.array(PROGRAM["electromagnetic"]["values"]).T,
        strict=True,
    )
)
R = np.array(PROGRAM["r_fm"])
STRENGTHS = {
    "central": -45.0,
    "tensor": -30.0,
    "spin_orbit": 9.0,
    "l_squared": 3.0,
    "spin_orbit_squared": -2.0,
}


def soft(p, r, spin, isospin):
    shape = jnp.exp(-((r / 1.5) ** 2)) * (1 - 0.3 * isospin)
    return {name: v * shape * (r**2 if name == "tensor" else 1) for name, v in p.items()}


SOFT = local_operator_potential(soft, STRENGTHS, reach=9.0, scale=600.0)


@pytest.mark.parametrize("pair", ["pp", "np", "nn"])
def test_the_potential_is_that_of_the_authors_program(pair):
    for wave in PROGRAM["partial_waves"][pair].values():
        spin, j, ell = wave["S"], wave["J"], np.ravel(wave["L"])
        ell = ell if np.shape(wave["v"])[-1] == 1 else np.array([j - 1, j + 1])
        ls = np.diag(j * (j + 1) - ell * (ell + 1) - spin * (spin + 1)) / 2
        tensor = np.diag([{j: 4 * j + 2, j - 1: 2 - 2 * j, j + 1: -2 * j - 4}[x] for x in ell])
        tensor = spin * (tensor + 6 * (j * (j + 1)) ** 0.5 * (1 - np.eye(len(ell)))) / (2 * j + 1)
        v = ARGONNE.terms(R, spin, wave["T"], pair)
        charge = sum(PHOTONS.get(f"{name}_{pair}", 0) for name in ("C1", "DF", "C2", "VP"))
        terms = (
            (v["central"] + charge + (4 * spin - 3) * PHOTONS[f"sigma_{pair}"], np.eye(len(ell))),
            (v["tensor"] + PHOTONS[f"S12_{pair}"], tensor),
            (v["spin_orbit"] + PHOTONS[f"LS_{pair}"], ls),
            (v["l_squared"], np.diag(ell * (ell + 1))),
            (v["spin_orbit_squared"], ls @ ls),
        )
        assert abs(sum(np.multiply.outer(*term) for term in terms) - wave["v"]).max() < 1e-9


def test_the_electromagnetic_functions_are_too():
    v, e = electromagnetic.functions(R), electromagnetic
    moments = e.PROTON_MOMENT * e.NEUTRON_MOMENT / (e.PROTON_MASS * e.NEUTRON_MASS)
    found = {
        "C1_pp": v["form_factor"] + e.ALPHA * e.HBAR_C / R,
        "DF_pp": v["darwin_foldy"],
        "C2_pp": v["two_photons"],
        "C1_np": v["neutron_charge"],
        "sigma_np": moments * v["spin_spin"],
        "S12_np": moments * v["tensor"],
        "LS_np": v["spin_orbit_np"],
    }
    assert max(abs(value - PHOTONS[name]).max() for name, value in found.items()) < 1e-9
    # The program has the first terms of Uehling's function.
    assert np.allclose(v["vacuum_polarisation"], PHOTONS["VP_pp"], 1e-4, 0)


def test_the_deuteron_and_the_scattering_lengths():
    level = jaxscat.bound_states(ARGONNE, channel="I=0")
    found = level.probabilities["3D1"], level.quadrupole, level.asymptotic["3S1"], level.radius / 2
    found = *found, level.asymptotic["3D1"] / level.asymptotic["3S1"]
    assert np.allclose(np.ravel(found), [0.057599, 0.269673, 0.885056, 1.967364, 0.025045], 0, 1e-4)
    assert abs(level.energy[0] + 2.224574) < 1e-6
    expected = [("np", "1S0", -23.7319, 2.6973), ("np", "3S1", 5.4192, 1.7533)]
    for pair, wave, *values in (*expected, ("nn", "1S0", -18.4874, 2.8405)):
        own = jaxscat.threshold_parameters(ARGONNE, channel=pair, max_l=0)[wave]
        assert np.allclose([own.scattering_length, own.effective_range], values, 0, 3e-4)
    with pytest.raises(ValueError, match="holds for point charges"):
        jaxscat.threshold_parameters(ARGONNE, channel="pp")


@pytest.mark.parametrize(("pair", "tolerance"), [("pp", 1e-4), ("np", 5e-4)])
def test_the_reference_observables(reference, pair, tolerance):
    rows = (rows := reference("argonne_observables"))[rows["pair"] == pair]
    (t_lab, i), (theta, j) = (np.unique(rows[x], return_inverse=True) for x in ("t_lab", "theta"))
    solution, theta = solve(ARGONNE, t_lab=t_lab, channel=pair), np.radians(theta)
    assert np.allclose(solution.cross_section(theta)[i, j], rows["DSG"], tolerance, 0)
    for name in ("A_y", "D", "D_t", "A_yy", "A_xx", "A_zz"):
        column = "P" if name == "A_y" else name.replace("_", "").upper()
        assert np.allclose(solution.spin_observable(name, theta)[i, j], rows[column], 0, tolerance)
    if pair == "np":
        assert np.allclose(solution.total_cross_section()[i], rows["SGT"], tolerance, 0)
    else:
        phases = solve(ARGONNE, t_lab=[1, 10, 100, 350], channel=pair).phase_shifts()["1S0"]
        assert np.allclose(np.degrees(phases), [32.68253, 55.08983, 25.04608, -10.81805], 0, 2e-4)


@pytree
class WithPlainAlpha(Argonne):
    """The reference has α where two protons have α′ here."""

    def sommerfeld(self, at):
        return FINE_STRUCTURE * self.mass / (2 * at.momentum)


def test_the_correlation_of_two_protons(reference):
    table = reference("nucleon_correlations")
    force = WithPlainAlpha(**vars(argonne_v18(electromagnetic=False)))
    found = solve(jaxscat.femtoscopy(force, 1.2), momentum=table["k_MeV"], channel="pp")
    assert np.allclose(found.correlation(), table["pp_full"], 1e-4, 0)


@pytest.mark.parametrize(("pair", "method"), [("np", "krylov"), ("pp", "partial_waves")])
def test_the_march_meets_momentum_space_with_all_five_operators_and_the_photons(pair, method):
    model = local_operator_potential(soft, STRENGTHS, reach=9.0, scale=600.0, electromagnetic=True)
    marched, other = (
        solve_in_jit(model, t_lab=[20.0, 120], channel=pair, **options).nuclear_amplitude(THETA)
        for options in ({}, {"method": method, "grid": Grid(40, 12)})
    )
    assert error(other, marched) < 1e-4


@pytest.mark.filterwarnings("ignore:the grid")
def test_the_photons_move_a_chiral_force_as_they_move_argonnes():
    def shifts(make, **options):
        def phase(model):
            return solve_in_jit(model, t_lab=[5.0, 25], channel="pp", **options).phase_shifts()[
                "1S0"
            ]

        whole = make(electromagnetic=True)
        none = whole.with_parameters(dict.fromkeys(whole.parameters("electromagnetic.*"), 0))
        assert error(phase(none), phase(make(electromagnetic=False))) < 1e-5
        return phase(whole.with_parameters({"electromagnetic.structure": 0})) - phase(none)

    chiral = shifts(lambda **x: jaxscat.chiral("NLO", **x), method="partial_waves")
    assert np.allclose(chiral, shifts(argonne_v18), 0, np.radians(0.3))
    assert "electromagnetic.moments" not in jaxscat.bonn_b().parameters()


@settings(max_examples=10)
@given(st.lists(st.floats(-3, 3), min_size=5, max_size=5), st.floats(1, 200))
@pytest.mark.filterwarnings("ignore:the grid")
def test_any_real_force_conserves_flux(factors, t_lab):
    values = {name: x * v for (name, v), x in zip(STRENGTHS.items(), factors, strict=True)}
    solution = solve(SOFT.with_parameters(values), t_lab=t_lab, channel="np")
    assert np.isclose(solution.total_cross_section(), solution.integrated_cross_section(), 1e-6)


def test_wave_functions_and_matrices_of_coupled_waves():
    solution, r = solve(SOFT, momentum=120.0, channel="np"), 4e4
    k, rows = 120 / 197.3269804, solution.wave_function(r, THETA)
    scattered = rows - np.exp(1j * k * r * np.cos(THETA))[:, None, None] * np.eye(4)
    assert error(scattered * r * np.exp(-1j * k * r), solution.spin_matrix(THETA)) < 1e-3
    other = solve_in_jit(
        SOFT, momentum=120.0, channel="np", method="partial_waves", grid=Grid(40, 12)
    )
    assert error(solution.wave_function(1.3, THETA), other.wave_function(1.3, THETA)) < 1e-3
    mass = SOFT.nucleon_mass
    t = jaxscat.wave_matrices(SOFT, "3S1", [120.0], energy=120**2 / mass, channel="np").t
    expected = [solution.partial_waves()[name] for name in ("3S1", "3D1")]
    assert error(-np.pi / 2 * mass * 120 * np.diag(t[..., 0, 0]), np.array(expected)) < 1e-5


@pytest.mark.filterwarnings("ignore:jaxscat is running in float32", "ignore:the grid")
def test_single_precision():
    expected = solve(ARGONNE, t_lab=[1.0, 300], channel="pp").cross_section(THETA)
    with enable_x64(False):
        found = solve(argonne_v18(), t_lab=[1.0, 300], channel="pp").cross_section(THETA)
    assert np.allclose(found, expected, 2e-3)


def test_a_levels_slopes_by_hellmann_and_feynman():
    def level(tensor):
        found = jaxscat.bound_states(SOFT.with_parameters({"tensor": tensor}), channel="I=0")
        return found.energy[0], found

    (_, found), slope = jax.value_and_grad(level, has_aux=True)(-30.0)
    r = np.linspace(0, 9, 901)
    s, d = (found.wave_function(r)[name][0] for name in ("3S1", "3D1"))
    expected = np.trapezoid((32**0.5 * s * d - 2 * d**2) * r**2 * np.exp(-((r / 1.5) ** 2)), r)
    assert np.isclose(slope, expected, 1e-5)


def test_the_deuterons_slopes_meet_differences():
    def level(step):
        own = {"strengths.triplet_even.central.P": 2605.0 + step}
        found = jaxscat.bound_states(ARGONNE.with_parameters(own), channel="np")
        return jnp.stack([found.energy[0], found.quadrupole[0]])

    both = jax.jit(lambda step: jax.jvp(level, (step,), (1.0,)))
    for step in (0.0, 7.0, -20.0, 31.0):
        expected = np.subtract(both(step + 1e-2)[0], both(step - 1e-2)[0]) / 2e-2
        assert np.allclose(both(step)[1], expected, 1e-5, 0)


def test_a_force_by_channel_and_bad_ones():
    def by_pair(_, r, spin, isospin, channel):
        return ARGONNE.terms(r, spin, isospin, channel)

    masses = {name: ARGONNE.parameters()[name] for name in ("nucleon_mass", "mass_difference")}
    own = local_operator_potential(by_pair, **masses, electromagnetic=True)
    found, expected = (
        solve_in_jit(x, t_lab=100.0, channel="nn").amplitude(THETA) for x in (own, ARGONNE)
    )
    assert error(found, expected) < 1e-5
    for function, message in (
        (lambda *_: {"tensors": 1.0}, "did you mean 'tensor'.*central, tensor, spin_orbit, l_sq"),
        (lambda *_: 1.0, "return a dict"),
    ):
        with pytest.raises(ValueError, match=message):
            solve(local_operator_potential(function), t_lab=1.0)
    with pytest.raises(TypeError, match="True or False"):
        argonne_v18(electromagnetic="all")
    with pytest.raises(ValueError, match="no spin 1 with isospin 0"):
        ARGONNE.terms(1.0, 1, 0, "pp")
