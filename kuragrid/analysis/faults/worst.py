"""The few worst faults of a case, quickly, for plans and reports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.numerics import MAX_STEPS
from ...statics.reduction import Reduction
from .contingency import Contingency
from .fault import Fault, all_faults, locate
from .search import Search
from .trials import LANES, Trials

# In seconds.
T_END = 3.0
MAX_DURATION = 1.0
RESOLUTION = 0.001
STANDARD = Search(Trials(T_END, "standard", MAX_STEPS), MAX_DURATION, RESOLUTION)
_WORK = 4e6  # faults times machines squared; under a minute
_FAULTS_SCREENED = (40, 1500)  # at least, and at most


class Worst(NamedTuple):
    """The shortest first. Openings that split the grid are not among them."""

    faults: tuple[Fault, ...]
    times: np.ndarray
    separating: np.ndarray
    screened: int
    possible: int  # the faults that there are


def subjects_of(reduction: Reduction, faults: Sequence[Fault]) -> list[Contingency]:
    return [
        Contingency(reduction, place, reduction.inertia, reduction.damping) for place in locate(reduction.case, faults)
    ]


def worst_faults(reduction: Reduction, count: int) -> Worst:
    """Of all faults or, in a large case, of those that speed the machines up most."""
    faults, possible = _screened(reduction)
    if not faults:
        return Worst((), np.zeros(0), np.zeros((0, len(reduction.power)), bool), 0, 0)
    found = STANDARD.run(subjects_of(reduction, faults), enough=count)
    order = np.argsort(found.time, kind="stable")[:count]
    return Worst(tuple(faults[row] for row in order), found.time[order], found.separating[order], len(faults), possible)


def unstable_at_once(reduction: Reduction) -> int:
    """How many of the screened faults lose a machine through their opening alone."""
    contingencies = subjects_of(reduction, _screened(reduction)[0])
    if not contingencies:
        return 0
    no_time = np.zeros((len(contingencies), LANES))
    return int(STANDARD.trials.run(contingencies, no_time).lost[:, 0].sum())


def _screened(reduction: Reduction) -> tuple[list[Fault], int]:
    """The faults to try, and how many there are that leave the grid whole."""
    faults = all_faults(reduction.case)
    places = dict(zip(faults, locate(reduction.case, faults), strict=True))
    whole = [fault for fault, place in places.items() if not reduction.splits[place.branch]]
    most = int(np.clip(_WORK / len(reduction.power) ** 2, *_FAULTS_SCREENED))
    if len(whole) <= most:
        return whole, len(whole)
    jolts = {bus: reduction.jolt(bus) for bus in {places[fault].bus for fault in whole}}
    return sorted(whole, key=lambda fault: -jolts[places[fault].bus])[:most], len(whole)
