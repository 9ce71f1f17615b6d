"""jit, vmap and derivatives, and their compositions."""

import explicit as x
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from explicit import error
from processes import run_python

from jaxscat import Grid, malfliet_tjon, nucleon_exchange, solve

SMALL = Grid(12, 4)


def test_reference_gradients(reference):
    rows = reference("pin_gradients")

    def phases(model):
        found = solve(model, t_lab=300.0, grid=Grid(48, 16)).phase_shifts()
        return {wave: jnp.degrees(found[wave]) for wave in ("S31", "P33")}

    slopes = jax.jit(jax.jacrev(phases))(nucleon_exchange(exchange_cutoff=1300))
    for row in rows:
        assert (
            error(getattr(slopes[row["wave"]], row["parameter"]), row["d_delta_deg_per_unit"])
            < 1e-5
        )


def observed(v):
    model = nucleon_exchange(v[0], v[1], v[2], nucleon_mass=v[3], pion_mass=v[4])
    return solve(model, t_lab=v[5], grid=SMALL, tolerance=1e-13).cross_section(v[6])


def test_forward_reverse_and_second_derivatives_in_everything():
    point = np.array([13.17, 800, 1300, x.M, x.MU, 200, 1.1])
    both, second = jax.jit(lambda v, d: jax.jvp(jax.value_and_grad(observed), (v,), (d,))), []

    def gradient(v):
        return np.asarray(both(v, point)[0][1])

    for step in np.diag(point):
        slope, curvature = jax.device_get(both(point, step)[1])
        expected = x.difference(lambda h, step=step: both(point + h * step, step)[0][0], 0.0, 1e-3)
        assert error(slope, expected) < 1e-6 and error(gradient(point) @ step, expected) < 1e-6
        expected = x.difference(lambda h, step=step: gradient(point + h * step), 0.0, 1e-3)
        second.append(error(curvature * point, expected * point))
    assert max(second) < 1e-6
    for t_lab, theta in ((1e-6, 0.0), (1e-6, np.pi), (200.0, 0.0)):
        assert np.isfinite(gradient(np.append(point[:5], [t_lab, theta]))).all()


@pytest.mark.parametrize("method", ["krylov", "direct"])
def test_two_solves_in_one_jitted_vmapped_loss_do_not_hang(method):
    def loss(attraction):
        model = malfliet_tjon(attraction=attraction)
        parts = (
            solve(model, t_lab=t, grid=Grid(16, 8), method=method) for t in ([10.0, 50], [90.0, 99])
        )
        return sum(part.cross_section(1.0).sum() for part in parts)

    samples = np.linspace(400, 700, 32)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss)))(samples)
    alone = jax.jit(loss)
    assert error(values[5], alone(samples[5])) < 1e-9
    assert error(slopes[5], x.difference(alone, samples[5], 0.5)) < 1e-6


@pytest.mark.parametrize("method", ["pade", "born", "partial_waves"])
def test_gradients_of_the_other_methods(method):
    def loss(model):
        settings = {"iterations": 6, "tolerance": 0.5} if method == "pade" else {}
        return solve(model, t_lab=80.0, grid=SMALL, method=method, **settings).cross_section(1.0)

    x.check_gradient(loss, malfliet_tjon(300.0, 200.0), ["attraction", "repulsion_mass"])


def test_under_jit_bad_input_shows_in_the_status_and_spoils_nothing_else():
    def sweep(attraction, t_lab):
        solution = solve(malfliet_tjon(attraction=attraction), t_lab=t_lab, grid=SMALL)
        values = solution.cross_section(1.0)
        return jnp.where(solution.converged, values, 0).sum(), (solution.status, values)

    run = jax.jit(jax.value_and_grad(sweep, has_aux=True))
    (_, (status, values)), slope = run(600.0, np.array([-5.0, 50.0, np.nan]))
    assert status.tolist() == [2, 0, 2] and np.isnan(values[::2]).all()
    assert error(3 * slope, run(600.0, np.full(3, 50.0))[1]) < 1e-12
    assert run(np.nan, np.full(3, 50.0))[0][1][0].tolist() == [2, 2, 2]


def test_float32_warns_once_and_is_good_to_1e_3():
    script = """
import jax, jaxscat, numpy as np
def sweep():
    solution = jaxscat.solve(jaxscat.nucleon_exchange(), t_lab=[1, 20, 150, 300, 600, 1000])
    return np.asarray(solution.amplitude(np.linspace(0, np.pi, 7)))
single, _ = sweep(), sweep()
jax.config.update("jax_enable_x64", True)
double = sweep()
errors = abs(single - double).max((1, 2, 3)) / abs(double).max((1, 2, 3))
print(single.dtype, double.dtype, errors.max())
"""
    done = run_python("-W", "always", "-c", script)
    single, double, worst = done.stdout.split()
    assert (single, double) == ("complex64", "complex128") and float(worst) < 1e-3
    assert done.stderr.count("running in float32") == 1
