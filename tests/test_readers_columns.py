"""Every column of a synthetic table is used once, or named in a warning."""

import numpy as np
import pytest
from reading import read as read

pytestmark = pytest.mark.filterwarnings("error")


def table(labels, first, second):
    """Two cross sections, of 20 and 40 mb/sr, and these further cells."""
    return f"T_lab (MeV),theta (deg),dsg (mb/sr),{labels}\n90,30,20,{first}\n90,60,40,{second}\n"


ERRORS_OF_HALF_AND_ONE = {
    ("0.5", "1"): [
        "error", "Errors", "uncertainty", "unc.", "±", "+/-", "std dev", "Standard Deviation",
        "stat", "statistical", "StatErr", "yerr", "dy", "Δσ", "dsigma", "d(dσ/dΩ)", "total error",
        "err_tot", "dsg_err", "cross section error (mb/sr)", "error of the cross section",
        "absolute error", "sigma_stat", "experimental uncertainty", "error bar", "DSG-ERR",
        "δσ", "error (1σ)", "uncertainty (68% CL)", "e_stat",
    ],
    ("500", "1000"): ["error (µb/sr)", "error [mub/sr]"],
    ("2.5", "2.5"): ["error (%)", "% error", "rel. error (%)", "err_pct", "Δσ/σ (%)"],
    ("2.5%", "2.5 %"): ["error", "relative error"],
    ("0.025", "0.025"): ["relative error", "rel_unc", "relerr", "fractional uncertainty", "dy/y"],
    ("0.3,0.4", "0.6,0.8"): [
        "statistical uncertainty,systematic uncertainty", "stat. error,syst. error", "error,sys",
        "err_stat,err_sys", "staterr,syserr", "dstat,dsys", "σ_stat,σ_syst", "Δ_stat,Δ_sys",
        "dsg stat,dsg sys", "error (stat.),error (syst.)", "Stat.Unc.,Sys.Unc.", "δstat,δsys",
        "sys1,sys2", "stat,point-to-point error", "stat,systematics", "stat,total systematic error",
        "statistical error (mb/sr),systematic error (mb/sr)", "stat,sys error (background)",
    ],
    ("0.3,2", "0.6,2"): ["stat,sys (%)", "stat,relative systematic error [%]"],
    ("0.5,0.4", "1,0.8"): [
        "total error,sys", "total uncertainty,statistical uncertainty", "stat+sys,sys",
        "total,stat", "combined error,syst", "cross section total error,cross section sys error",
    ],
    ("0.3,0.4,0.5", "0.6,0.8,1"): ["stat,sys,total", "stat,sys,error", "stat,sys,tot. err."],
    ("0.3,0.1,0.4", "0.6,0.2,0.8"): ["stat,sys (beam),total sys"],
    ("0.5,", "0.6,0.8"): ["stat,sys"],
    ("0.5,-0.5", "1,-1"): ["error +,error -"],
}  # fmt: skip


@pytest.mark.parametrize(
    ("labels", "cells"),
    [(labels, cells) for cells, group in ERRORS_OF_HALF_AND_ONE.items() for labels in group],
)
def test_each_error_counts_once(read, labels, cells):
    (data,) = read(table(labels, *cells))
    np.testing.assert_allclose([data.values, data.errors], [[20, 40], [0.5, 1]])
    assert (data.normalisation_error, data.upper_errors) == (0, None)


@pytest.mark.parametrize(
    ("labels", "first", "second"),
    [
        ("error,normalisation uncertainty (%)", "0.5,3", "1,3"),
        ("error,Normalization Error", "0.5,0.03", "1,0.03"),
        ("error,overall systematic error (%)", "0.5,3", "1,3"),
        ("uncorrelated error,correlated error", "0.5,3%", "1,3%"),
        ("error,norm (%)", "0.5,3", "1,3"),
        ("error,normerr", "0.5,3%", "1,3%"),
        ("error,overall scale uncertainty %", "0.5,3", "1,3"),
        ("error,norm. unc. (mb/sr)", "0.5,0.6", "1,1.2"),
        ("error,norm +,norm -", "0.5,0.6,-0.6", "1,1.2,-1.2"),
        ("error,norm error beam %,norm error target %", "0.5,1.8,2.4", "1,1.8,2.4"),
        ("stat,sys,norm %,total", "0.3,0.4,3,0.5", "0.6,0.8,3,1"),
        ("stat,sys,norm %,total", "0.3,0.4,3,0.781025", "0.6,0.8,3,1.56205"),
    ],
)
def test_a_normalisation_error_stays_apart(read, labels, first, second):
    (data,) = read(table(labels, first, second))
    assert [data.normalisation_error, *data.errors] == pytest.approx([0.03, 0.5, 1])


