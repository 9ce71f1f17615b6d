"""What the command may replace, how files are written, and the cache of compiled programs."""

import os
import shutil
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from matplotlib.figure import Figure
from processes import ROOT

import jaxscat
from jaxscat.cli import cache
from jaxscat.cli.chunks import Chunks
from jaxscat.cli.commands import run
from jaxscat.cli.options import parse
from jaxscat.cli.outputs import checked_outputs
from jaxscat.cli.pictures import is_picture, save_picture
from jaxscat.core.storage import atomic_write
from jaxscat.fitting.journal import Journal
from jaxscat.readers.sweeps import read_result

SWEEP = "sweep --model yamaguchi --t-lab 1,2 --grid 4x2 --method born --waves 0 --theta 0"
MEASURED = "T_lab (MeV),P33 (deg),error\n150,55.1,0.4\n"

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs modes, links and pipes")


@pytest.fixture(autouse=True)
def among_a_users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sweep-1.csv", "sweep-1.npz", "parameters-1.json"):
        shutil.copy(ROOT / "tests" / "formats" / name, name)
    for name in ("measured.csv", "notes.png", "table.json"):
        Path(name).write_text(MEASURED)
    np.savez("arrays.npz", settings=[1.0])
    Path("link.json").symlink_to("parameters-1.json")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def write(path, content=b"new"):
    with atomic_write(path) as file:
        file.write(content)


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{SWEEP} --out measured.csv", "measured.csv exists, and is not a jaxscat sweep"),
        (f"{SWEEP} --out arrays.npz", "arrays.npz exists, and is not a jaxscat sweep"),
        (f"{SWEEP} --out notes.csv", "notes.png exists, and is not a picture"),
        ("plot sweep-1.csv --out notes.png", "add --overwrite"),
        ("fit measured.csv --free g --out table.json", "not a jaxscat parameter file"),
        ("fit table.json --free g --out ./table.json", "is an input"),
        ("fit measured.csv --parameters parameters-1.json --out link.json", "is an input"),
        ("fit measured.csv --checkpoint fit.json --overwrite", "--out and --checkpoint both"),
        (f"{SWEEP} --out /dev/fd/987", "cannot write /dev/fd/987"),
    ],
)
def test_a_command_refuses_to_replace_what_is_not_its_own(capsys, arguments, message):
    before = contents()
    assert run(arguments.split()) == 2
    assert message in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize(
    "arguments",
    [
        "sweep --out sweep-1.csv",
        "sweep --out sweep-1.npz",
        "sweep --out empty.csv",
        "sweep --out measured.csv --overwrite",
        "fit --out parameters-1.json",
        "fit --parameters link.json --out link.json --overwrite",
    ],
)
def test_earlier_output_is_replaced_and_anything_on_request(arguments):
    Path("empty.csv").touch()
    options = parse(arguments.split())
    assert checked_outputs(options) == options.out.with_suffix(".png")


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_pictures_of_this_and_the_first_release_are_told_from_a_users(suffix):
    paths = [Path(name + suffix) for name in ("marked", "sweep", "fit", "user")]
    save_picture(Figure((1, 1)), paths[0], dpi=10)
    Figure((8, 3)).savefig(paths[1], dpi=100)
    Figure((3.6 * 3, 2.8 * 3)).savefig(paths[2], dpi=90)
    Figure().savefig(paths[3])
    assert [is_picture(path) for path in paths] == [True, True, True, False]


def test_a_sweep_goes_to_standard_output_alone(capfd):
    before = contents()
    assert run([*SWEEP.split(), "--out", "/dev/stdout", "--chunk", "1"]) == 0
    printed = capfd.readouterr()
    assert contents() == before and "2 of 2 energies converged" in printed.err
    Path("piped.csv").write_text(printed.out)
    assert read_result(Path("piped.csv")).columns["t_lab_mev"].tolist() == [1, 2]


