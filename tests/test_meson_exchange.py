import dataclasses

import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import GAMMA, GAMMA_5, METRIC, MU, ONE, G, M, dot, error, slash

import jaxscat
from jaxscat import Grid, coupled_meson_exchange, meson_exchange, solve, terms
from jaxscat.core.inputs import checked_method, checked_model
from jaxscat.core.kinematics import Kinematics
from jaxscat.equations import reduced
from jaxscat.equations.mesh import Points
from jaxscat.equations.scattering import solved_on_mesh
from jaxscat.equations.states import Sectors
from jaxscat.systems.meson_exchange.coupled import _FOR_DRESSING
from jaxscat.systems.meson_exchange.potential import summed_terms
from jaxscat.systems.pion_nucleon.frame import DIRAC_STATES, Frame

T_LAB = np.array([50.0, 150.0, 300.0])


def spin_half(left, p, right, mass):
    return (
        -slash(left)
        @ GAMMA_5
        @ (slash(p) + mass * ONE)
        @ slash(right)
        @ GAMMA_5
        / (mass**2 - dot(p, p))
    )


def spin_three_halves(left, p, right, mass):
    projector = np.array(
        [
            [
                (a == b) * METRIC[a] * ONE
                - GAMMA[a] @ GAMMA[b] / 3
                - (slash(p) @ GAMMA[a] * p[b] + p[a] * GAMMA[b] @ slash(p)) / (3 * dot(p, p))
                for b in range(4)
            ]
            for a in range(4)
        ]
    )
    contracted = np.einsum("a,abij,b->ij", METRIC * left, projector, METRIC * right)
    return (slash(p) + mass * ONE) @ contracted * dot(p, p) / mass**2 / (mass**2 - dot(p, p))


def rho(p_out, k_out, p, k):
    q, total = p_out - p, slash(k + k_out)
    return (
        36 * (total + 3.7 / (4 * M) * (slash(q) @ total - total @ slash(q))) / (775**2 - dot(q, q))
    )


def sigma(p_out, k_out, p, k):
    return -(5 * MU + 9 * dot(k, k_out) / MU) * ONE / (600**2 - dot(p_out - p, p_out - p))


# The term, its factors for I = 1/2 and 3/2, and its operator.
TERMS = {
    "nucleon": (
        terms.Nucleon(cutoff=800.0),
        (3, 0),
        lambda _, o, p, k: (G / 2 / M) ** 2 * spin_half(o, p + k, k, M),
    ),
    "crossed_nucleon": (
        terms.CrossedNucleon(cutoff=800.0),
        (-1, 2),
        lambda _, o, p, k: (G / 2 / M) ** 2 * spin_half(k, p - o, o, M),
    ),
    "roper": (
        terms.Roper(coupling=5.0, mass=1600.0, cutoff=800.0),
        (3, 0),
        lambda _, o, p, k: (2.5 / M) ** 2 * spin_half(o, p + k, k, 1600),
    ),
    "delta": (
        terms.Delta(coupling=2.0, mass=1400.0, cutoff=800.0),
        (0, 1),
        lambda _, o, p, k: (2 / MU) ** 2 * spin_three_halves(o, p + k, k, 1400),
    ),
    "crossed_delta": (
        terms.CrossedDelta(coupling=2.0, mass=1232.0, cutoff=800.0),
        (4 / 3, 1 / 3),
        lambda _, o, p, k: (2 / MU) ** 2 * spin_three_halves(k, p - o, o, 1232),
    ),
    "rho": (terms.Rho(coupling=6.0, kappa=3.7, mass=775.0, cutoff=800.0), (-1, 0.5), rho),
    "sigma": (terms.Sigma(scalar=5.0, derivative=9.0, mass=600.0, cutoff=800.0), (1, 1), sigma),
}


def kernel(name, k, isospin, out, into, sector):
    @jaxscat.numerics.xla.compiled()
    def matrix(isospins):
        potential = summed_terms([TERMS[name][0]], Frame.of(M, MU, k**2), isospins, G)
        sides = Points.product(*out), Points.product(*into)
        return potential.matrix(*sides, Sectors(DIRAC_STATES, (sector,))).reshape(4, 4)

    return np.array([matrix(i) for i in isospin])


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("sector", [0.5, 1.5])
def test_each_term_against_explicit_dirac_matrices(name, sector):
    k, out, into = 250.0, (420.0, 0.7), (910.0, 2.1)
    legs = np.prod([800**4 / (800**4 + (q**2 - k**2) ** 2) for q, _ in (out, into)]) ** 2
    expected = legs / (4 * np.pi) * x.harmonic(TERMS[name][2], k, out, into, sector, 48)
    expected = np.multiply.outer(TERMS[name][1], expected)
    assert np.allclose(kernel(name, k, (0.5, 1.5), out, into, sector), expected, 1e-10, 1e-15)


STATIC = 1 / (4 * np.pi * (1 + MU / M))


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("rho", -STATIC * 36 * MU / 775**2),  # Weinberg and Tomozawa's, with 1/2f² = g²/m².
        ("sigma", STATIC * 14 * MU / 600**2),
        ("nucleon", -STATIC * 3 * (G * MU / 2 / M) ** 2 / (2 * M + MU)),
        ("crossed_nucleon", -STATIC * 2 * (G * MU / 2 / M) ** 2 / (2 * M - MU)),
        ("roper", -STATIC * 3 * (2.5 * MU / M) ** 2 / (1600 + M + MU)),
        ("delta", 0.0),
        ("crossed_delta", 0.0),
    ],
)
def test_each_terms_scattering_length(name, length):
    isospin = 0.5 if name in ("nucleon", "roper") else 1.5
    found = -M / (M + MU) * kernel(name, 1e-3, [isospin], (1e-3, 1.0), (1e-3, 0.0), 0.5)[0, 0, 0]
    assert abs(found - length) < 1e-11


