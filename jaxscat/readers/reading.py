"""`read_data`: recognise a file's layout and return its data sets."""

import os
from collections.abc import Sequence

from jaxscat.fitting.data_set import DataSet
from jaxscat.readers import nucleon_nucleon, photoproduction, pion_nucleon
from jaxscat.readers.own_tables import read_own_table
from jaxscat.readers.source import Source

# Each returns nothing for a file that is not in its layout.
_LAYOUTS = (
    pion_nucleon.read_said_blocks,
    pion_nucleon.read_said_wave,
    pion_nucleon.read_pdg_total,
    photoproduction.read_said_multipoles,
    photoproduction.read_maid_multipole,
    photoproduction.read_mainz_blocks,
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
) -> list[DataSet]:
    """Read a table of your own, or a SAID, PDG, MAID, Mainz or Granada file, of up to 10 MB.

    The layout is recognised from the content, and values are converted to MeV, radians and mb.
    Where the file leaves something open, a ValueError names the option to give.

    Args:
        observable: The observable, wave or multipole of a file that does not name it. Otherwise
            one or several to pick from the file.
        channel: The channel of a file that does not name it. Otherwise the one to pick.
        energy: "t_lab", "p_lab", "w", "momentum" or "e_gamma", if the file does not say.
        energy_unit: "MeV" or "GeV", if the file does not say.
        columns: Names for all the columns of a table with no header, or with one to replace.
    """
    observables = [observable] if isinstance(observable, str) else list(observable or ())
    source = Source(path, observables, channel, energy, energy_unit)
    if isinstance(columns, str):
        columns = columns.split(",")
    known = None if columns else next(filter(None, (read(source) for read in _LAYOUTS)), None)
    found = [points for points in known or read_own_table(source, columns) if points.entries]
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
    chosen = [data for data in sets if channel in (None, data.channel)]
    if not chosen:
        held = ", ".join(dict.fromkeys(repr(data.channel) for data in sets))
        raise source.error(f"there is no channel {channel!r}, only {held}")
    return chosen
