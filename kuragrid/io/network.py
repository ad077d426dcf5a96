"""What every reader produces, before the one conversion to a `Grid`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..grid import Grid


class ReadError(ValueError):
    """A file cannot be read without guessing. The message gives the file, the line and the cause."""


class MissingPowerError(ReadError):
    """A file gives a topology but no powers."""


class Note(NamedTuple):
    """Something that was changed, dropped or assumed. Routine notes raise no warning."""

    text: str
    routine: bool = False


@dataclass(frozen=True)
class Reading:
    """A grid with the account of how it was read."""

    grid: Grid
    format: str
    notes: tuple[Note, ...]


@dataclass
class Network:
    """Nodes and circuits as a file lists them. Circuits may be parallel, and an infinite weight is a short."""

    format: str
    labels: list[Hashable]
    edges: np.ndarray
    weights: np.ndarray
    generation: np.ndarray | None = None
    load: np.ndarray | None = None
    capacity: np.ndarray | None = None  # shares out the load when nothing is dispatched
    slack: np.ndarray | None = None  # the fixed phase of each slack bus, NaN elsewhere
    slack_is_undispatched: bool = False  # an external grid, which has no set point to scale
    names: list[str] | None = None
    inertia: np.ndarray | None = None
    damping: np.ndarray | None = None
    positions: np.ndarray | None = None
    geographic: bool = False
    is_case: bool = False  # a power-flow case, whose reactances may be zero or negative
    is_saved_grid: bool = False  # written by this package, so already a model
    notes: list[Note] = field(default_factory=list)

    def set_net_power(self, power: np.ndarray) -> None:
        self.generation, self.load = np.maximum(power, 0), np.maximum(-power, 0)

    def set_inertia_from_energy(self, energy: np.ndarray, frequency: float) -> None:
        """From each node's Σ H·rating in per-unit seconds, so that time is in seconds."""
        if energy.any():
            machines = 2 * energy / (2 * np.pi * frequency)
            self.inertia = np.where(machines != 0, machines, 0.1 * machines[machines != 0].mean())
            self.damping = self.inertia.copy() if self.damping is None else self.damping
            self.note(
                f"inertia is 2·H·rating / ω at {counted(np.count_nonzero(energy), 'node')} ({frequency:g} Hz) and a "
                "tenth of their mean elsewhere; damping, unless given, is inertia × 1/s",
                routine=True,
            )

    def note(self, text: str, *, routine: bool = False) -> None:
        self.notes.append(Note(text, routine))


def some(items: Sequence[Any]) -> str:
    """The first few items, for a message."""
    return ", ".join(map(str, items[:3])) + (", …" if len(items) > 3 else "")


def counted(count: Any, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")
