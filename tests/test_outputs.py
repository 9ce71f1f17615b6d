"""What the command may replace, and how files are written."""

import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from processes import ROOT

import jaxscat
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
