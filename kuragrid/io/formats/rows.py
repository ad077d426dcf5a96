"""What the readers of PyPSA's and pandapower's tables share: rows that know their place, and sums to check."""

from collections.abc import Container, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..case_builder import CaseBuilder
from ..network import ReadError

_ROUNDING_MW = 1e-6
_MOST_RESISTANCE_SHARE = 0.5  # of the reactance


class Row(dict[str, Any]):
    """An element without its empty cells, so that `get` supplies a default and `row[name]` demands a value."""

    def __init__(self, key: Hashable, place: str, cells: Any = ()) -> None:
        super().__init__(cells)
        self.key = key
        self.place = place

    def __missing__(self, name: str) -> Any:
        raise self.error(f"it has no value for {name}")

    def error(self, cause: str) -> ReadError:
        return ReadError(f"{self.place}: {cause}")

    def positive(self, name: str, default: float | None = None) -> float:
        value = self[name] if default is None else self.get(name, default)
        if not 0 < value < np.inf:
            raise self.error(f"{name} must be positive, but is {value}")
        return value

    def bus(self, name: str, buses: Container[Hashable]) -> Any:
        if self[name] not in buses:
            raise self.error(f"its {name} is {self[name]!r}, which is not listed among the buses")
        return self[name]

    def changed(self, **cells: Any) -> "Row":
        return Row(self.key, self.place, {**self, **cells})


def check_unique(rows: list[Row]) -> None:
    seen = set()
    for row in rows:
        if row.key in seen:
            raise row.error(f"{row.key!r} is listed twice")
        seen.add(row.key)


@contextmanager
def finite_arithmetic() -> Iterator[None]:
    try:
        with np.errstate(divide="raise", over="raise"):
            yield
    except ArithmeticError as error:
        raise ReadError(f"a value is too large or too small to compute with ({error})") from error


class CheckedBuilder(CaseBuilder):
    """Compares what has reached the builder so far with sums taken straight from the tables."""

    def compare_buses(self, in_file: int) -> None:
        self.log.compare("buses in service", in_file, len(self._buses))

    def drop_angles_if_resistive(self) -> None:
        """In a distribution grid, solved angles are far from those of a DC power flow, however well it was read."""
        resistance = np.nansum([circuit.resistance for circuit in self._circuits])
        if resistance > _MOST_RESISTANCE_SHARE * sum(abs(reactance) for *_, reactance in self._branches):
            for bus in self._buses.values():
                bus["solved_angle"] = np.nan

    def compare_total(self, quantity: str, megawatts: float) -> None:
        """`quantity` is "load" or "generation"."""
        read = self.base_mva * sum(bus[quantity] for bus in self._buses.values())
        self.log.compare(f"total {quantity} in MW", megawatts, read, tolerance=_ROUNDING_MW * max(1, abs(read)))