def test_a_normalisation_may_be_free(read):
    assert read(table("error,norm error", "1,free", "1,free"))[0].normalisation_error == np.inf


@pytest.mark.parametrize(
    ("labels", "first", "second"),
    [
        *(
            (labels, "0.5,0.4", "1,0.8")
            for labels in (
                "upper error,lower error", "err_up,err_down", "error+,error-", "+error,-error",
                "errplus,errminus", "err_hi,err_lo", "dy+,dy-", "stat (+),stat (−)", "err_p,err_m",
                "error + (mb/sr),error - (mb/sr)", "dsg error high,dsg error low",
            )
        ),
        ("stat +,stat -", "0.5,-0.4", "+1,-0.8"),
        ("sys +,sys -", "-0.4,0.5", "-0.8,1"),
        ("lower error %,upper error %", "2,2.5", "2,2.5"),
        ("stat,sys +,sys -", "0.4,0.3,0", "0.8,0.6,0.0"),
    ],
)  # fmt: skip
def test_unequal_errors(read, labels, first, second):
    (data,) = read(table(labels, first, second))
    np.testing.assert_allclose([data.upper_errors, data.lower_errors], [[0.5, 1], [0.4, 0.8]])


@pytest.mark.parametrize(
    ("text", "warning", "ignore"),
    [
        ("T_lab_MeV,sgt,error,target\n90,20,4,LH2", "column 'target' is not used", "Target"),
        (",T_lab_MeV,sgt,error\n0,90,20,4", r"column 1 \(''\) is not used", 1),
        ("T_lab_MeV,error (MeV),sgt,error (mb)\n90,2,20,4", "as exact", "error (MeV)"),
        ("T_lab_MeV,error,sgt,error\n90,2,20,4", "column 2 .* error of 'T_lab_MeV'", "2"),
        ("T_lab_MeV,sgt,error,dT_lab\n90,20,4,2", "'dT_lab' .* error of t_lab", "dT_lab"),
        ("T_lab_MeV,sgt,error,ΔE (MeV)\n90,20,4,2", "'ΔE .* error of energy", "ΔE (MeV)"),
        ("T_lab_MeV,sgt,error,energy uncertainty\n90,20,4,2", "as exact", "energy uncertainty"),
        ("T_lab_MeV,W_MeV,sgt,error\n90,1150,20,4", "'W_MeV' .* repeats the energy", "W_MeV"),
        ("T_lab_MeV,theta,sgt,error\n90,45,20,4", "'theta' .* do not depend", "theta"),
        ("T_lab_MeV,sgt,error %,error\n90,20,20,4", "'error %' .* a repeat", "error %"),
        ("T_lab_MeV,sgt,error,sigma (mb)\n90,20,4,1", "is not used", "sigma (mb)"),
        ("T_lab_MeV,sgt,error,norm\n90,20,4,0.98", "'norm' is not used", "norm"),
        ("T_lab_MeV,sgt,error,efficiency error\n90,20,4,1", "is not used", "efficiency error"),
        ("T_lab_MeV,sgt,total error,sys\n90,20,4,9", "smaller than its parts", "sys"),
    ],
)
def test_what_is_not_used_is_named_with_the_option_that_settles_it(read, text, warning, ignore):
    with pytest.warns(UserWarning, match=f"{warning}.* ignore=") as caught:
        (warned,) = read(text)
    assert len(caught) == 1 and caught[0].filename.endswith("reading.py")
    for data in (warned, *read(text, ignore=[ignore])):
        assert (data.energy, data.values, data.errors) == (90, 20, 4)