def test_the_deltas_scattering_volume():
    forward = -M / (M + MU) * kernel("delta", 0.1, [1.5], (0.1, 0.0), (0.1, 0.0), 0.5)[0, 0, 0]
    volume = STATIC * (2 / MU) ** 2 / 3 * ((M + MU) / 1400) ** 2 / (1400 - M - MU)
    assert error(forward / 0.1**2, 2 * volume) < 1e-5


@pytest.mark.parametrize("is_coupled", [False, True])
def test_the_dressed_pole_lies_at_the_nucleons_mass_with_the_residue_g(is_coupled):
    """Just above W = m, the full P11 amplitude tends to the physical nucleon's Born term."""
    grid = Grid(32, 24)
    kept = {
        "crossed_nucleon": terms.CrossedNucleon(cutoff=800.0),
        "nucleon": terms.Nucleon(cutoff=700.0),
    }
    model = meson_exchange(**dict.fromkeys(TERMS) | kept)
    if is_coupled:
        grid, usual = Grid(24, 2), coupled_meson_exchange().terms
        kept = {name: usual[name] for name in ("nucleon", "n1440")}
        model = coupled_meson_exchange(**dict.fromkeys(usual) | kept)
    model = checked_model(model).prepared(grid)
    grid = Grid(grid.n_q + is_coupled * _FOR_DRESSING, grid.n_theta)  # That of the dressing.

    @jaxscat.numerics.xla.compiled()
    def ratio(w):
        kappa = jnp.sqrt(((M + MU) ** 2 - w**2) * (w**2 - (M - MU) ** 2)) / (2 * w)
        problem = model.problem(Kinematics(kappa, bound=True), grid, 0.5)
        shell, sector = Points.product(1j * kappa, np.zeros(1)), problem.sectors
        problem = problem._replace(
            source=lambda at: problem.potential.matrix(at, shell, sector)[None, None, :, 0, 0, 0]
        )
        (equation, *_), on_mesh = solved_on_mesh(problem, checked_method("direct", 1e-6))
        wave = reduced.on_all_angles(problem, equation.weights * on_mesh)[0, 0]
        row = problem.potential.matrix(shell, problem.mesh.points, sector)[0, ..., 0, 0]
        t = problem.source(shell)[0, 0, 0] + (row * wave).sum()
        born = summed_terms([kept["nucleon"]], Frame.of(M, MU, -(kappa**2)), 0.5, G)
        return (t / born.matrix(shell, shell, Sectors(DIRAC_STATES, (0.5,)))[0, 0]).squeeze()

    assert abs((ratio(M + 0.02) + ratio(M - 0.02)) / 2 - 1) < 1e-5
    assert model.bare_nucleon()[0] > M + 10


def test_the_defaults_describe_said(shared_data):
    waves = ["S11", "S31", "P11", "P13", "P31", "P33"]
    sets = jaxscat.read_data(shared_data / "pion_nucleon" / "said-pi.txt", observable=waves)
    sets = [data[data.energy < 1312][::4] for data in sets]
    found = solve(meson_exchange(), w=sets[0].energy, channel="pi- p").phase_shifts()
    misses = [found[data.observable] - data.values for data in sets]
    assert np.degrees(np.sqrt(np.mean(np.square(misses)))) < 0.3


def test_the_deltas_pole_is_found_from_afar_on_a_coarse_grid():
    pole = jax.jit(lambda model: jaxscat.pole(model, "P33", 1230 - 40j, grid=Grid(24, 4)).w)
    assert abs(pole(meson_exchange()) - (1210 - 50j)) < 3


def test_terms_with_the_same_fields_never_share_a_program():
    def defined(factor):
        class Own(terms.Term):
            def diagram(self, legs):
                return terms.Diagram(factor * self.cutoff)

        return Own(cutoff=1.0)

    values = {"coupling": 1.0, "mass": 1500.0, "cutoff": 700.0}
    assert jax.tree.structure(terms.Roper(**values)) != jax.tree.structure(terms.Delta(**values))
    numerator = jax.jit(lambda term: term.diagram(None).numerator)
    assert [numerator(defined(factor)) for factor in range(100)] == [*range(100)]


def test_a_terms_static_field_may_have_further_metadata():
    class Own(terms.Term):
        order: int = dataclasses.field(metadata={"static": True, "unit": "none"})

    assert jax.tree.leaves(Own(cutoff=1.0, order=2)) == [1.0]


def test_a_users_term_and_the_gradient_through_the_dressing():
    class Contact(terms.Term):
        strength: float

        def diagram(self, legs):
            return terms.Diagram(self.strength * legs.isospin(-2, 1) * (legs.k + legs.k_out))

    chosen = {
        "contact": Contact(strength=2e-5, cutoff=700.0),
        "nucleon": terms.Nucleon(cutoff=700.0),
    }
    model = meson_exchange(**dict.fromkeys(TERMS) | chosen)

    def p11(model):
        return solve(model, t_lab=150.0, channel="I=1/2", grid=Grid(12, 4)).phase_shifts(1)["P11"]

    x.check_gradient(p11, model, ["g", "contact.strength", "nucleon.cutoff"])
