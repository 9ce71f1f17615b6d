"""EXFOR entries. Those written out here are synthetic."""

import numpy as np
import pytest

from jaxscat import bonn_b, local_potential, read_data
from jaxscat.core.inputs import checked_channel


def table(keyword, *records):
    lines = [f"{keyword:11}{len(records[0]):11}{len(records) - 2:11}"]
    for record in records:
        cells = [f"{cell!s:11}" for cell in record]
        lines += ["".join(cells[start : start + 6]) for start in range(0, len(cells), 6)]
    return [*lines, f"END{keyword}"]


def entry(path, reaction, data, common=None):
    headings, units, values = zip(*common or [("ERR-SYS", "PER-CENT", 3.0)], strict=True)
    first = ["SUBENT        X0001001", *table("COMMON", headings, units, values)]
    bib = ["SUBENT        X0001002", "BIB", f"REACTION   {reaction} free (text)", "ENDBIB"]
    lines = ["ENTRY            X0001", *first, "ENDSUBENT", *bib, *data, "ENDSUBENT"]
    (file := path / "entry.x4").write_text("\n".join(lines))
    return file


def test_units_errors_and_the_laboratory_frame(tmp_path):
    headings = ["ANG", "DATA", "ERR-S", "ERR-1", "MONIT", "EN", "ERR-DIG"]
    units = ["ADEG", "B/SR", "PER-CENT", "MB/SR", "MB", "KEV", "B/SR"]
    data = table(
        "DATA", headings, units, [30, "2.0-1", 3, 8, 1, "1.0 E+01", ""], [60, "", 1, 1, 1, 10, 1]
    )
    file = entry(tmp_path, "(2-HE-4(N,EL)2-HE-4,,DA)", data)
    with pytest.warns(UserWarning, match="'MONIT' is not used"):
        (found,) = read_data(file)
    ratio = 939.565421 / (4 * 931.494102)
    theta = np.pi / 6 + np.arcsin(ratio / 2)
    slope = (1 + ratio * np.cos(theta)) / (1 + ratio**2 + 2 * ratio * np.cos(theta)) ** 1.5
    assert (found.channel, found.normalisation_error) == ("n + 4He", 0.03)
    numbers = np.hstack([found.energy, found.theta, found.values, found.errors])
    assert np.allclose(numbers, [0.01, theta, 200 * slope, 10 * slope], 1e-5, 0)


def test_a_total_error_counts_once_and_the_rest_is_named(tmp_path):
    data = table(
        "DATA", ["EN", "DATA", "ERR-T", "ERR-S"], ["MEV", "B", "B", "B"], [14, 2, 0.1, 0.05]
    )
    (found,) = read_data(entry(tmp_path, "(20-CA-0(N,TOT),,SIG)", data))
    assert (found.observable, found.channel) == ("total_cross_section", "n + natCa")
    assert (found.values[0], found.errors[0], found.normalisation_error) == (2000, 100, 0)
    with pytest.raises(ValueError, match="no elastic, total or reaction"):
        read_data(entry(tmp_path, "(20-CA-40(N,G)20-CA-41,,SIG)", data))
    with pytest.raises(ValueError, match="no ENDDATA"):
        read_data(entry(tmp_path, "(20-CA-0(N,TOT),,SIG)", data[:-1]))


TOTAL, AT_10 = "(82-PB-208(N,TOT),,SIG)", ("EN", "MEV", 10)


def percent(**shares):
    return [AT_10, *((name.replace("_", "-"), "PER-CENT", x) for name, x in shares.items())]


@pytest.mark.parametrize(
    ("common", "own", "expected", "normalisation"),
    [
        (percent(DATA_ERR=2), {"ERR-S": 30}, 30, 0.02),
        (percent(DATA_ERR=2), {}, 20, 0),
        (percent(DATA_ERR=2, ERR_1=3), {}, 20, 0.03),
        ([AT_10], {"ERR-S": 30, "DATA-ERR": 40}, 50, 0),
        (percent(ERR_DIG=4), {"DATA-ERR": 30}, 50, 0),
        (percent(ERR_DIG=4), {"DATA-ERR": ""}, None, 0),
        ([AT_10], {"ERR-S": "", "ERR-1": 1}, None, 0),
        (percent(ERR_SYS=5, ERR_1=3, ERR_2=4), {"ERR-S": 30}, 30, 0.05),
        (percent(ERR_SYS=3, ERR_1=4), {"ERR-S": 30}, 30, 0.05),
        (percent(ERR_1=3), {"ERR-S": 30, "ERR-SYS": 50}, 50, 0.03),
        (percent(ERR_1=4), {"ERR-T": "", "ERR-S": 30}, 50, 0),
        ([AT_10], {"+ERR-S": 30, "-ERR-S": 30, "ERR-1": 40}, 50, 0),
    ],
)
def test_each_error_counts_once(tmp_path, common, own, expected, normalisation):
    data = table("DATA", ["DATA", *own], ["MB"] * (1 + len(own)), [1000, *own.values()])
    (found,) = read_data(entry(tmp_path, TOTAL, data, common))
    assert found.errors is None if expected is None else np.allclose(found.errors, expected)
    assert np.isclose(found.normalisation_error, normalisation)