def test_a_named_pipe_and_an_appended_file_are_written_into():
    os.mkfifo("pipe")
    with subprocess.Popen(["timeout", "20", "cat", "pipe"], stdout=subprocess.PIPE) as reader:
        write("pipe")
        assert reader.stdout.read() == b"new" and Path("pipe").is_fifo()
    with open("measured.csv", "ab") as log:
        write(f"/dev/fd/{log.fileno()}")
    assert Path("measured.csv").read_text() == MEASURED + "new"


def test_writing_keeps_modes_and_links_and_follows_the_umask():
    os.chmod("parameters-1.json", 0o604)
    usual = os.umask(0o027)
    try:
        write("link.json")
        write(longest := "x" * 255)
    finally:
        os.umask(usual)
    assert Path("link.json").is_symlink() and Path("parameters-1.json").read_bytes() == b"new"
    assert (mode("parameters-1.json"), mode(longest)) == (0o604, 0o640)


@pytest.mark.parametrize("path", ["missing/model.json", "measured.csv/model.json", "."])
def test_a_failed_write_names_the_given_path(path):
    with pytest.raises(OSError) as caught:
        jaxscat.yamaguchi().save(path)
    assert caught.value.filename == path and "partial" not in str(caught.value)


def test_a_checkpoint_replaces_no_other_file():
    for path, message in {"measured.csv": "not a jaxscat fit", os.devnull: "plain file"}.items():
        with pytest.raises(ValueError, match=message):
            Journal(path, "a fit", 1, 10, print)


def test_chunks_leave_a_users_files_in_their_folder():
    chunks = Chunks(Path("a.csv"), {}, 1, lambda: None)
    chunks.store(0, {"status": 0, "residual": 0})
    notes = chunks.folder / "notes.txt"
    notes.write_text("mine")
    chunks.remove()
    assert list(chunks.folder.iterdir()) == [notes]
    with pytest.raises(ValueError, match="holds something else"):
        Chunks(Path("a.csv"), {}, 1, lambda: None)


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    before = {name: value for name, value in jax.config.values.items() if "_cache_" in name}
    compilation_cache.reset_cache()
    yield tmp_path / "jaxscat"
    for name, value in before.items():
        if jax.config.values[name] != value:
            jax.config.update(name, value)
    compilation_cache.reset_cache()


def doubled():
    with cache.disk_cache():
        return float(jax.jit(lambda x: 2 * x)(np.float32(2)))


@pytest.mark.parametrize("kept", [0, 100])
def test_a_truncated_entry_is_written_again_without_a_word(cache_folder, kept):
    doubled()
    (entry,) = cache_folder.iterdir()
    os.truncate(entry, kept)
    with warnings.catch_warnings(action="error"):
        assert doubled() == 4
    assert list(cache_folder.iterdir()) == [entry] and cache._is_whole(entry)


def test_the_cache_drops_its_oldest_entries_at_its_limit(cache_folder):
    cache_folder.mkdir(0o700)
    for name, used in {"old": 1, "recent": 3, "middle": 2}.items():
        write(entry := cache_folder / f"{name}-cache", bytes(100_000))
        os.utime(entry, (used, used))
    jax.config.update("jax_compilation_cache_max_size", 200_000)
    doubled()
    names = sorted(path.name.split("-")[0] for path in cache_folder.iterdir())
    assert names == ["jit__lambda", "recent"]


@pytest.mark.parametrize(("before", "is_trusted"), [(0o755, True), (0o777, False)])
def test_an_open_cache_is_closed_and_emptied_if_others_could_write(
    cache_folder, before, is_trusted
):
    cache_folder.mkdir()
    cache_folder.chmod(before)
    write(entry := cache_folder / "jit_f-0-cache")
    assert cache.private_folder() == cache_folder.resolve()
    assert mode(cache_folder) == 0o700 and entry.exists() == is_trusted


def test_another_users_cache_is_not_used(cache_folder, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    with pytest.warns(UserWarning, match="other users control"):
        assert doubled() == 4
    assert not list(cache_folder.iterdir())
