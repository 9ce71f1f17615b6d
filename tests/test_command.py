import shlex
import shutil
import signal
import time

import numpy as np
import pytest
from explicit import error
from processes import ROOT, run_python, start_python

import jaxscat
from jaxscat.cli import plot
from jaxscat.cli.commands import run
from jaxscat.cli.options import parse
from jaxscat.readers.sweeps import read_result, write_result

SMALL = ["sweep", "--model", "malfliet_tjon", "--grid", "16x8", "--t-lab", "1:300:5", "--quiet"]


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_first_command_and_its_cache(tmp_path):
    arguments = ["-m", "jaxscat", "sweep", "--t-lab", "20:600:256", "--out", "sweep.csv"]
    done = run_python(*arguments, XDG_CACHE_HOME=str(tmp_path), JAX_NUM_CPU_DEVICES="2")
    assert "256 of 256 energies converged" in done.stdout and (tmp_path / "sweep.png").exists()
    assert done.stderr == ""  # No progress bar, as this is no terminal.
    result = read_result(tmp_path / "sweep.csv")
    expected = jaxscat.solve(jaxscat.nucleon_exchange(), t_lab=result.columns["t_lab_mev"][::51])
    found = result.columns["cross_section_mb_per_sr"][::51]
    assert error(found, expected.cross_section(np.radians(result.theta_deg))) < 1e-9
    assert (
        error(result.columns["delta_P33_deg"][::51], np.degrees(expected.phase_shifts()["P33"]))
        < 1e-7
    )
    cached = set((tmp_path / "jaxscat").iterdir())
    run_python(*arguments, "--set", "g=12", XDG_CACHE_HOME=str(tmp_path), JAX_NUM_CPU_DEVICES="2")
    assert cached and set((tmp_path / "jaxscat").iterdir()) == cached


