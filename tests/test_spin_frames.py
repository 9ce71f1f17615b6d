"""The Granada database's rarer spin observables, against closed forms and against its data."""

import numpy as np
import pytest

import jaxscat
from jaxscat.numerics.dirac import PAULI
from jaxscat.systems.nucleon_nucleon.spin_frames import NAMED, directions, spin_operators


@pytest.mark.parametrize("theta", [0.4, 2.1])
def test_named_observables_in_terms_of_the_saclay_amplitudes(theta):
    a, b, c, d, e = amplitudes = np.random.default_rng(0).normal(size=(5, 2)) @ [1, 1j]
    sin, cos, one = np.sin(theta / 2), np.cos(theta / 2), np.eye(2)
    n, along, across = np.tensordot([[0, 1, 0], [sin, 0, cos], [cos, 0, -sin]], np.array(PAULI), 1)
    weights = zip((a + b, a - b, c + d, c - d), (one, n, across, along), strict=True)
    m = (sum(w * np.kron(s, s) for w, s in weights) + e * (np.kron(n, one) + np.kron(one, n))) / 2
    products = np.outer(amplitudes.conj(), amplitudes)
    (_, ab, ac, ad, _), (_, _, _, bd, be), (*_, cd, ce), (*_, de), _ = products
    expected = {
        "D0SK": cos * (ab - cd).real - sin * be.imag,
        "NSKN": cos * ce.real + sin * (ac + bd).imag,
        "NSSN": sin * ce.real - cos * (ac + bd).imag,
        "NNKK": -np.cos(theta) * de.real - np.sin(theta) * ad.imag,
        "MSSN": cos * be.real + sin * (ab - cd).imag,
        "MSKN": -sin * be.real + cos * (ab - cd).imag,
        "R": cos * (ab + cd).real - sin * be.imag,
        "A": -sin * (ab + cd).real - cos * be.imag,
        "R'": sin * (ab - cd).real + cos * be.imag,
        "A'": cos * (ab - cd).real - sin * be.imag,
        "R_t": sin * (ac - bd).real + cos * ce.imag,
        "A_t": -cos * (ac - bd).real + sin * ce.imag,
        "R'_t": cos * (ac + bd).real - sin * ce.imag,
        "A_zx": np.sin(theta) * ad.real + np.cos(theta) * de.imag,
        "CKP": de.imag,
    }
    for name, value in expected.items():
        p, q, i, k = spin_operators(directions(NAMED[name]), np.array(theta), 1.0)
        trace = np.trace(np.kron(p, q) @ m @ np.kron(i, k) @ m.conj().T)
        assert trace / 4 == pytest.approx(value), name


def test_bonn_b_describes_the_measured_ones_with_these_signs(shared_data):
    names = ["D0SK", "NSKN", "NSSN", "NNKK"]
    sets = jaxscat.read_data(shared_data / "nucleon_nucleon/granada_database.dat", observable=names)
    energies = np.unique(np.concatenate([data.energy for data in sets]))
    theta = np.unique(np.concatenate([data.theta for data in sets]))
    solution = jaxscat.solve(jaxscat.bonn_b(), t_lab=energies, grid=jaxscat.Grid(20, 10))
    for name in names:
        at, angle, values, errors = (
            np.concatenate([getattr(data, field) for data in sets if data.observable == name])
            for field in ("energy", "theta", "values", "errors")
        )
        table = np.asarray(solution.observable(name, theta))
        found = table[np.searchsorted(energies, at), np.searchsorted(theta, angle)]
        right, turned = (np.mean(((sign * found - values) / errors) ** 2) for sign in (1, -1))
        assert right < 0.6 * turned, name
