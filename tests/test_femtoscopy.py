"""Correlation functions: reference values, sums over wave functions, sources, bins and fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error, gauss
from hypothesis import given
from hypothesis import strategies as st
from reading import read  # noqa: F401
from spin_systems import SYSTEMS, proton_lambda, wells
from under_jit import solve_in_jit

import jaxscat
from jaxscat import DataSet, Grid, femtoscopy, solve
from jaxscat.cli.commands import run
from jaxscat.readers.sweeps import read_result
from jaxscat.systems.femtoscopy.solution import CorrelationSolution

K, GRID = np.array([15.0, 60, 170]), Grid(16, 4)
FORCE = jaxscat.yamaguchi()
pytestmark = pytest.mark.filterwarnings("ignore:the grid")


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_reference_correlations(reference, name):
    rows = (rows := reference("correlations"))[rows["system"] == name]
    k, grid = np.unique(rows["momentum_mev"]), Grid(20, 8)
    method = "partial_waves" if name == "mesons" else None
    solution = solve(femtoscopy(SYSTEMS[name], 2.0), momentum=k, grid=grid, method=method)
    for radius, weights in np.unique(rows[["radius_fm", "weights"]]).tolist():
        source = {
            f"weights.{pair}": float(w) for pair, w in zip("abc", weights.split(), strict=False)
        }
        own = solution.with_parameters(source | {"radius": radius})
        misses = abs(own.correlation() / rows["correlation"][rows["radius_fm"] == radius] - 1)
        assert (misses < np.minimum(1e-4, own.error)).all()


def test_a_proton_with_a_lambda_and_with_a_proton(reference):
    table = reference("nucleon_correlations")

    def correlation(spins):
        source = femtoscopy(proton_lambda(spins), 1.2, max_l=0)
        return solve(source, momentum=table["k_MeV"]).correlation()

    found = np.array([0.25, 0.75]) @ jax.vmap(correlation)(np.array([-3.0, 1.0]))
    assert np.allclose(found, table["pLambda"], 1e-5, 0)
    protons = {"pairs": {"a": (938.272,) * 2}, "spins": {"a": (0.5, 0.5)}, "charges": {"a": (1, 1)}}
    free = jaxscat.coupled_channels(lambda *_: np.zeros((4, 4)), **protons, identical="a")
    found = solve_in_jit(
        femtoscopy(free, 1.2), momentum=table["k_MeV"], grid=Grid(8, 2)
    ).correlation()
    assert np.allclose(found, table["pp_coulomb"], 0, 2e-6)


@pytest.mark.parametrize(
    ("model", "channel", "finals", "count"),
    [
        (jaxscat.bonn_b(), "np", ["np"], 4),
        (jaxscat.bonn_b(), "pp", ["pp"], 8),
        (jaxscat.nucleon_exchange(), "pi- p", ["pi- p", "pi- p -> pi0 n"], 2),
        (jaxscat.nucleon_exchange(coulomb=True), "pi- p", ["pi- p", "pi- p -> pi0 n"], 2),
        (jaxscat.koning_delaroche("p", 40, 20), None, [None], 2),
    ],
    ids=["np", "pp", "pion", "charged pion", "optical"],
)
def test_against_the_integral_of_the_wave_function(model, channel, finals, count):
    """`count` is the initial states, and twice that where ψ is not normalised."""
    options = {"momentum": 110.0, "grid": Grid(32, 4) if channel else None}
    options["method"] = "partial_waves" if channel else None
    (r, dr), (cosine, steps) = gauss(48, 0, 11), gauss(20)
    waves = (
        solve_in_jit(model, channel=final, **options).wave_function(r[:, None], np.arccos(cosine))
        for final in finals
    )
    density = sum((np.abs(wave) ** 2).sum((2, 3)) for wave in waves) @ steps / (2 * count)
    source = np.exp(-(r**2) / 4 / 1.3**2) * r**2 * dr
    solution = solve_in_jit(femtoscopy(model, 1.3), channel=channel, **options)
    assert abs(solution.correlation() - density @ source / source.sum()) < 2e-4


def test_identical_particles_as_a_singlet_and_a_triplet_of_spinless_models():
    def central(depth, q_out, q_in):
        return wells(depth, q_out, q_in) * np.eye(4)

    pair = {"pairs": {"a": (938.0, 938.0)}, "spins": {"a": (0.5, 0.5)}, "identical": "a"}
    whole = femtoscopy(jaxscat.coupled_channels(central, -60.0, **pair), 1.0)
    masses = {"projectile_mass": 938.0, "target_mass": 938.0}
    well = jaxscat.local_potential(lambda _, r: -60 * jnp.exp(-((r / 0.9) ** 2)), **masses, reach=5)
    even, odd = (solve_in_jit(femtoscopy(well, 1.0, symmetry=s), momentum=K) for s in (1, -1))
    expected = even.correlation() / 4 + 3 * odd.correlation() / 4
    assert error(solve_in_jit(whole, momentum=K, grid=Grid(16, 6)).correlation(), expected) < 1e-4


def closed_form(k, source):
    """Yamaguchi's ψ is a plane wave and f (e^(ikr) − e^(−βr))/r."""
    f = np.asarray(solve(FORCE, momentum=k).amplitude(0.0))[..., None]
    x, dx = gauss(2000, 0, 1)
    r, dr, k = 3 * x / (1 - x), 3 * dx / (1 - x) ** 2, k[..., None] / 197.3269804
    wave = f * (np.exp(1j * k * r) - np.exp(-FORCE.parameters()["beta"] / 197.3269804 * r)) / r
    weights = source(r) * r**2 * dr
    return 1 + (abs(wave) ** 2 + 2 * np.sinc(k * r / np.pi) * wave.real) @ weights / weights.sum()


