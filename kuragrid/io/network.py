"""What every reader produces, before the one conversion to a `Grid`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..grid import Grid


class ReadError(ValueError):
    """A file cannot be read without guessing. The message gives the file, the line and the cause."""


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
    slack: np.ndarray | None = None
    inertia: np.ndarray | None = None
    damping: np.ndarray | None = None
    positions: np.ndarray | None = None
    geographic: bool = False
    is_case: bool = False  # a power-flow case, whose reactances may be zero or negative
    is_saved_grid: bool = False  # written by this package, so already a model
    notes: list[Note] = field(default_factory=list)

    def set_net_power(self, power: np.ndarray) -> None:
        self.generation, self.load = np.maximum(power, 0), np.maximum(-power, 0)

    def note(self, text: str, *, routine: bool = False) -> None:
        self.notes.append(Note(text, routine))


def some(items: Sequence[Any]) -> str:
    """The first few items, for a message."""
    return ", ".join(map(str, items[:3])) + (", …" if len(items) > 3 else "")


def counted(count: Any, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s")
