"""Synthetic files in the layouts of HEPData, Mainz, Granada and the PDG."""

import numpy as np
import pytest
from reading import read as read

pytestmark = pytest.mark.filterwarnings("error")
RESPELLINGS = [str, str.upper, str.lower, lambda text: text.replace(" ", " \t ")]

HEPDATA = """\
#: name: Table 1
#: description: Synthetic, at 2 momenta, 0.25 and 0.3.
#: data_file: Table1.yaml
#: keyword reactions: PI+ P --> PI+ P | PI- P --> PI0 N
#: keyword cmenergies: 1.19 | 1.23
#: PLAB [GEV],0.25
#: RE,PI+ P --> PI+ P
COS(THETA(RF=CM)),D(SIG)/DOMEGA [MB/SR],stat +,stat -,\
"sys,low energy scale +","sys,low energy scale -",\
"sys,normalization uncertainty +","sys,normalization uncertainty -"
0.5,20.0,0.3,-0.6,0.4,-0.8,3.0%,-3.0%
-1.0,10.0,5%,-5%,,,3.0%,-3.0%

#: PLAB,300 MeV
#: RE,PI- P --> PI0 N
COS(THETA(RF=CM)),DSIG/DOMEGA [MUB/SR],error +,error -,norm +,norm -
0.5,-,0,0,0,0
-1.0,4000,100,-100,200,-200
"""


@pytest.mark.parametrize("delimiter", ",;")
def test_hepdata_blocks_take_their_qualifiers(read, delimiter):
    with pytest.warns(UserWarning, match="line 15: a row without a value"):
        first, second = read(HEPDATA.replace(",", delimiter))
    assert (first.channel, second.channel) == ("pi+ p", "pi- p -> pi0 n")
    assert (first.energy_name, first.name) == ("p_lab", "Table 1 (1) cross_section pi+ p")
    np.testing.assert_allclose(
        [first.energy, first.theta, first.values, first.upper_errors, first.lower_errors],
        [[250, 250], [np.pi / 3, np.pi], [20, 10], [0.5, 0.5], [1, 0.5]],
    )
    assert [*second.energy, *second.values, *second.errors] == pytest.approx([300, 4, 0.1])
    assert [first.normalisation_error, second.normalisation_error] == pytest.approx([0.03, 0.05])


@pytest.mark.parametrize(
    ("reaction", "label", "observable", "energy"),
    [
        ("PI+ P --> X", "PLAB", "total_cross_section", "p_lab"),
        ("PI+ P --> PI+ P", "EKIN", "integrated_cross_section", "t_lab"),
        ("GAMMA P --> PI0 P", "E", "total_cross_section", "e_gamma"),
    ],
)
def test_hepdata_bins_and_integrated_cross_sections(read, reaction, label, observable, energy):
    text = (
        f"#: name: T\n#: RE,,{reaction}\n#: SQRT(S) [GEV],,1.1-1.3\n#: TARGET,,LH2\n"
        f"{label} [GEV] LOW,{label} [GEV] HIGH,SIG [MB],error +,error -\n0.2,0.3,90,2,-2\n"
    )
    with pytest.warns(UserWarning) as caught:
        (data,) = read(text)
    assert ["TARGET" in str(warning.message) for warning in caught] == [False, False, True]
    assert (data.observable, data.energy_name) == (observable, energy)
    assert [*data.energy, *data.values, *data.errors] == pytest.approx([250, 90, 2])


MAINZ = """\
E = 300.0 MeV, E_lo = 295.0 MeV, E_hi = 305.0 MeV
Systematic = 0.6, Preliminary = 0, Synthetic
30.0 20.0 0.3 0.4
90.0 40.0 0.6 0.8
-------
E = 310.0 MeV, E_lo = 305.0 MeV, E_hi = 315.0 MeV
Systematic = 0.05, Preliminary = 1, Synthetic
30.0 20.0 0.3
"""