@pytest.mark.parametrize(
    "labels", ["P33,error,eta,error", "P33,stat,eta,eta stat", "P33,error,S11,error"]
)
def test_the_error_of_a_column_that_is_left_out_goes_with_it(read, labels):
    with pytest.warns(UserWarning, match="column (5|'eta stat')"):
        (data,) = read(f"W_MeV,{labels}\n1232,90,1,0.9,0.1", ignore=4)
    assert data.errors == pytest.approx([np.radians(1)])


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        ("Q2 (GeV^2)", 0.5), ("Q² [(GeV/c)²]", 0.5), ("Q^2 (GeV^2/c^2)", 0.5),
        ("q_squared_MeV2", 5e5),
        ("Q**2 [GEV**2]", 0.5), ("$Q^{2}$ (GeV$^2$)", 0.5), ("Q2 (fm^-2)", 12.840947),
    ],
)  # fmt: skip
def test_the_photons_virtuality(read, label, cell):
    (data,) = read(f"W (MeV),{label},multipole,Re,Im,error\n1232,{cell},m1+,1.5,20,0.5")
    assert data.conditions["q_squared"] == pytest.approx([5e5])
    assert (data.observable, data.values, data.errors) == ("M1+", 1.5 + 20j, 0.5 + 0.5j)


def test_other_conditions(read):
    (data,) = read("k_cm (1/fm),total momentum (GeV/c),delta S\n2,0.1,30")
    assert [*data.energy, *data.conditions["total_momentum"]] == pytest.approx([394.654, 100])
    with pytest.warns(UserWarning, match="line 1: Q² is read only from a column"):
        read("# at Q2 = 0.5 GeV2\nW_MeV,Re M1+,Im M1+\n1232,1,2")


@pytest.mark.parametrize(
    "labels",
    [
        "Re,Im,dRe,dIm", "Re T,Im T,Re T error,Im T error", "Re(P33),Im(P33),re_err,im_err",
        "P33_real,P33_imag,P33_real_err,P33_imag_err", "ReT,ImT,dReT,dImT",
        "T_re,T_im,err re,err im",
    ],
)  # fmt: skip
def test_a_complex_partial_wave_is_no_angle(read, labels):
    (data,) = read(f"W_MeV,{labels}\n1210,0.4,0.8,0.01,0.02", observable="P33")
    assert (data.values, data.errors, data.is_phase) == (0.4 + 0.8j, 0.01 + 0.02j, False)


CHANNELS = {
    "pi+ p": ["π+p", "pi+p", "PI+ P --> PI+ P", "π⁺ + p", "p pi+", "$\\pi^+ p$", "piplus p", "pipp",
              "pi+ p elastic", "pi+ p -> X", "p(π+,π+)p"],
    "pi- p": ["π−p", "π⁻p", "pi-p", "pimp", "γn → π-p", "pi-p->pi-p"],
    "pi- p -> pi0 n": ["π⁻p→π⁰n", "pi-p->pi0n", "p pi- --> n pi0", "p pi-->n pi0", "CEX"],
    "pi0 p": ["π0p", "γp→π⁰p", "GAMMA P --> P PI0", "p(γ,π0)p", "p(e,e'p)pi0", "γ*p → pπ0"],
    "pi+ n": ["npip", "gamma p to pi+ n"],
    "np": ["NP", "n-p", "n p", "pn", "n + p", "neutron-proton", "p(n,n)p"],
    "I=3/2": ["i = 3/2", "T=3/2", "isospin 3/2", "3/2"],
    "I=1/2 p": ["I=1/2p", "I = 1/2 (proton)"],
    "I=0": ["I = 0"],
    "k+ p": ["K+  p"],
}  # fmt: skip


@pytest.mark.parametrize("channel", CHANNELS)
def test_channels_as_people_type_them(read, channel):
    rows = "".join(f"150;{typed};166\n" for typed in CHANNELS[channel])
    (data,) = read("T_lab_MeV;reaction;sgt\n" + rows, channel=CHANNELS[channel][0])
    assert (data.channel, len(data)) == (channel, len(CHANNELS[channel]))


@pytest.mark.parametrize("names", [("run 1", "#2"), ("#1", "#2"), ("#1", "b"), ("a # 1", "a # 2")])
def test_a_hash_in_the_name_of_a_set(read, names):
    sets = read("set,T_lab_MeV,sgt\n{},150,166\n{},180,204\n".format(*names))
    assert [data.name for data in sets] == [f"{name} total_cross_section" for name in names]


