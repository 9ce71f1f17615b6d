"""Users' own tables, however they were typed or saved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read as read

from jaxscat.readers.decoding import MAX_BYTES
from jaxscat.readers.table import MAX_LINES

PLAIN = "t_lab_MeV,P33_deg,error\n100.5,21.75,0.25\n1200,91.5,0.5\n"

SAME_TABLE = {
    "plain": PLAIN,
    "order and case": "ERROR,p33_DEG,TLAB (mev)\n0.25,21.75,100.5\n0.5,91.5,1200",
    "semicolons, decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces, decimal commas": PLAIN.replace(",", "  ").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "quoted decimal commas": 't_lab_MeV,P33,error\n"100,5","21,75","0,25"\n1200,"91,5","0,5"',
    "fortran": "T_lab [MeV] P33 dP33\n1.005D+02 2.175d1 .25E0\n1.2D3 +91.5 5.D-1",
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.replace("P33_deg", "P33 (°)").encode("cp1252"),
    "old line ends": PLAIN.replace("\n", "\r"),
    "title and notes": "Energy scan 3 of 2021\n\n" + PLAIN.replace("\n", "\n,,\n\n") + "Source: us",
    "header in a comment": "# run 7\n# " + PLAIN.replace(",", " ").replace("25\n", "25 # good\n"),
    "units row": "t_lab,P33,error\nGeV,deg,deg\n0.1005,21.75,0.25\n1.2,91.5,0.5",
    "repeated header": PLAIN.replace("\n1200", "\nt_lab_MeV,P33_deg,error\n1200"),
    "long form": "wave,t_lab_MeV,δ,error,note\np33,100.5,21.75,0.25,\nP33,1200,91.5,0.5,a b",
    "wrapped cells": '"T_lab\r\n(MeV)","P33\n(deg)","total\nerror"\r\n' + PLAIN.split("\n", 1)[1],
    "names on two rows": "lab kinetic,P33,stat\nenergy (MeV),(deg),error\n"
    + PLAIN.split("\n", 1)[1],
    "a row of dashes": PLAIN.replace("error\n", "error\n-,-,-\n"),
    "closing note with names": PLAIN + "# W, S11",
    "keV": "T_lab (keV),P33,error\n100500,21.75,0.25\n1.2e6,91.5,0.5",
    "eV": "T_lab [eV],P33,error\n1.005e8,21.75,0.25\n1.2e9,91.5,0.5",
    "LaTeX": PLAIN.replace("t_lab_MeV,P33_deg", r"$T_{\rm lab}$ [MeV],$\delta_{P33}$ ($^\circ$)"),
    "two errors": "t_lab_MeV,P33,stat,sys\n100.5,21.75,0.15,0.2\n1200,91.5,0.3,0.4",
}


@pytest.mark.parametrize("form", SAME_TABLE)
@pytest.mark.filterwarnings("error", "ignore:.*column 'note' is not used")
def test_every_form_gives_the_same_set(read, form):
    (data,) = read(SAME_TABLE[form])
    assert (data.observable, data.channel, data.energy_name) == ("P33", "I=3/2", "t_lab")
    np.testing.assert_allclose(data.energy, [100.5, 1200])
    np.testing.assert_allclose(np.degrees([data.values, data.errors]), [[21.75, 91.5], [0.25, 0.5]])


@given(
    rows=st.lists(st.tuples(st.floats(0, 1e4), st.floats(-360, 360)), min_size=1, max_size=5),
    delimiter=st.sampled_from([";", "\t", " ", " ; ", "|"]),
    mark=st.sampled_from(".,"),
    exponent=st.sampled_from("eED"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_numbers_survive_any_spelling(read, rows, delimiter, mark, exponent, encoding):
    lines = [delimiter.join(f"{x:.17e}".replace("e", exponent) for x in row) for row in rows]
    text = "\r\n".join([f"W_MeV{delimiter}S11", *lines]).replace(".", mark)
    (data,) = read(text.encode(encoding))
    np.testing.assert_array_equal(data.energy, [row[0] for row in rows])
    np.testing.assert_allclose(np.degrees(data.values), [row[1] for row in rows], atol=1e-12)
    assert data.errors is None


@given(st.text(st.sampled_from(list('0123456789.,;-e \t\n\r"#P')), max_size=40))
def test_a_damaged_table_raises_only_one_line_errors(read, tail):
    try:
        (data,) = read(PLAIN + tail)
    except ValueError as error:
        assert "table.csv" in str(error) and "\n" not in str(error)
    else:
        np.testing.assert_array_equal(data.energy[:2], [100.5, 1200])


def test_a_row_of_units_may_repeat_the_header_but_not_contradict_it(read):
    text = "t_lab (MeV),P33 (deg),error\n{},deg,-\n100,20,1\n"
    assert read(text.format("MeV"))[0].errors == pytest.approx([np.radians(1)])
    with pytest.raises(ValueError, match="second unit"):
        read(text.format("GeV"))


@pytest.mark.filterwarnings("error")
def test_sets_split_by_column_channel_and_experiment(read):
    first, polarisation, second = read(
        "set;channel;p_lab (GeV/c);cos(theta);dσ/dΩ (µb/sr);err %;A_y;A_y error;norm error %\n"
        "=A1;PI+ p;0,25;0,5;2000;5;-0,25;0,02;3\n"
        "B;pi- p;0,3;-1;500;10;;;\n"
    )
    assert (first.name, first.normalisation_error) == ("=A1 cross_section pi+ p", 0.03)
    np.testing.assert_allclose(
        [first.energy, first.theta, first.values, first.errors], [[250], [np.pi / 3], [2], [0.1]]
    )
    assert polarisation.observable == "polarisation"
    assert (polarisation.values, polarisation.errors) == (-0.25, 0.02)
    assert (second.channel, second.normalisation_error, second.theta) == ("pi- p", 0, np.pi)


@pytest.mark.parametrize(
    "text",
    ["W_MeV,Re M1+,err,Im M1+,err\n1232,1,0.1,2,0.2", "W_MeV,re,im,re_err,im_err\n1232,1,2,.1,.2"],
)
def test_complex_values(read, text):
    (data,) = read(text, observable="M1+", channel="pi0 p")
    assert (data.values, data.errors, data.channel) == (1 + 2j, 0.1 + 0.2j, "pi0 p")


def test_options_supply_what_the_file_leaves_open(read):
    (named,) = read("E,value\n1.2,30\n", energy="w", energy_unit="GeV", observable="p33")
    (bare,) = read("1.2 30\n", columns=["W_GeV", "P33"])
    for data in (named, bare):
        assert (data.observable, data.energy_name, data.energy) == ("P33", "w", 1200)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("energy_MeV,P33\n100,20", {}, r"give energy= \(--energy\)"),
        ("W,P33\n1232,90", {}, r"give energy_unit= \(--energy-unit\)"),
        ("W_MeV,value\n1232,90", {}, "give one observable="),
        ("1232,90.5\n1240,95.5", {}, "give columns="),
        (PLAIN, {"energy": "p_lab"}, "says t_lab and the option p_lab"),
        (PLAIN, {"energy_unit": "GeV"}, "says mev and the option gev"),
        (PLAIN, {"observable": "S11"}, "no S11, only 'P33'"),
        (PLAIN, {"channel": "np"}, "no channel 'np'"),
        (PLAIN + "\n300,9o,1", {}, "line 5: '9o' is not a number"),
        (PLAIN + "300,90±1,1", {}, "line 4: .* a column of its own"),
        (PLAIN + "300,90", {}, "line 4: expected 3 cells"),
        (PLAIN + "300,90,5,1", {}, "line 4: expected 3 cells"),
        (PLAIN + "300,90,0", {}, "line 4: the error of P33 is not positive"),
        (PLAIN + "300,90,", {}, "line 4: 'error' is empty"),
        (PLAIN + "300,1e999,1", {}, "line 4: '1e999' is too large"),
        ("W_MeV;P33\n1.232;90,5\n1.240;95,25\n1250;99,5", {}, "line 2: .* decimal mark"),
        ("W_MeV;P33\n1,232;90", {}, "line 2: .* decimals or thousands"),
        ("W_MeV,theta,dsg\n1232,1.5,3", {}, "theta_deg or theta_rad"),
        ("W_MeV,theta_lab,dsg\n1232,50,3", {}, "CM frame"),
        ("W_MeV,theta,dsg\n1232,190,3", {}, "line 2: the angle"),
        ("W_MeV,dsg\n1232,3", {}, "needs an angle"),
        ("E_gamma_MeV,theta,dsg\n300,90,3", {}, "_mb or _ub"),
        ("W_MeV,P33_mb\n1232,3", {}, "does not suit"),
        ("W_MeV,P33,P33\n1232,3,4", {}, "two columns"),
        ("\n\n", {}, "empty"),
        (b"PK\x03\x04\x14\x00\x06sheet", {}, "not text, but an Excel .* Save As > CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", {}, "Excel workbook: .* CSV"),
        (b"\x1f\x8b\x08\x00", {}, "compressed"),
        (PLAIN, {"encoding": "runes"}, "unknown encoding"),
        (PLAIN, {"ignore": "t_lab_MeV"}, "no energy is left"),
        ("W_MeV,Q2,Re M1+,Im M1+\n1232,0.5,1,2", {}, "'Q2' has no unit: call it Q2_GeV2"),
        ("W_MeV,Q2_GeV2,Re M1+,Im M1+\n1232,-0.5,1,2", {}, "line 2: Q² is negative"),
        ("W_MeV,Re P33 (deg),Im P33 (deg)\n1232,1,2", {}, "does not suit"),
        ("W_MeV,observable,value\n1232,sgt (ub),1", {}, "line 2: move the unit"),
        ("W_MeV,P33,stat +\n1232,90,1", {}, "no error for the other side"),
        ("W_MeV,P33,error,stat\n1232,90,1,1", {}, "call it total or systematic"),
        ("W_MeV,P33,error,err\n1232,90,1,1", {}, "second error"),
        ("W_MeV,P33,relative error\n1232,90,3", {}, "add %"),
        (
            "W,P33,error\nTeV,deg,deg\n1232,90,3",
            {"energy_unit": "MeV"},
            "'TeV' is not a known unit",
        ),
    ],
)
def test_errors_name_the_line_or_the_option(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize("content", [b"1" * (MAX_BYTES + 1), b"1 2\n" * MAX_LINES], ids=len)
def test_size_limits(read, content):
    with pytest.raises(ValueError, match="over the limit"):
        read(content)


def test_control_characters_stay_out_of_names(read):
    (data,) = read("set,W_MeV,P33\n\x1b]0;title\x07,1232,90")
    assert data.name.isprintable()
