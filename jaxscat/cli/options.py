"""The command's flags. A TOML file can hold the same, with underscores for hyphens."""

import argparse
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import jaxscat
from jaxscat.cli import values
from jaxscat.cli.models import MODELS
from jaxscat.core.kinematics import ENERGY_KEYWORDS
from jaxscat.core.wording import choose_from, nearest
from jaxscat.equations.methods import METHODS
from jaxscat.readers.table import decode

_ENERGIES = {
    "t_lab": "the projectile's kinetic energy in the laboratory",
    "p_lab": "its momentum in the laboratory",
    "w": "the total CM energy",
    "momentum": "the CM momentum",
    "e_gamma": "the photon's energy in the laboratory",
}
_EXAMPLES = {
    "sweep": [
        "sweep --t-lab 20:600:256 --out sweep.csv",
        "sweep --model bonn_b --t-lab 50,100 --observables cross_section,A_y",
        "sweep --model chiral --set order=N2LO --channel pp --t-lab 1:125:32",
    ],
    "levels": ["levels --model bonn_b --channel I=0", "levels --model well.py:model --count 4"],
    "matrices": [
        "matrices --model bonn_b --waves 1S0,3S1 --q 10:1000:100 --energy -50,30,30+20j",
    ],
    "fit": [
        "fit phases.csv --free g,cutoff",
        "fit phases.csv --free g,cutoff --bounds cutoff=400:2000 --prior g=13.2:0.3",
    ],
    "sample": [
        "sample phases.csv --free g,cutoff --prior cutoff=800:200",
        "sample phases.csv --free g --bounds g=12:14 --emulate 1e-4 --checkpoint run.npz",
    ],
    "plot": ["plot sweep.csv --out sweep.pdf"],
}
_LISTS = "A LIST is start:stop:count, or numbers with commas."
_TABLES = ("set", "bounds", "prior")
_OVERWRITE = "replace even an input, or a file that is no earlier output of this kind"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working when a later release adds a flag.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )
        self._negative_number_matcher = re.compile(r"-[\d.]")  # So that -5:5:3 is a value.

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses the flags that it does not know, since only it knows its own."""
        options, unknown = super().parse_known_args(args, namespace)
        for flag in (word.partition("=")[0] for word in unknown if word.startswith("-")):
            own = (
                name.removeprefix("--") for name in self._option_string_actions if name[1] == "-"
            )
            meant = nearest(flag.lstrip("-").replace("_", "-"), own)
            self.error(f"unrecognized flag {flag}" + f": did you mean --{meant}?" * bool(meant))
        return options, unknown

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            advice = choose_from(value, action.choices)
            raise argparse.ArgumentError(action, f"invalid choice {value!r}: {advice}")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The options, where flags take precedence over those in the file of `--config`."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if getattr(options, "config", None) is None:
        return options
    settings = _read_config(options.config, vars(options).keys() - {"command", "config"})
    if any(getattr(options, name, None) is not None for name in ENERGY_KEYWORDS):
        settings = {key: value for key, value in settings.items() if key not in ENERGY_KEYWORDS}
    files = settings.pop("data", [])
    try:
        flags = [flag for key, value in settings.items() for flag in _flags(key, value)]
        parser.parse_args([options.command, *flags])
    except RecursionError:
        raise ValueError(f"{options.config} is nested too deeply: flatten its tables") from None
    except ValueError as error:
        raise ValueError(f"{options.config}: {error}") from None
    options = parser.parse_args([options.command, *flags, *arguments[1:]])
    if files and not options.data:
        options.data = [str(file) for file in (files if isinstance(files, list) else [files])]
    return options


def _read_config(path: Path, keys: set[str]) -> dict[str, Any]:
    try:
        content = tomllib.loads(
            decode(path).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        )
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    settings = {key.replace("-", "_"): value for key, value in content.items()}
    for key in sorted(settings.keys() - keys):
        raise ValueError(f"{path} has the unknown key {key!r}: {choose_from(key, sorted(keys))}")
    return settings


def _flags(key: str, value: Any, name: str = "") -> Iterator[str]:
    flag = "--" + key.replace("_", "-")
    if isinstance(value, dict) and key in _TABLES:
        for part, entry in value.items():
            yield from _flags(key, entry, f"{name}.{part}" if name else part)
    elif isinstance(value, bool) and not name:
        yield from [flag] * value
    else:
        separator = {"grid": "x", "bounds": ":", "prior": ":", "energy_range": ":"}.get(key, ",")
        text = separator.join(map(str, value)) if isinstance(value, list) else str(value)
        yield f"{flag}={name}={text}" if name else f"{flag}={text}"


def _parser() -> _Parser:
    parser = _Parser(
        prog="jaxscat",
        description="Two-body scattering without partial waves.",
        epilog=_examples(*(lines[0] for lines in _EXAMPLES.values())),
    )
    parser.add_argument("--version", action="version", version=jaxscat.__version__)
    commands = parser.add_subparsers(dest="command", required=True, parser_class=_Parser)

    def command(name: str, purpose: str) -> _Parser:
        return commands.add_parser(name, help=purpose, epilog=_examples(*_EXAMPLES[name]))

    _add_sweep(command("sweep", "solve at many energies; write a table and a plot"))
    _add_levels(command("levels", "find bound states; write them with their wave functions"))
    _add_matrices(command("matrices", "write v and the off-shell t by partial wave"))
    _add_fit(command("fit", "fit a model's parameters to data"), "fit.json")
    _add_sample(command("sample", "draw from the posterior of a model's parameters"))
    add = command("plot", "draw a stored table again").add_argument
    add("result", type=Path, help="a CSV or NPZ file of a sweep, of levels or of matrices")
    add("--out", type=Path, metavar="FILE", help="a PNG, PDF or SVG file (default: RESULT.png)")
    add("--overwrite", action="store_true", help=_OVERWRITE)
    return parser


def _examples(*lines: str) -> str:
    return "examples:\n" + "".join(f"  jaxscat {line}\n" for line in lines)


def _add_common(parser: _Parser, out: str) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="FILE", help="a TOML file with any of these options")
    add("--model", help=f"{', '.join(MODELS)} (default: the first), or FILE.py:NAME")
    add("--set", type=values.assignment, action="append", default=[], metavar="NAME=VALUE",
        help="a parameter or an option of the model; may be repeated")  # fmt: skip
    add("--parameters", type=Path, metavar="FILE", help="take the model from a fit's JSON file")
    add("--channel", help='the reaction, such as "pi- p"')
    add("--grid", type=values.grid, metavar="NxM", help="n_q x n_theta, and in 4-D x n_q0")
    add("--out", type=Path, default=Path(out), metavar="FILE", help=f"default: {out}")
    add("--plot", type=Path, metavar="FILE", help="a PNG, PDF or SVG file (default: OUT.png)")
    add("--no-plot", action="store_true", help="draw nothing")
    add("--overwrite", action="store_true", help=_OVERWRITE)
    add("--quiet", action="store_true", help="show no progress and no summary")
    add(
        "--distributed", action="store_true", help="share the work among a Slurm or MPI job's tasks"
    )


def _add_method(parser: _Parser) -> None:
    advice = "default: krylov, or radial for a spherical V(r)"
    parser.add_argument("--method", choices=METHODS, help=advice)


def _add_accuracy(parser: _Parser) -> None:
    advice = "refine the grid to this relative error, such as 1e-5"
    parser.add_argument("--accuracy", type=values.number, metavar="ERROR", help=advice)


def _add_levels(parser: _Parser) -> None:
    add, parser.description = parser.add_argument, _LISTS
    add("--count", type=int, default=1, metavar="N", help="the levels to look for (default: 1)")
    add(
        "--r", type=values.numbers, metavar="LIST", help="radii in fm (default: to suit the levels)"
    )
    add("--q", type=values.numbers, metavar="LIST", help="momenta in MeV (likewise)")
    add("--sector", type=values.number, metavar="M", help="J_z, for a deformed potential")
    _add_accuracy(parser)
    _add_common(parser, "levels.csv")


def _add_matrices(parser: _Parser) -> None:
    add, parser.description = parser.add_argument, _LISTS
    add("--waves", "--wave", type=values.names, metavar="NAMES", help="such as 1S0,3S1")
    add("--q", type=values.numbers, default="0:1000:51", metavar="LIST",
        help="momenta in MeV (default: 0:1000:51)")  # fmt: skip
    add("--energy", type=values.energies, metavar="LIST",
        help="from the threshold in MeV, real or complex (default: v alone)")  # fmt: skip
    _add_accuracy(parser)
    _add_common(parser, "matrices.csv")


def _add_sweep(parser: _Parser) -> None:
    parser.description = f"Energies are in MeV. {_LISTS}"
    add = parser.add_argument
    for name, meaning in _ENERGIES.items():
        add("--" + name.replace("_", "-"), type=values.numbers, metavar="LIST", help=meaning)
    add("--theta", type=values.numbers, metavar="LIST",
        help="the CM angles in degrees (default: 0:180:19, where finite)")  # fmt: skip
    _add_accuracy(parser)
    add("--bin-width", type=values.number, metavar="MEV", help="for a correlation's mean over bins")
    add("--total-momentum", type=values.number, metavar="P", help="of a frame that moves along z")
    add("--q-squared", type=values.number, metavar="Q2", help="of a virtual photon, in MeV²")
    add("--observables", type=values.names, metavar="NAMES",
        help="such as cross_section,amplitude (default: the model's usual ones)")  # fmt: skip
    add("--waves", type=int, default=3, metavar="N",
        help="the values of J for phase shifts, or of l for multipoles (default: 3)")  # fmt: skip
    add("--grid-error", action="store_true", help="estimate it by solving on a finer grid too")
    add("--tolerance", type=values.number, help="the residual that counts as converged")
    add("--iterations", type=int, help="the most matrix-vector products, or the Padé terms")
    add("--chunk", type=int, metavar="N", help="the energies between two stored steps")
    _add_method(parser)
    _add_common(parser, "sweep.csv")


def _add_fit(parser: _Parser, out: str) -> None:
    add = parser.add_argument
    add("data", nargs="*", help="data files")
    add("--free", type=values.names, metavar="NAMES", help='such as g,cutoff or "*.coupling"')
    for name, form in {"bounds": "NAME=LOW:HIGH", "prior": "NAME=MEAN:WIDTH"}.items():
        add(f"--{name}", type=values.named_pair, action="append", default=[], metavar=form,
            help="may be repeated")  # fmt: skip
    add("--observable", type=values.names, metavar="NAMES", help="to pick, or to name the data")
    add("--energy", choices=ENERGY_KEYWORDS, help="if a file does not say which it holds")
    add("--energy-unit", choices=("eV", "keV", "MeV", "GeV"), help="if a file does not say")
    add("--columns", type=values.names, metavar="NAMES", help="for a table without a header")
    add("--ignore", type=values.names, metavar="NAMES",
        help="columns to leave out, by name or by number from 1")  # fmt: skip
    add("--encoding", metavar="NAME", help="of files that are not Unicode, such as cp1250")
    add("--amplitudes", action="store_true", help="read SAID's complex T, not its phase shifts")
    add("--energy-range", type=values.pair, metavar="LOW:HIGH",
        help="keep these points, in MeV of each file's own energy")  # fmt: skip
    add("--assume-error", type=values.number, metavar="ERROR",
        help="for data without errors; in degrees for phases")  # fmt: skip
    add("--optimiser", metavar="NAME", help="one of optax's, such as adam (default: trust region)")
    add("--learning-rate", type=values.number, help="for that optimiser")
    add("--max-steps", type=int, metavar="N", help="default: 300, or 2000 with optax")
    add("--checkpoint", type=Path, metavar="FILE", help="written as it runs, and resumed from")
    add("--emulate", type=values.number, metavar="ERROR",
        help="use an emulator of this accuracy, such as 1e-4, within the --bounds")  # fmt: skip
    _add_method(parser)
    _add_common(parser, out)


def _add_sample(parser: _Parser) -> None:
    add = parser.add_argument
    add("--draws", type=int, default=1000, metavar="N", help="of each chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add("--warmup", type=int, default=200, metavar="N", help="steps for tuning (default: 200)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    _add_fit(parser, "posterior.npz")