def gaussian(radius):
    return lambda r: np.exp(-((r / radius) ** 2) / 4)


@pytest.fixture(scope="module")
def solved():
    return solve(femtoscopy(FORCE, 1.0), momentum=K, grid=Grid(32, 4))


@given(radius=st.floats(0.5, 30), share=st.floats(0, 1), normalisation=st.floats(0.5, 2))
def test_a_change_of_the_source_solves_nothing(solved, radius, share, normalisation):
    own = solved.with_parameters({"radius": radius, "share": share, "normalisation": normalisation})
    expected = normalisation * (1 + share * (closed_form(K, gaussian(radius)) - 1))
    assert own._on_shell is solved._on_shell
    assert (abs(own.correlation() / expected - 1) < np.minimum(1e-4, own.error + 1e-12)).all()


def test_a_source_with_a_long_tail_and_one_with_an_edge():
    def cauchy(p, r):
        return (p["size"] ** 2 + r**2) ** -2

    model = femtoscopy(FORCE, source=cauchy, source_parameters={"size": 2.0})
    assert model.parameters("source.*") == {"source.size": 2.0}
    expected = closed_form(K, lambda r: cauchy({"size": 2.0}, r))
    assert error(solve_in_jit(model, momentum=K, grid=GRID).correlation(), expected) < 1e-3
    ball = solve(femtoscopy(FORCE, source=lambda _, r: 1.0 * (r < 3)), momentum=K, grid=GRID)
    assert (abs(ball.correlation() / closed_form(K, lambda r: r < 3) - 1) < ball.error).all()


def test_bins_and_the_resolution():
    edges, (x, steps) = np.array([0.0, 10, 30, 40]), gauss(12, 0, 1)
    k = edges[:-1, None] + np.diff(edges)[:, None] * x
    means = np.average(closed_form(k, gaussian(1.5)), 1, k**2 * steps)
    centres = {"momentum": (edges[1:] + edges[:-1]) / 2, "grid": Grid(32, 2)}
    binned = solve(femtoscopy(FORCE, 1.5), bin_width=np.diff(edges), **centres)
    assert (abs(binned.correlation() / means - 1) < np.minimum(1e-4, binned.error)).all()
    counts = np.array([[3.0, 1, 0], [1, 9, 2], [0, 2, 7]])
    blurred = femtoscopy(FORCE, 1.5, resolution=(edges, counts))
    assert error(solve(blurred, **centres).correlation(), counts @ means / counts.sum(1)) < 1e-4
    wide = jax.jit(lambda k: solve(blurred, momentum=k, bin_width=30.0, grid=Grid(32, 2)))
    assert error(wide(25.0).correlation(), counts[1:].sum(0) @ means / counts[1:].sum()) < 1e-4
    assert wide(26.0).status == 2 and np.isnan(wide(26.0).correlation())


@pytest.mark.parametrize("free", [["radius", "share"], ["radius", "beta"]])
def test_a_fit_finds_the_source_and_the_force(free, monkeypatch):
    k, true = np.arange(4.0, 130, 16), femtoscopy(FORCE, 1.4, share=0.7)
    values = solve(true, momentum=k, bin_width=8.0, grid=GRID).correlation()
    data = DataSet("correlation", values, 0.01, momentum=k, bin_width=8.0)
    start = true.with_parameters({name: 1.05 * x for name, x in true.parameters(*free).items()})
    calls, solver = [], CorrelationSolution._solved.__func__
    counted = classmethod(lambda *given: calls.append(given[2].momentum) or solver(*given))
    monkeypatch.setattr(CorrelationSolution, "_solved", counted)
    result = jaxscat.fit(start, data, free=free, grid=GRID)
    assert result.chi_squared < 1e-6 and result.parameters["radius"] == pytest.approx(1.4, 1e-4)
    assert any(isinstance(k, jax.core.Tracer) for k in calls) == ("beta" in free)


