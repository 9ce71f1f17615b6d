import dataclasses
import json

import numpy as np
import pytest
from explicit import MU, M
from hypothesis import given
from hypothesis import strategies as st

import jaxscat
from jaxscat import Grid, nucleon_exchange, solve
from jaxscat.core.inputs import as_real, checked_kinematics, checked_model


@pytest.mark.parametrize(
    ("parameters", "keywords", "message"),
    [
        ({}, {"t_lab": [10, 0]}, "t_lab = 0 MeV is at or below threshold"),
        ({}, {"w": 1000}, "give more than 1076.958 MeV"),
        ({}, {"t_lab": np.nan}, "t_lab holds nan"),
        ({}, {"t_lab": []}, "is empty"),
        ({}, {}, "exactly one"),
        ({}, {"t_lab": 1, "w": 1200}, "exactly one"),
        ({}, {"t_lab": 1, "q_squared": 3}, "no keyword 'q_squared'"),
        ({}, {"t_lab": 1, "channel": "pp"}, "unknown channel"),
        ({}, {"t_lab": 1, "method": "fast"}, "unknown method"),
        ({}, {"t_lab": 1, "grid": Grid(400, 200)}, "over the limit of 4 GiB"),
        ({"g": np.inf}, {"t_lab": 1}, "g is not finite"),
        ({"cutoff": 0}, {"t_lab": 1}, "cutoff is 0"),
        ({"exchange_cutoff": 500}, {"t_lab": 1}, "pole on the path"),
    ],
)
def test_bad_input_names_its_cause(parameters, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(nucleon_exchange(**parameters), **keywords)


@given(st.floats(1e-3, 3000))
def test_energy_keywords_agree(t_lab):
    w, p_lab = np.sqrt((M + MU) ** 2 + 2 * M * t_lab), np.sqrt(t_lab * (t_lab + 2 * MU))
    for name, value in {"t_lab": t_lab, "p_lab": p_lab, "w": w, "momentum": M * p_lab / w}.items():
        solution = solve(nucleon_exchange(), method="born", **{name: value})
        assert np.allclose([solution.w, solution.momentum], [w, M * p_lab / w], 1e-9, 0)


def test_an_unconverged_energy_is_flagged_alone():
    with pytest.warns(RuntimeWarning, match="1 of 2 did not converge"):
        solution = solve(jaxscat.malfliet_tjon(), t_lab=[5.0, 1e9], iterations=9, grid=Grid(16, 8))
    assert solution.converged.tolist() == [False, True]


@dataclasses.dataclass
class Quantity:
    """Behaves as pint's does, and gives its bare numbers to NumPy."""

    magnitude: object
    units: str

    def to(self, unit):
        sizes = {("GeV", "MeV"): 1e3, ("GeV**2", "MeV**2"): 1e6, ("deg", "rad"): np.pi / 180}
        sizes["GeV/c", "kg*m/s"] = 5.344285992678308e-19
        if (self.units, unit) not in sizes:
            raise TypeError("not convertible")
        return Quantity(self.magnitude * sizes[self.units, unit], unit)

    def __array__(self, *_, **__):
        return np.asarray(self.magnitude)


class ArrayWithUnit(np.ndarray):
    """An array that states a unit, as astropy's do."""

    unit = "GeV"


MASKED = np.ma.masked_less([100.0, -999.0], 0)


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("t_lab", Quantity(0.2, "GeV"), 200),
        ("p_lab", [Quantity(0.2, "GeV/c"), 300], [200, 300]),
        ("q_squared", Quantity(np.array([0.5]), "GeV**2"), [5e5]),
        ("theta", Quantity(90, "deg"), np.pi / 2),
        ("w", np.ma.masked_less([1200.0], 0), [1200]),
    ],
)
def test_quantities_are_converted(name, given, expected):
    assert np.allclose(as_real(name, given), expected, 1e-12, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(nucleon_exchange(), t_lab=Quantity(1, "fm")), "t_lab has the unit fm.*MeV"),
        (lambda: solve(nucleon_exchange(), w=np.ones(1).view(ArrayWithUnit)), "unit GeV.*MeV"),
        (lambda: solve(nucleon_exchange(), t_lab=MASKED), "t_lab has masked entries"),
        (lambda: solve(nucleon_exchange(), t_lab=[[*MASKED]]), "t_lab has masked entries"),
        (lambda: solve(nucleon_exchange(), t_lab=Quantity(MASKED, "GeV")), "masked"),
        (lambda: nucleon_exchange(cutoff=Quantity(0.8, "GeV")), "unit GeV.*MeV"),
        (lambda: jaxscat.bonn_b().with_parameters({"pi.mass": Quantity(1, "GeV")}), "unit GeV"),
        (lambda: jaxscat.yukawa(MASKED, [300, 400]), "masked"),
        (lambda: jaxscat.scalar_potential(max, {"a": Quantity(1, "fm")}), "unit fm"),
    ],
)
def test_units_and_masks_are_never_dropped(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_parameters_are_saved_and_loaded(tmp_path):
    path, model = tmp_path / "model.json", jaxscat.yukawa([-100 - 3j, 0.1], [300, 400])
    model.save(path)
    assert jaxscat.yukawa([1, 1], [1, 1]).load(path).parameters() == model.parameters()
    with pytest.raises(ValueError, match="relativistic = False"):
        jaxscat.yukawa([1, 1], [1, 1], relativistic=True).load(path)
    with pytest.raises(ValueError, match="not of yamaguchi"):
        jaxscat.yamaguchi().load(path)
    with pytest.raises(ValueError, match=r"lacks strengths\.2"):
        jaxscat.yukawa([1, 1, 1], [1, 1, 1]).load(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(ValueError, match="upgrade jaxscat"):
        model.load(path)


@pytest.mark.parametrize(
    ("model", "inside", "outside"),
    [
        (jaxscat.meson_exchange(), {"t_lab": 300}, {"t_lab": 320}),
        (jaxscat.photoproduction(jaxscat.meson_exchange()), {"e_gamma": 450}, {"e_gamma": 470}),
        (jaxscat.bonn_b(), {"t_lab": 325}, {"t_lab": 350}),
        (jaxscat.chiral("N2LOopt"), {"t_lab": 125}, {"t_lab": 150}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_fitted_model_warns_beyond_its_fit(model, inside, outside, recwarn):
    for energy, count in ((inside, 0), (outside, 1)):
        checked_kinematics(checked_model(model), energy)
        assert sum("is an extrapolation" in str(w.message) for w in recwarn) == count


def test_a_list_of_models_and_a_file_cut_short_are_named_briefly(tmp_path):
    with pytest.raises(TypeError, match=r"^a list of 2 is not a model"):
        jaxscat.fit([jaxscat.bonn_b()] * 2, jaxscat.DataSet("S", 1.0, t_lab=1.0), free="g")
    np.savez(path := tmp_path / "posterior.npz", draws=np.ones(99))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"posterior or emulator: it may have been cut short"):
        jaxscat.load(path)
