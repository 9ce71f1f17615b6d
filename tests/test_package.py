import ast
import re
import shutil
import subprocess

import pytest
from processes import ROOT, run_python

import jaxscat

LAYERS = [
    {"__init__", "__main__", "api", "cli"},
    {"readers"},
    {"sampling"},
    {"fitting", "analysis"},
    {"emulation"},
    {"solving"},
    {"systems", "gamma", "spin"},
    {"core"},
    {"equations"},
    {"numerics"},
]


def test_imports_point_down_the_layers():
    depth = {name: index for index, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "jaxscat").rglob("*.py"):
        own = path.relative_to(ROOT / "jaxscat").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jax"):
                package, target, *_ = [*node.module.split("."), "__init__"]
                assert target != "_src", path
                assert package != "jaxscat" or depth[target] >= depth[own], (path, node.module)


def test_import_loads_no_extras_and_leaves_jax_alone():
    script = """
import sys, jax, jaxscat
assert jaxscat.solve and "emulate" in dir(jaxscat)
assert not {"arviz", "blackjax", "matplotlib", "tqdm", "xarray", "jaxscat.cli"} & sys.modules.keys()
assert not jax.config.jax_enable_x64
jax.config.update("jax_num_cpu_devices", 3)  # This raises once an array has been made.
print(jax.device_count("cpu"))
"""
    assert run_python("-c", script).stdout.strip() == "3"


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in jaxscat.__all__:
        assert getattr(jaxscat, name).__doc__ and re.search(f"`{name}\\b", reference), name


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_sweep(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(
        ROOT / "jaxscat", copy / "jaxscat", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    offline = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        run_python("-m", "pip", "wheel", *offline, "--wheel-dir", tmp_path, copy)
        (target,) = tmp_path.glob("*.whl")
    else:
        for command in ("init -q", "add .", "-c user.name=test -c user.email=test commit -qm copy"):
            subprocess.run(["git", *command.split()], cwd=copy, check=True)
        target = f"git+{copy.as_uri()}"
    run_python("-m", "pip", "install", *offline, "--target", site, target)
    settings = {"cwd": tmp_path, "PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path.parent)}
    assert (
        str(site) in run_python("-c", "import jaxscat; print(jaxscat.__file__)", **settings).stdout
    )
    done = run_python(site / "bin" / "jaxscat", "sweep", "--t-lab", "20:600:256", **settings)
    assert "256 of 256" in done.stdout and (tmp_path / "sweep.png").exists()


@pytest.mark.parametrize(
    ("model", "file"),
    [
        (jaxscat.meson_exchange(), "fit_said.json"),
        (jaxscat.photoproduction(jaxscat.meson_exchange()), "fit_maid.json"),
        (jaxscat.coupled_meson_exchange(), "fit_coupled.json"),
    ],
    ids=["said", "maid", "coupled"],
)
def test_the_defaults_are_the_fits_results(model, file):
    fitted = model.load(ROOT / "results" / file).parameters()
    own, fitted = (
        {k: x for k, x in p.items() if x is not None} for p in (model.parameters(), fitted)
    )
    assert own == pytest.approx(fitted, rel=1e-4)
