"""A fault on one case, as the engine runs it."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...engine.members import Members, Rows
from ...grid import Grid
from ...statics.reduction import Reduction
from .fault import Place


class Contingency(NamedTuple):
    """The machines' inertia and damping may differ from the case's own."""

    reduction: Reduction
    place: Place
    inertia: np.ndarray
    damping: np.ndarray
    kept: tuple[np.ndarray, np.ndarray] | None = None  # its `networks`, where there is room to keep them

    @property
    def splits_grid(self) -> bool:
        return self.place.branch is not None and bool(self.reduction.splits[self.place.branch])

    @property
    def fastest_rate(self) -> float:
        """A bound on how fast the machines swing, or turn past each other before one is lost, in rad/s."""
        largest_force = 2 * self.reduction.capacities + np.abs(self.reduction.power)
        return float(np.sqrt(np.max(largest_force / self.inertia)))

    def networks(self) -> tuple[np.ndarray, np.ndarray]:
        """During the fault, and after it."""
        if self.kept is not None:
            return self.kept
        place = self.place
        return self.reduction.during(place.bus, place.impedance), self.reduction.after(place.branch)

    def members(self, network: np.ndarray, count: int, phases: np.ndarray) -> Members:
        """So many runs on `network`, from rest at `phases`. Each has its own "fastest_rate"."""
        numbers = (np.asarray(each, float).tobytes() for each in (self.reduction.power, self.inertia, self.damping))
        own = {"fastest_rate": Rows(np.array([self.fastest_rate]), np.zeros(count, int))}
        members = Members.on(_machines(*numbers), np.ones(count), own=own, phases=phases)
        return replace(members, admittances=network)


@lru_cache(maxsize=64)
def _machines(power: bytes, inertia: bytes, damping: bytes) -> Grid:
    """A grid with no lines. All the faults of a case share one, which the engine then packs only once."""
    return Grid([], np.frombuffer(power), inertia=np.frombuffer(inertia), damping=np.frombuffer(damping))
