"""The published layouts, checked by relations between files that a wrong unit would break."""

import numpy as np
import pytest

from jaxscat import read_data

NUCLEON, PION = 938.27, 139.57


def by_name(sets):
    return {data.name: data for data in sets}


@pytest.fixture(scope="module")
def wi08(shared_data):
    return by_name(read_data(shared_data / "pion_nucleon/said-pi.txt"))


def test_said_blocks(wi08):
    assert len(wi08) == 30 and {len(data) for data in wi08.values()} == {112}
    p33 = wi08["P33"]
    assert (p33.channel, wi08["H111"].channel, p33.errors) == ("I=3/2", "I=1/2", None)
    assert np.interp(np.pi / 2, p33.values, p33.energy) == pytest.approx(1232, abs=1.5)


def test_said_by_momentum_agrees_with_the_blocks(shared_data, wi08):
    paths = sorted((shared_data / "pion_nucleon/said_by_momentum").iterdir())
    assert len(paths) == 14
    with pytest.raises(ValueError, match=r"give energy= .* and energy_unit="):
        read_data(paths[0])
    for path in paths:
        (data,) = read_data(path, energy="p_lab", energy_unit="MeV")
        data, block = data[data.energy < 400], wi08[data.observable]
        w = np.sqrt(NUCLEON**2 + PION**2 + 2 * NUCLEON * np.hypot(data.energy, PION))
        expected = np.interp(w, block.energy, block.values)
        np.testing.assert_allclose(data.values, expected, atol=np.radians(0.1))


def test_said_amplitudes_have_the_phases_and_the_errors(shared_data, wi08):
    folder = shared_data / "pion_nucleon"
    (data,) = read_data(folder / "said-pi.txt", observable="P33", amplitudes=True)
    expected = np.exp(1j * wi08["P33"].values) * np.sin(wi08["P33"].values)
    assert data.errors is None and np.abs(data.values - expected).max() < 2e-3
    single = folder / "said_single_energy/piN_S11.in"
    (data,) = read_data(single, energy="w", energy_unit="GeV", amplitudes=True)
    assert (data.values[0], data.errors[0]) == (0.076 + 0.006j, 0.001 + 0.002j)


@pytest.mark.parametrize(("wave", "count"), [("S11", 53), ("P11", 44), ("P33", 61)])
def test_said_single_energy(shared_data, wi08, wave, count):
    path = shared_data / f"pion_nucleon/said_single_energy/piN_{wave}.in"
    with pytest.raises(ValueError, match="energy_unit="):
        read_data(path)
    (data,) = read_data(path, energy="w", energy_unit="GeV")
    assert (data.observable, len(data)) == (wave, count)
    data = data[data.energy < 1300]
    difference = data.values - np.interp(data.energy, wi08[wave].energy, wi08[wave].values)
    assert np.median(np.abs(difference) / data.errors) < 4


def test_pdg_total_peaks_at_the_unitarity_limit(shared_data):
    sets = read_data(shared_data / "pion_nucleon/rpp2020-pipp_total.dat")
    assert sum(map(len, sets)) == 428 and {data.channel for data in sets} == {"pi+ p"}
    carter = by_name(sets)["CARTER 71"]
    assert carter.energy[carter.values.argmax()] == pytest.approx(285, abs=15)
    assert carter.values.max() == pytest.approx(205, abs=8)
    assert by_name(sets)["CITRON 66"].normalisation_error == pytest.approx(0.015)


def test_said_and_maid_multipoles_agree(shared_data):
    folder = shared_data / "photoproduction"
    sets = read_data(folder / "said-SM22.txt")
    said = by_name(sets)
    assert len(said) == len(sets)  # repeated blocks appear once
    maid = [data for path in folder.glob("maid2007/*/*.txt") for data in read_data(path)]
    assert len(by_name(maid)) == 16
    for name in ("M1+", "E0+"):
        neutral, charged = (by_name(maid)[f"{name} {c}"] for c in ("pi0 p", "pi+ n"))
        data = said[f"{name} I=3/2"][10:]
        w = np.sqrt(NUCLEON**2 + 2 * NUCLEON * data.energy)
        expected = np.interp(w, neutral.energy, neutral.values)
        expected -= np.interp(w, charged.energy, charged.values) / np.sqrt(2)
        # The two analyses differ by up to 13%, and their units by 41%.
        np.testing.assert_allclose(data.values, expected, rtol=0.2)
    single = said["E0+ I=1/2 p single energy"]
    assert single.errors[0] / single.values[0].real == pytest.approx((0.57 + 0.06j) / 14.94)


