"""A power-flow case's elements in service, as each format's reader lists them for the machine model."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..grid.case import Branch, Bus, Case, Unit
from .note import Note

_UNRATED_MVA = 100.0


class ListedUnit(NamedTuple):
    """`unit` has the file's own rating, and any machine data that it gives. Its id is unique at its bus."""

    unit: Unit
    capacity: float = np.nan  # per unit
    turns: bool = True  # False for a converter, which has no rotor
    in_service: bool = True
    availability: float = 1.0  # the share of its capacity that it can give now

    @property
    def available(self) -> float:
        return self.capacity * self.availability


@dataclass
class ListedCase:
    """Per unit on `base_power`. Branches may have no impedance, shifts include vector groups, and islands remain."""

    base_power: float
    buses: dict[Hashable, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    units: list[ListedUnit] = field(default_factory=list)
    has_external_grid: bool = False  # a slack that can give or take any power
    notes: list[Note] = field(default_factory=list)

    @property
    def reference_rating(self) -> float:
        """Of a machine with an inertia constant and no rating."""
        return _UNRATED_MVA / self.base_power

    def as_it_stands(self) -> Case:
        units = tuple(each.unit for each in self.units)
        return Case(self.base_power, np.nan, tuple(self.buses.values()), tuple(self.branches), units)

    def change(self, index: int, **values: Any) -> None:
        """Replace fields of one unit."""
        self.units[index] = self.units[index]._replace(unit=self.units[index].unit._replace(**values))

    def draw(self, label: Hashable, megavoltamperes: complex) -> None:
        """Add a load. One at a bus that is out of service is passed over, like the next."""
        if (bus := self.buses.get(label)) is not None:
            power = complex(bus.load, bus.reactive_load) + megavoltamperes / self.base_power
            self.buses[label] = bus._replace(load=power.real, reactive_load=power.imag)

    def shunt(self, label: Hashable, admittance: complex) -> None:
        """Add an admittance to ground, per unit."""
        if (bus := self.buses.get(label)) is not None:
            total = complex(bus.conductance, bus.susceptance) + admittance
            self.buses[label] = bus._replace(conductance=total.real, susceptance=total.imag)
