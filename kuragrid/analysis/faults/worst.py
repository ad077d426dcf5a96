"""The few worst faults of a case, quickly, for plans and reports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.numerics import MAX_STEPS
from ...statics.reduction import Reduction
from .fault import Fault, all_faults, locate
from .search import Search
from .trials import Subject, Trials

T_END, MAX_DURATION, RESOLUTION = 3.0, 1.0, 0.001  # seconds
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


def subjects_of(reduction: Reduction, faults: Sequence[Fault]) -> list[Subject]:
    return [Subject(reduction, place, reduction.inertia, reduction.damping) for place in locate(reduction.case, faults)]


def worst_faults(reduction: Reduction, count: int) -> Worst:
    """Of all faults or, in a large case, of those that speed the machines up most."""
    faults = all_faults(reduction.case)
    subjects = subjects_of(reduction, faults)
    rows = [row for row, each in enumerate(subjects) if not reduction.splits[each.place.branch]]
    possible, most = len(rows), int(np.clip(_WORK / len(reduction.power) ** 2, *_FAULTS_SCREENED))
    if not rows:
        return Worst((), np.zeros(0), np.zeros((0, len(reduction.power)), bool), 0, 0)
    if possible > most:
        jolts = {bus: reduction.jolt(bus) for bus in {subjects[row].place.bus for row in rows}}
        rows = sorted(rows, key=lambda row: -jolts[subjects[row].place.bus])[:most]
    found = STANDARD.run([subjects[row] for row in rows], enough=count)
    order = np.argsort(found.time, kind="stable")[:count]
    return Worst(
        tuple(faults[rows[each]] for each in order), found.time[order], found.separating[order], len(rows), possible
    )
