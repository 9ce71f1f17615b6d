"""One program for the pion-nucleon waves of both isospins."""

import dataclasses

import numpy as np

from jaxscat.core.model import Model
from jaxscat.fitting.prediction import Plan
from jaxscat.systems.pion_nucleon.model import PionNucleonModel
from jaxscat.systems.pion_nucleon.solution import wave_places


def with_isospin_as_number(part: Plan, model: Model) -> Plan:
    """A part that asks only for waves of one isospin, under the names of I = 1/2.

    A phase may then come on another branch, which no fit sees.
    """
    (group,) = part.groups
    is_plain = type(part) is Plan and len(group.kinematics) == 1 and group.surrogate is None
    if not (is_plain and isinstance(model, PionNucleonModel) and group.channel.startswith("I=")):
        return part
    (isospin,) = model.weights(group.channel)
    names = dict(zip(wave_places([isospin]), wave_places([0.5]), strict=True))
    if not all(request.observable in names for request in group.requests):
        return part
    requests = tuple(x._replace(observable=names[x.observable]) for x in group.requests)
    isospins = np.full(group.n_energies, isospin)
    group = dataclasses.replace(group, channel="I=1/2", requests=requests, isospins=isospins)
    return dataclasses.replace(part, groups=(group,))