def test_maid_at_zero_virtuality_is_maid_for_real_photons(shared_data, tmp_path):
    folder = shared_data / "photoproduction/maid2007"
    header, *rows = (folder / "pi0p_virtual.csv").read_text().splitlines()
    rows = [row for row in rows if row.split()[1] in ("0", "1")]
    (tmp_path / "part.csv").write_text("\n".join([header, *rows]))
    options = {"channel": "pi0 p", "energy_unit": "GeV", "observable": "M1+"}
    (virtual,) = read_data(tmp_path / "part.csv", **options)
    assert set(virtual.conditions["q_squared"]) == {0, 1e6}
    virtual = virtual[(virtual.conditions["q_squared"] == 0) & (abs(virtual.energy - 1230) < 50)]
    real = by_name(d for path in folder.glob("ppi0/*") for d in read_data(path))["M1+ pi0 p"]
    expected = np.interp(virtual.energy, real.energy, real.values)
    np.testing.assert_allclose(virtual.values, expected, rtol=0.02)


def test_mainz_blocks(shared_data):
    folder = shared_data / "photoproduction/measured"
    assert [sum(map(len, read_data(path))) for path in sorted(folder.glob("*/*"))] == [
        160, 160, 357, 7380,
    ]  # fmt: skip
    first = read_data(folder / "ppi0/sg0_CBMAMI_2014_Prakhov.txt")[0]
    assert (first.observable, first.channel) == ("cross_section", "pi0 p")
    assert (first.energy[0], first.normalisation_error) == (218.37, 0)  # The fourth column has it.
    assert (first.values[0], first.errors[0]) == pytest.approx((2.6843e-3, 3.89e-5), rel=1e-3)
    assert np.degrees(first.theta[0]) == pytest.approx(165.16)
    assert read_data(next(folder.glob("npip/S_*")))[0].observable == "beam_asymmetry"


def test_granada_observables(shared_data):
    path = shared_data / "nucleon_nucleon/granada_database.dat"
    floating = [data for data in read_data(path, channel="np") if data.normalisation_error > 0.25]
    assert len(floating) == 23 and {data.normalisation_error for data in floating} == {np.inf}
    sets = read_data(path, channel="np", observable=["cross_section", "total_cross_section", "A_y"])
    kinds = [data.observable for data in sets]
    assert [kinds.count(kind) for kind in sorted(set(kinds))] == [135, 89, 31]  # none rejected
    assert all((data.theta is None) == data.observable.startswith("total") for data in sets)
    assert (sets[-1].name, sets[-1].values[-1], sets[-1].errors[-1]) == (
        "1962 A. Ashmore", 10.5, 0.144,
    )  # fmt: skip


def test_granada_phases_are_near_bonn_b(shared_data):
    folder = shared_data / "nucleon_nucleon"
    bonn = by_name(read_data(folder / "bonn_b_phase_shifts.csv"))
    measured = read_data(folder / "phases_database.dat", channel="np")
    assert len(measured) == 22
    for data in measured:
        low = data[data.energy <= 50]
        model = np.interp(low.energy, bonn[data.observable].energy, bonn[data.observable].values)
        np.testing.assert_allclose(low.values, model, rtol=0.2, atol=0.01, err_msg=data.name)
    assert np.all(bonn["E1"].values > 0) and np.all(np.diff(bonn["3S1"].values) < 0)


SAID = "WI08 PI-N {}\nWCM Del Err Sr Err Trl Tim Sgt Sgr\n1200 50 0 0 0 0.5 0.5 9 0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAID.format("P33") + "1210 6O 0 0 0 0.5 0.5 9 0", "line 4: '6O' is not a number"),
        (SAID.format("P33") + "1210 60 0 0", "line 4: expected 9 numbers"),
        (SAID.format("P33") + SAID.format("S11").replace("WCM Del", "#"), "line 6"),
        ("2 0.1 F np dsg Us\n50 90 10 0.5\n1 0 F np p Us\n50 90 .2 .1", "line 1: 2 rows are"),
        ("E = 270 MeV, E_lo = 265 MeV\nSystematic = 0.05, Preliminary = 0, Us", "observable="),
    ],
)
def test_damaged_layouts(tmp_path, text, message):
    (tmp_path / "data.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_data(tmp_path / "data.txt")