@pytest.mark.parametrize("respell", [*RESPELLINGS, lambda text: text.replace(" = ", "=")])
def test_mainz_counts_a_systematic_error_once_and_names_preliminary_data(read, respell):
    with pytest.warns(UserWarning, match="line 7: data marked as preliminary"):
        first, second = read(respell(MAINZ), "ppi0/SG0_synthetic.txt")
    assert (first.channel, first.normalisation_error) == ("pi0 p", 0)
    assert [*first.errors, *second.errors] == pytest.approx([5e-4, 1e-3, 3e-4])
    assert second.normalisation_error == 0.05 and second.name.endswith("(preliminary)")
    assert len(read(respell(MAINZ), "ppi0/sg0_synthetic.txt", ignore="preliminary")) == 1


def test_mainz_names_a_header_that_it_cannot_account_for(read):
    with pytest.warns(UserWarning, match="line 2: Systematic is not the mean"):
        read(MAINZ.replace("= 0.6", "= 0.1"), "ppi0/sg0_synthetic.txt", ignore="preliminary")


@pytest.mark.parametrize("respell", RESPELLINGS)
def test_granada_floats_large_systematic_errors(read, respell):
    blocks = zip((0.25, 0.26, 0, 9), ("d0sk", "nskn", "nssn", "nnkk"), strict=True)
    text = "".join(f"1 {error} F np {name} Synthetic\n260 90 0.2 0.1\n" for error, name in blocks)
    assert [(data.observable, data.normalisation_error) for data in read(respell(text))] == [
        ("D0SK", 0.25), ("NSKN", np.inf), ("NSSN", 0), ("NNKK", np.inf),
    ]  # fmt: skip


def test_granada_has_scattering_lengths_and_the_deuteron(read):
    text = "1 0 F nn asl Synthetic\n0 0 -18.5 0.4\n1 0 F np dbe Synthetic\n0 0 2.2 0.01\n"
    assert [(str(x.measures), x.channel, *x.values, *x.errors) for x in read(text)] == [
        ("scattering_length of 1S0", "nn", -18.5, 0.4),
        ("binding_energy", "np", 2.2, 0.01),
    ]


PDG = """\
 FILE_NAME
 REACTION
 BEAM_MASS TARGET_MASS THRESHOLD FINAL_STATE_MULTIPLICITY
 NUMBER_OF_DATA_POINTS
 POINT_NUMBER PLAB(GEV/C) PLAB_MIN PLAB_MAX SIG(MB) STA_ERR+ STA_ERR- SY_ER+(PCT) SY_ER-(PCT) \
REFERENCE FLAG
  FORMAT(I5,1X,4F11.5,2F8.4,1X,2F6.1,A)
 ----------------------------------------
 PIMP_TOTAL.DAT
 PI- P --> TOTAL
 0.139570 0.938270 0. 0
 2
 1 0.25000 0.24000 0.26000 50.000 2.0000 1.0000 1.5 1.5 SYNTHETIC 01 NONE 1, 1
 2 0.30000 0.29000 0.31000 70.000 3.0000 3.0000 1.5 1.5 SYNTHETIC 01 NONE 1, 1
"""


@pytest.mark.parametrize("respell", RESPELLINGS)
def test_pdg_with_its_preamble(read, respell):
    (data,) = read(respell(PDG), "download.dat")
    assert (data.observable, data.channel) == ("total_cross_section", "pi- p")
    assert data.normalisation_error == 0.015
    np.testing.assert_allclose(
        [data.energy, data.values, data.upper_errors, data.lower_errors],
        [[250, 300], [50, 70], [2, 3], [1, 3]],
    )


def test_pdg_elastic_cut_and_damaged(read):
    assert read(PDG.replace("TOTAL", "ELASTIC"))[0].observable == "integrated_cross_section"
    with pytest.warns(UserWarning, match="3 points are announced, and 2 follow"):
        read(PDG.replace("\n 2\n", "\n 3\n"))
    with pytest.raises(ValueError, match=r"line 12: '5O\.000' is not a number"):
        read(PDG.replace("50.000", "5O.000"))
