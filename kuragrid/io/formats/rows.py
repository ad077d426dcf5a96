"""What the readers of PyPSA's and pandapower's tables share: rows that know their place."""

from collections.abc import Container, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..network import ReadError


class Row(dict[str, Any]):
    """An element without its empty cells, so that `get` supplies a default and `row[name]` demands a value."""

    def __init__(self, key: Hashable, place: str, cells: Mapping[str, Any] | None = None) -> None:
        super().__init__(cells or {})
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

    def bus(self, name: str, buses: Container[Hashable]) -> Hashable:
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