def test_tables_of_correlations(read):  # noqa: F811
    (data,) = read(
        "ALICE,,,\nk_low_MeV,k_high_MeV,C,stat\n0,4,2.4,0.9\n4,10,1.6,0.2\n", channel="pp"
    )
    assert (data.observable, data.energy_name, data.channel) == ("correlation", "momentum", "pp")
    assert data.energy.tolist() == [2, 7] and data.conditions["bin_width"].tolist() == [4, 6]
    (data,) = read("q_inv (GeV); C(q_inv); dC\n0,02; 1,5; 0,1\n0,04; 1,2; 0,1\n")
    assert np.allclose(data.energy, [10, 20]) and not data.conditions and data.errors[0] == 0.1
    k = "$k^{*}$ [GeV/c]"
    (data,) = read(
        "#: table_doi: 10.17182/hepdata.1.v1/t1\n#: name: Table 1\n#: RE,,,P P --> P LAMBDA X\n"
        f"#: SQRT(S) [GEV],,,13000\n{k},{k} LOW,{k} HIGH,$C(k^{{*}})$,stat +,stat -,sys +,sys -\n"
        "0.013,0.0,0.02,2.0,0.3,-0.3,0.4,-0.4\n0.031,0.02,0.04,1.5,0.03,-0.03,0.04,-0.04\n"
    )
    assert np.allclose([data.energy, data.conditions["bin_width"]], [[10, 30], [20, 20]])
    assert data.channel is None and np.allclose(data.errors, [0.5, 0.05])
    for text, message in [
        ("q (MeV),C,error\n10,1.5,0.1\n", "q_inv if it is 2k"),
        ("k_low_MeV,C,error\n10,1.5,0.1\n", "only one edge"),
        ("k_low_MeV,k_high_MeV,C\n10,5,1.1\n", "line 2.*must rise"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text)


def test_the_command_sweeps_and_fits_a_correlation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ["--model", "femtoscopy:yamaguchi", "--grid", "16x4"]
    sweep = "--set radius=1.4 --momentum 4:116:8 --bin-width 8 --out c.csv"
    assert run(["sweep", *model, *sweep.split()]) == 0 and (tmp_path / "c.png").exists()
    found = read_result(tmp_path / "c.csv").columns
    rows = zip(found["momentum_mev"], found["correlation"], strict=True)
    table = "k* (MeV),bin width (MeV),C,error\n" + "".join(f"{k},8,{c},0.01\n" for k, c in rows)
    (tmp_path / "data.csv").write_text(table)
    fit = "--set radius=2 --free radius --out fit.json"
    assert run(["fit", "data.csv", *model, *fit.split()]) == 0
    assert femtoscopy(FORCE, 1.0).load("fit.json").radius == pytest.approx(1.4, 1e-5)
    assert (
        run(["sweep", "--parameters", "fit.json", "--grid", "16x4", *sweep.split()[2:-1], "d.csv"])
        == 0
    )
    assert (
        error(read_result(tmp_path / "d.csv").columns["correlation"], found["correlation"]) < 1e-4
    )


def test_bad_sources_name_their_cause(solved):
    def at(model, **options):
        return lambda: solve(model, momentum=20.0, grid=GRID, **options)

    for call, message in [
        (lambda: femtoscopy(FORCE), "either the radius"),
        (lambda: femtoscopy(jaxscat.scalar_ladder(1.0, 1, 0.5), 1.0), "no wave function"),
        (lambda: femtoscopy(jaxscat.covariant_nucleon_exchange(), 1.0), "no wave function"),
        (lambda: femtoscopy(SYSTEMS["charged"], 1.0, weights={"B": 1}), "did you mean 'b'"),
        (lambda: femtoscopy(FORCE, 1.0, resolution=([0, 1, 2], np.eye(3))), r"n \+ 1 edges"),
        (lambda: femtoscopy(jaxscat.bonn_b(), 1.0, symmetry=1), "without spin"),
        (lambda: jaxscat.emulate(solved.model, {"beta": (280, 290)}, momentum=K), "no emulator"),
        (at(femtoscopy(FORCE, -1.0)), "radius is -1 fm"),
        (at(femtoscopy(FORCE, 1.0), bin_width=50.0), "twice the bin's centre"),
        (at(femtoscopy(FORCE, source=lambda _, r: 1 / (1 + r**2))), "faster than 1/r³"),
        (at(femtoscopy(FORCE, source=lambda _, r: jnp.exp(-r) * jnp.cos(r))), "negative"),
        (at(femtoscopy(FORCE, 1.0, resolution=([0, 10], [[1]]))), "no counts"),
        (lambda: solved.with_parameters({"beta": 300.0}), "belongs to the force"),
        (lambda: solved.with_parameters({"radius": 0.0}), "radius is 0 fm"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