def test_flags_and_toml_and_both_formats_agree(tmp_path):
    (tmp_path / "s.toml").write_text(
        'model = "malfliet_tjon"\ngrid = [16, 8]\nt_lab = [7]\nout = "b.npz"\nno_plot = true\n'
        "[set]\nattraction = 500\nrepulsion = 1\n"
    )
    assert run([*SMALL, "--set", "attraction=500", "--out", "a.csv"]) == 0
    assert (
        run(["sweep", "--config", "s.toml", "--t-lab", "1:300:5", "--set", "repulsion=1438.72"])
        == 0
    )
    first, second = read_result(tmp_path / "a.csv"), read_result(tmp_path / "b.npz")
    assert first.settings == second.settings and list(first.columns) == list(second.columns)
    assert all(np.array_equal(first.columns[name], second.columns[name]) for name in first.columns)
    assert (
        run(["plot", "b.npz", "--out", "b.svg"]) == 0 and (tmp_path / "b.svg").stat().st_size > 1e4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep --t-lab 0:100:3", "at or below threshold"),
        ("sweep --t-lab -5,10", "at or below threshold"),
        ("sweep --t-lab nan", "not a finite number"),
        ("sweep", "exactly one of --t-lab"),
        ("sweep --t-lab 9 --channel kaon", "unknown channel"),
        ("sweep --t-lab 9 --model bonn_b --channel pp --theta 90,180", "infinite at θ = 180°"),
        ("sweep --t-lab 9 --model chiral --set order=N3LO", "unknown order 'N3LO'"),
        ("sweep --t-lab 9 --model missing.py:model", "No such file"),
        ("sweep --t-lab 9 --set gg=1", "no parameter 'gg'"),
        ("sweep --t-lab 9 --set g=large", "give a number"),
        ("sweep --t-lab 9 --set g=none", "give one number"),
        ("sweep --t-lab 9 --set exchange_cutoff=400", "pole on the path"),
        ("sweep --t-lab 9 --grid 500x100", "over the limit"),
        ("sweep --t-lab 9 --model scalar_ladder", "--set alpha="),
        ("sweep --t-lab 9 --out missing/a.csv", "folder must exist"),
        ("sweep --config bad.toml", "unknown key 'tlab': did you mean 't_lab'"),
        ("sweep --tlab 9", "did you mean --t-lab?"),
        ("sweep --t-lab 9 --obs A_y", "did you mean --observables?"),
        ("swep", "did you mean 'sweep'?"),
        ("sweep --t-lab 9 --model BonnB", "did you mean 'bonn_b'?"),
        ("sweep --t-lab 9 --set cutof=700", "did you mean 'cutoff'?"),
        ("sweep --t-lab 9 --channel pi+p", "did you mean 'pi+ p'?"),
        ("sweep --t-lab 9 --observables polarization", "did you mean 'polarisation'?"),
        ("plot bad.toml", "not a jaxscat sweep file"),
        ("plot missing.csv", "No such file"),
        ("fit --free g", "at least one data file"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, capsys, arguments, message):
    (tmp_path / "bad.toml").write_text("tlab = 3")
    assert run([*arguments.split(), *["--quiet"] * arguments.startswith("sweep")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_an_unconverged_energy_is_flagged_and_spoils_no_other(tmp_path, capsys):
    assert run([*SMALL, "--t-lab", "5,1e9", "--iterations", "9", "--no-plot"]) == 0
    columns = read_result(tmp_path / "sweep.csv").columns
    assert (
        columns["converged"].tolist() == [False, True]
        and "did not converge" in capsys.readouterr().err
    )
    assert np.isnan(columns["delta_S_deg"][0]) and np.isfinite(columns["delta_S_deg"][1])


def test_a_failed_write_keeps_the_old_file_and_a_cut_file_is_refused(tmp_path):
    path = tmp_path / "old.csv"
    path.write_bytes(before := (ROOT / "tests" / "formats" / "sweep-1.csv").read_bytes())
    result = read_result(path)
    with pytest.raises(ValueError, match="dimension"):
        write_result(path, result._replace(columns=result.columns | {"short": np.zeros(1)}))
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    path.write_bytes(b"".join(before.splitlines(keepends=True)[:-1]))
    with pytest.raises(ValueError, match="lacks rows"):
        read_result(path)


def test_a_result_still_opens_after_a_spreadsheet_saved_it(tmp_path):
    original = ROOT / "tests" / "formats" / "sweep-1.csv"
    lines = [
        line if line[0] == "#" else line.replace(",", ";").replace(".", ",") + ";"
        for line in original.read_text().splitlines()
    ]
    (tmp_path / "saved.csv").write_text("\r\n".join(lines), "utf-16")
    saved, expected = read_result(tmp_path / "saved.csv").columns, read_result(original).columns
    assert all(np.array_equal(saved[name], expected[name]) for name in expected)


def test_files_of_format_version_1_still_open():
    folder = ROOT / "tests" / "formats"
    for name in ("sweep-1.csv", "sweep-1.npz"):
        result = read_result(folder / name)
        assert result.settings["model"] == "yamaguchi" and result.theta_deg.tolist() == [0, 90]
        assert result.columns["cross_section_mb_per_sr"].shape == (3, 2)
    assert jaxscat.yamaguchi().load(folder / "parameters-1.json").strength == 3000


def test_a_sweep_and_a_fit_that_the_first_release_left_unfinished_resume(tmp_path, capsys):
    shutil.copytree(ROOT / "tests" / "formats", tmp_path, dirs_exist_ok=True)
    sweep = ["sweep", "--model", "yamaguchi", "--t-lab", "1:300:6", "--theta", "0", "--no-plot"]
    assert run([*sweep, "--out", "unfinished-1.npz"]) == 0
    assert "holds 3 energies" in capsys.readouterr().err
    assert run([*sweep, "--out", "whole.npz"]) == 0
    found, whole = (read_result(tmp_path / f"{n}.npz").columns for n in ("unfinished-1", "whole"))
    assert np.isnan(found.pop("error")).tolist() == [True] * 3 + [False] * 3
    assert all(np.allclose(found[name], whole[name], 1e-8, 1e-8) for name in found)
    data = jaxscat.DataSet("total_cross_section", [3400.0, 1000.0], 50.0, t_lab=[1.0, 10.0])
    settings = {"free": "strength", "checkpoint": "checkpoint-1.json"}
    assert jaxscat.fit(jaxscat.yamaguchi(5000), data, **settings, max_steps=0).steps == 1
    assert jaxscat.fit(jaxscat.yamaguchi(5000), data, **settings).converged


def test_a_killed_sweep_resumes_to_the_same_result_and_only_under_its_settings(tmp_path, capsys):
    arguments = [*SMALL, "--t-lab", "3:300:600", "--chunk", "5", "--no-plot", "--out"]
    process = start_python(
        "-m",
        "jaxscat",
        *arguments,
        "killed.npz",
        XDG_CACHE_HOME=str(tmp_path),
        JAX_NUM_CPU_DEVICES="2",
    )
    while process.poll() is None and not (tmp_path / "killed.npz.chunks" / "10.npz").exists():
        time.sleep(0.005)
    process.kill()
    process.communicate()
    assert not (tmp_path / "killed.npz").exists()
    assert run([*arguments, "killed.npz", "--set", "attraction=1"]) == 2
    assert "other parameters" in capsys.readouterr().err
    assert run([a for a in arguments if a != "--quiet"] + ["killed.npz"]) == 0
    assert "Resuming" in capsys.readouterr().err and not (tmp_path / "killed.npz.chunks").exists()
    assert run([*arguments, "whole.npz"]) == 0
    resumed, whole = (read_result(tmp_path / name).columns for name in ("killed.npz", "whole.npz"))
    assert all(np.allclose(resumed[name], whole[name], 1e-9, 1e-9) for name in whole)
    assert np.abs(np.diff(whole["delta_S_deg"])).max() < 5


def test_a_fit_of_synthetic_data_is_read_by_a_sweep(tmp_path):
    t_lab = np.linspace(10, 200, 5)
    phases = np.degrees(
        jaxscat.solve(jaxscat.yamaguchi(3000, 300), t_lab=t_lab).phase_shifts()["S"]
    )
    rows = "".join(
        f"{t};{phase}\n".replace(".", ",") for t, phase in zip(t_lab, phases, strict=True)
    )
    (tmp_path / "data.csv").write_text("T_lab (MeV);delta S (deg)\n" + rows)
    arguments = (
        "data.csv --model yamaguchi --free strength,beta --bounds beta=100: --assume-error 0.01"
    )
    assert run(["fit", *arguments.split()]) == 0 and (tmp_path / "fit.png").exists()
    assert run(["sweep", "--parameters", "fit.json", "--t-lab", "10:200:5", "--no-plot"]) == 0
    result = read_result(tmp_path / "sweep.csv")
    assert error(result.settings["parameters"]["beta"], 300) < 1e-4
    assert np.abs(result.columns["delta_S_deg"] - phases).max() < 0.002


@pytest.mark.parametrize(
    "model",
    [
        jaxscat.meson_exchange(roper=None).with_parameters({"rho.kappa": 1}),
        jaxscat.coupled_meson_exchange(n1650=None).with_parameters({"n1440.pi_delta": 1}),
        jaxscat.photoproduction(jaxscat.meson_exchange(), physical_masses=True),
        jaxscat.bonn_b(propagator="thompson"),
        jaxscat.photoproduction(jaxscat.nucleon_exchange(12), terms=["pion"]),
        jaxscat.yukawa([1, 2 - 1j], [100, 200], relativistic=True),
        jaxscat.scalar_ladder(1, 2, 3, instantaneous=True),
        jaxscat.covariant_nucleon_exchange(exchange_cutoff=1500),
    ],
    ids=lambda model: model.name,
)
def test_the_command_rebuilds_a_saved_model(model):
    from jaxscat.cli.models import chosen_model
    from jaxscat.cli.options import parse

    model.save("model.json")
    found = chosen_model(parse(["sweep", "--parameters", "model.json"]))
    assert (found.name, found.options(), found.parameters()) == (
        model.name,
        model.options(),
        model.parameters(),
    )


@pytest.mark.parametrize("command", ["sweep", "fit", "sample", "plot"])
def test_the_examples_in_the_help_are_valid(command, capsys):
    with pytest.raises(SystemExit):
        run([command, "--help"])
    lines = capsys.readouterr().out.partition("examples:")[2].strip().splitlines()
    assert lines and all(parse(shlex.split(line)[1:]).command == command for line in lines)


@pytest.mark.parametrize("module", ["numpy", "jaxscat.cli.options"])
def test_an_interruption_leaves_no_traceback(module, tmp_path):
    arguments = "-X", "importtime", "-m", "jaxscat", "sweep", "--t-lab", "20:600:100000"
    usual = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # A child would inherit SIG_IGN.
    process = start_python(*arguments, XDG_CACHE_HOME=str(tmp_path), JAX_NUM_CPU_DEVICES="2")
    signal.signal(signal.SIGINT, usual)
    next(line for line in process.stderr if line.rstrip().endswith(f" {module}"))
    time.sleep(0 if module == "numpy" else 1)
    process.send_signal(signal.SIGINT)
    rest = process.stderr.read()
    assert process.wait() == 130 and "Traceback" not in rest and "interrupted" in rest


def test_the_default_plot_is_smooth_and_has_no_gap(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(plot, "save_picture", lambda figure, *_, **__: figures.append(figure))
    assert (
        run(
            [*SMALL, "--grid-error", "--observables", "cross_section,total_cross_section,amplitude"]
        )
        == 0
    )
    (figure,), result = figures, read_result(tmp_path / "sweep.csv")
    (angular,) = (axes for axes in figure.axes if axes.get_ylabel() == "cross section (mb/sr)")
    curves = np.array([line.get_ydata() for line in angular.lines])
    assert np.allclose(curves[:, ::20], result.columns["cross_section_mb_per_sr"], 1e-9)
    assert run(["plot", "sweep.csv"]) == 0
    del result.columns["grid_error"]
    plot.draw(result, tmp_path / "five.png")
    assert [len(axes.get_subplotspec().colspan) for axes in figures[-1].axes] == [2, 2, 2, 3, 3]
    theta = np.arange(181.0)
    turning = np.tile(10 * theta % 360 - 180, (len(curves), 1))
    plot.draw(result, tmp_path / "x.png", (theta, {"A_y": 0 * turning, "turn_deg": turning}))
    assert "A_y" not in [axes.get_ylabel() for axes in figures[-1].axes]
    assert abs(figures[-1].axes[-1].lines[0].get_ydata()).max() == 180


def test_sampling_through_an_emulator(tmp_path, capsys):
    model, t_lab, grid = jaxscat.yamaguchi(), [40.0, 100.0], jaxscat.Grid(16, 2)
    values = jaxscat.solve(model, t_lab=t_lab, grid=grid).cross_section(np.pi / 2)
    rows = "".join(f"{t},90,{y},{y / 50}\n" for t, y in zip(t_lab, values, strict=True))
    (tmp_path / "d.csv").write_text("t_lab (MeV),theta (deg),cross_section (mb/sr),error\n" + rows)
    flags = "sample d.csv --model yamaguchi --grid 16x2 --free beta --emulate 1e-3 --draws 50"
    assert run(flags.split()) == 2 and "--bounds beta=LOW:HIGH" in capsys.readouterr().err
    beta = model.parameters()["beta"]
    assert run([*flags.split(), "--bounds", f"beta={0.9 * beta}:{1.1 * beta}"]) == 1
    out, err = capsys.readouterr()
    assert "too few effective draws" in out and err == "" and (tmp_path / "posterior.png").exists()
    draws = jaxscat.load(tmp_path / "posterior.npz").draws["beta"]
    assert abs(draws.mean() - beta) < draws.std() < 0.02 * beta


def test_deep_nesting_gets_one_line(tmp_path, capsys):
    (config := tmp_path / "run.toml").write_text("[set" + ".a" * 1500 + "]\nb = 1")
    assert run(["sweep", "--t-lab", "100", "--config", str(config)]) == 2
    assert capsys.readouterr().err.endswith("is nested too deeply: flatten its tables\n")