def test_a_scale_error_is_not_that_of_a_polarisation(tmp_path):
    data = table("DATA", ["ANG-CM", "DATA"], ["ADEG", "NO-DIM"], [20, 0.01])
    reaction = "(20-CA-40(P,EL)20-CA-40,,POL/DA,,ANA)"
    (found,) = read_data(entry(tmp_path, reaction, data, percent(DATA_ERR=2)))
    assert found.errors is None and found.normalisation_error == 0.02


def test_headings_in_two_units_and_bad_rows(tmp_path):
    headings = ["ANG-CM", "ANG-CM", "DATA", "+DATA-ERR", "-DATA-ERR", "ERR-S", "ERR-S"]
    units = ["ADEG", "AMIN", "MB/SR", "MB/SR", "MB/SR", "MB/SR", "PER-CENT"]
    good = [12, 45, 1200, 40, 40, 30, ""], [31, "", 900, 60, 60, "", 5]
    bad = [40, 0, 5, 0, 2, "", ""], [190, 0, 5, 1, 1, 1, ""], [50, 0, "5.x", 1, 1, 1, ""]
    data = table("DATA", headings, units, *good, *bad)
    with pytest.warns(UserWarning) as said:
        (found,) = read_data(entry(tmp_path, "(8-O-16(N,EL)8-O-16,,DA)", data, [AT_10]))
    assert np.allclose([np.degrees(found.theta), found.errors], [[12.75, 31], [50, 75]])
    for warning, reason in zip(said, ["one side", "angle", "'5.x'"], strict=True):
        assert reason in str(warning.message) and ", line " in str(warning.message)


def test_momenta_ranges_and_the_true_reason(tmp_path):
    def read(**energies):
        headings = [name.replace("_", "-") for name in energies]
        units, values = zip(*energies.values(), strict=True)
        data = table("DATA", [*headings, "DATA"], [*units, "MB"], [*values, 400])
        return read_data(entry(tmp_path, TOTAL, data))[0].energy[0]

    assert np.isclose(read(MOM=("GEV/C", 0.5)), 124.757, 1e-5)
    with pytest.warns(UserWarning, match="the middle of EN-MIN and EN-MAX"):
        assert read(EN_MIN=("MEV", 10), EN_MAX=("MEV", 14)) == 12
    with pytest.raises(ValueError, match="X0001002 is left out, as its EN is in 'ANGSTROM'"):
        read(EN=("ANGSTROM", 2))


def test_hydrogen_and_natural_targets_in_the_laboratory(tmp_path):
    def read(nucleus, beam, energy, *points, **options):
        data = table("DATA", ["ANG", "DATA"], ["ADEG", "MB/SR"], *points)
        reaction = f"({nucleus}({beam},EL){nucleus},,DA)"
        return read_data(entry(tmp_path, reaction, data, [("EN", "MEV", energy)]), **options)[0]

    iron, protons = read("26-FE-0", "N", 8, [90, 20]), read("1-H-1", "P", 10, [45, 140], [75, 52])
    assert np.allclose([np.degrees(iron.theta), iron.values], [[91.043], [20.003]], 0, 1e-3)
    expected = [[90.152, 150.076], [49.498, 50.460]]
    assert np.allclose([np.degrees(protons.theta), protons.values], expected, 0, 1e-3)
    named = read("1-H-1", "N", 10, [45, 140], channel="n + 1H")
    assert (protons.channel, checked_channel(bonn_b(), named.channel)) == ("pp", "np")
    own = local_potential(lambda _, r: r, channel="p + 1H")
    assert checked_channel(own, protons.channel) == "p + 1H"


def test_the_public_entries(shared_data):
    folder = shared_data / "nucleon_nucleus"
    sigma, power = read_data(folder / "O0032.x4", channel="p + 208Pb")
    assert (len(sigma), sigma.energy[0], sigma.values[0], power.errors[0]) == (
        51,
        65,
        6644.7,
        0.0027,
    )
    (lead,) = read_data(folder / "12701.x4")
    assert np.allclose([lead.errors[0], lead.normalisation_error], [83.4, 0.026])
    with pytest.warns(UserWarning, match="12996005 is left out"):
        sets = read_data(folder / "12996.x4", ignore=["12996003", "EN-RSL", "POL-BM"])
    assert [(d.observable, len(d)) for d in sets] == [("cross_section", 41), ("polarisation", 39)]
