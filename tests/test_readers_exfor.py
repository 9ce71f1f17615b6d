"""EXFOR entries. Those written out here are synthetic."""

import numpy as np
import pytest

from jaxscat import read_data


def table(keyword, *records):
    lines = [f"{keyword:11}{len(records[0]):11}{len(records) - 2:11}"]
    for record in records:
        cells = [f"{cell!s:11}" for cell in record]
        lines += ["".join(cells[start : start + 6]) for start in range(0, len(cells), 6)]
    return [*lines, f"END{keyword}"]


def entry(path, reaction, data):
    first = ["SUBENT        X0001001", *table("COMMON", ["ERR-SYS"], ["PER-CENT"], [3.0])]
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
