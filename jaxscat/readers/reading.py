"""`read_data`: recognise a file's layout and return its data sets."""

import os
import warnings
from collections.abc import Sequence

from jaxscat.fitting.data_set import DataSet
from jaxscat.readers import (
    exfor,
    mainz,
    nucleon_nucleon,
    particle_data_group,
    photoproduction,
    pion_nucleon,
)
from jaxscat.readers.headers import find_blocks
from jaxscat.readers.hepdata import hepdata_blocks
from jaxscat.readers.own_tables import read_own_table
from jaxscat.readers.source import Points, Source, option
from jaxscat.readers.table import quoted

# Each returns nothing for a file that is not in its layout.
_LAYOUTS = (
    pion_nucleon.read_said_blocks,
    pion_nucleon.read_said_wave,
    particle_data_group.read_cross_sections,
    photoproduction.read_said_multipoles,
    photoproduction.read_maid_multipole,
    photoproduction.read_maid_virtual,
    mainz.read_blocks,
    nucleon_nucleon.read_granada,
    nucleon_nucleon.read_phases_by_j,
)


def read_data(
    path: str | os.PathLike[str],
    *,
    observable: str | Sequence[str] | None = None,
    channel: str | None = None,
    energy: str | None = None,
    energy_unit: str | None = None,
    columns: Sequence[str] | None = None,
    ignore: str | Sequence[str | int] = (),
    encoding: str | None = None,
    amplitudes: bool = False,
) -> list[DataSet]:
    """Read a table of your own, or a HEPData, SAID, PDG, MAID, Mainz, Granada or EXFOR file.

    The layout is recognised from the content, and values are converted to MeV, radians and mb.
    Where the file leaves something open, a ValueError names the option to give. A column that is
    not used is named in a warning.

    Args:
        observable: The observable, wave or multipole of a file that does not name it. Otherwise
            one or several to pick from the file.
        channel: The channel of a file that does not name it. Otherwise the one to pick.
        energy: "t_lab", "p_lab", "w", "momentum" or "e_gamma", if the file does not say.
        energy_unit: "eV", "keV", "MeV" or "GeV", if the file does not say.
        columns: Names for all the columns of a table with no header, or with one to replace.
        ignore: Columns to leave out, by name or by number from 1. "preliminary" leaves out the
            Mainz blocks that are marked so, and a number such as "12996003" that EXFOR subentry.
        encoding: Such as "cp1250", for a file that is not Unicode. By default it is guessed.
        amplitudes: Read SAID's pion-nucleon waves as the complex (S − 1)/2i, not as phase shifts.

    Returns:
        The file's data sets, in its own order.
    """
    observables = [observable] if isinstance(observable, str) else list(observable or ())
    ignored = [ignore] if isinstance(ignore, str | int) else list(ignore or ())
    source = Source(path, observables, channel, energy, energy_unit, ignored, encoding, amplitudes)
    if isinstance(columns, str):
        columns = columns.split(",")
    found = [points for points in _points(source, columns) if points.entries]
    if not found:
        raise source.error("the file holds no data points")
    sets = [
        source.data_set(points)
        for points in found
        if not observables or points.observable in source.observables
    ]
    if missing := set(source.observables) - {data.observable for data in sets}:
        held = ", ".join(dict.fromkeys(repr(points.observable) for points in found))
        raise source.error(f"there is no {', '.join(sorted(missing))}, only {held}")
    wanted = (source.channel or "").lower().split()
    chosen = [data for data in sets if wanted in ([], (data.channel or "").lower().split())]
    if not chosen:
        held = ", ".join(dict.fromkeys(repr(data.channel) for data in sets))
        raise source.error(f"there is no channel {channel!r}, only {held}")
    if amplitudes and (phases := [data.name for data in chosen if data.is_phase]):
        raise source.error(f"{phases[0]} has only phase shifts: drop {option('amplitudes')}")
    foreign = [data.name for data in chosen if not data.name.isascii()]
    if foreign and source.guessed_encoding:
        source.warn(
            f"the file is not UTF-8, and as {source.guessed_encoding} it has the name "
            f"{quoted(foreign[0])}: confirm or correct that with {option('encoding')}"
        )
    for message in source.warnings():
        warnings.warn(message, stacklevel=2)
    return chosen


def _points(source: Source, columns: Sequence[str] | None) -> list[Points]:
    if entries := exfor.read_entries(source):
        return entries
    blocks = hepdata_blocks(source, columns)
    if not (blocks or columns):
        for read in _LAYOUTS:
            if known := read(source):
                return known
    return read_own_table(source, blocks or find_blocks(source, columns))