@pytest.mark.parametrize("name", ["#b", "# 2", "%b", "!b"])
def test_a_comment_that_may_be_a_point_is_named(read, name):
    text = "set,T_lab_MeV,sgt\n{},180,204\na,150,166\n{},190,204\n"
    with pytest.warns(UserWarning, match="lines 2, 4: .* left out as a comment"):
        assert len(read(text.format(name, name))) == 1
    assert len(read(text.format(*[f'"{name}"'] * 2))) == 2
    assert len(read(text.format("##b", "##b"))) == 1


def test_ditto_marks_and_wrapped_notes_swallow_no_row(read):
    text = 'T_lab_MeV,sgt,note\n1,10,"two\nlines"\n2,20,"\n3,30,"\n4,40,x\n'
    assert read(text, ignore="note")[0].values.tolist() == [10, 20, 30, 40]
    with pytest.raises(ValueError, match="line 7"):
        read(text + "5,5o,x", ignore="note")


def test_a_second_header_starts_a_second_table(read):
    first, second = read("# W_MeV P33\n1200 60\n1232 90\n\n# T_lab_MeV S11\n100 8\n")
    assert (first.observable, len(first), second.observable, second.energy) == (
        "P33",
        2,
        "S11",
        100,
    )


def test_a_spreadsheets_row_of_sums_is_no_point(read):
    with pytest.warns(UserWarning, match="line 4: this row is left out as a sum"):
        (data,) = read("set,T_lab_MeV,sgt\na,1,10\na,2,20\nTotal,3,30")
    assert len(data) == 2


def test_an_empty_cell_that_starts_a_set_is_named(read):
    with pytest.warns(UserWarning, match="line 3: the rows that give no normalisation error"):
        assert len(read(table("error,norm %", "1,3", "1,"))) == 2


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Jülich", "cp1252"), ("Orléans", "cp1252"), ("Jülich", "mac-roman"), ("Jülich", "cp850"),
        ("Łódź", "cp1250"), ("Řež", "cp1250"), ("Дубна", "cp1251"), ("Дубна", "koi8-r"),
        ("Αθήνα", "cp1253"), ("つくば", "cp932"), ("兰州", "gbk"),
    ],
)  # fmt: skip
def test_names_in_a_legacy_encoding_keep_their_letters(read, name, encoding):
    content = f"set,W_MeV,P33\n{name},1232,90\n".encode(encoding)
    with pytest.warns(UserWarning, match="encoding="):
        (guessed,) = read(content)
    assert guessed.name == read(content, encoding=encoding)[0].name == f"{name} P33"


@pytest.mark.parametrize(
    "rows",
    [
        "T_lab (MeV),P33 (deg)\n100,9.8 ± 0.1\n200,25.4±1.2",
        "T_lab(MeV) P33(deg)\n100 9.8 +/- 0.1\n200 25.4 +- 1.2",
        "T_lab(MeV) P33(deg) error\n100 9.8 ± 0.1\n200 25.4 ± 1.2",
        "T_lab (MeV);P33 (deg)\n100;9,8(1)\n200;25,4(12)",
        "T_lab (MeV),P33 (deg)\n100,0.98(1)e1\n200,25.4(1.2)",
        "T_lab (MeV),P33 (deg)\n100,9.80(6)(8)\n200,25.4 ± 0.96 ± 0.72",
    ],
)
def test_an_error_in_the_cell_of_its_value(read, rows):
    (found,) = read(rows)
    assert np.allclose(np.degrees([found.values, found.errors]), [[9.8, 25.4], [0.1, 1.2]])


def test_prefixes_keep_their_case_and_a_thousands_point_is_refused(read):
    with pytest.warns(UserWarning, match="is read as"):
        (found,) = read("T_lab (meV),total cross section (Mb)\n25.3,2")
    assert np.allclose([found.energy[0], found.values[0]], [25.3e-9, 2e9], 1e-12, 0)
    (found,) = read("T_LAB (MEV),TOTAL CROSS SECTION (MB)\n1.100,2")
    assert (found.energy[0], found.values[0]) == (1.1, 2)
    for rows in ("T_lab (MeV);total cross section\n1.100;32", "T_lab_MeV P33\n900 1\n1.100 2"):
        with pytest.raises(ValueError, match="may mark decimals or thousands"):
            read(rows)
