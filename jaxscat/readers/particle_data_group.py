"""The Particle Data Group's total and elastic cross sections, with or without their preamble."""

import re

from jaxscat.readers.channels import channel_name
from jaxscat.readers.headers import names_energy
from jaxscat.readers.source import Points, Source
from jaxscat.readers.table import Row, is_number

# As in the file's name, "pipp_total", or in the preamble's reaction, "PI+ P --> TOTAL".
_TITLE = re.compile(r"(?<![a-z])(pi[pm+-] ?p|[np] ?p)[\s_>-]+(total|elastic)", re.IGNORECASE)
_OBSERVABLES = {"total": "total_cross_section", "elastic": "integrated_cross_section"}


def read_cross_sections(source: Source) -> list[Points]:
    """Index, p_lab with its range (GeV/c), mb, two errors (mb), two systematic (%), reference."""
    first = next((i for i, row in enumerate(source.rows) if _is_point(row)), None)
    if first is None:
        return []
    preamble = source.rows[:first]
    is_described = any("plabmin" in re.sub(r"[\s_]", "", row.text.lower()) for row in preamble)
    if not is_described and any(names_energy(row) for row in preamble if not row.is_comment):
        return []
    energy_name, to_mev = source.energy_axis("p_lab", "gev")
    titles = map(_TITLE.search, [*(row.text for row in preamble), source.path.name])
    title = next(filter(None, titles), None)
    observable = source.observable(_OBSERVABLES[title[2].lower()] if title else None)
    channel = source.required_channel(channel_name(title[1]) if title else None)
    # The preamble has a count and four numbers. More are a damaged point.
    rows = [row for row in preamble if sum(map(is_number, row.words)) > 4] + source.rows[first:]
    rows = [row for row in rows if row.holds_data]
    for row in preamble:
        if is_described and row.text.isdigit() and int(row.text) != len(rows):
            source.warn(f"{row.text} points are announced, and {len(rows)} follow", row)
    sets: dict[tuple[str, float, bool], Points] = {}
    for row in rows:
        _, p_lab, _, _, value, upper, lower, *percent = source.numbers(row, 9, words=row.words[:9])
        if abs(percent[0]) != abs(percent[1]):
            source.warn("the mean of unequal systematic errors is the normalisation_error", row)
        experiment, systematic = " ".join(row.words[9:11]), sum(map(abs, percent)) / 200
        new = Points(experiment, observable, channel, energy_name, systematic)
        points = sets.setdefault((experiment, systematic, upper == lower == 0), new)
        points.add(row, p_lab * to_mev, value, upper, lower=abs(lower))
    return list(sets.values())


def _is_point(row: Row) -> bool:
    words = row.words
    if row.is_comment or len(words) < 11 or not words[0].isdigit() or is_number(words[9]):
        return False
    return all(map(is_number, words[:9]))
