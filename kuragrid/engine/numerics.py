"""The user's numerical choices, and the status of each simulation."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import diffrax
import numpy as np

from ..support import checks
from ..support.errors import warn

MAX_STEPS = 5_000_000
_TOLERANCE = {"fast": 1e-6, "standard": 1e-9, "high": 1e-12}


class Status(IntEnum):
    """How one simulation ended. A failed one has NaN values and leaves the others untouched."""

    OK = 0
    TOO_MANY_STEPS = 1
    DIVERGED = 2


_ADVICE = {
    Status.TOO_MANY_STEPS: "needed more than max_steps steps: look for an extreme K, weight, power or "
    "inertia, raise max_steps, or pass an implicit solver such as diffrax.Kvaerno5()",
    Status.DIVERGED: "diverged: lower dt, or leave it out",
}


def warn_of_failures(status: np.ndarray) -> None:
    for kind, advice in _ADVICE.items():
        failed = np.argwhere(status == kind)
        if len(failed):
            first = f" (first at index {failed[0].tolist()})" if status.ndim else ""
            warn(f"{len(failed)} of {status.size} simulations{first} {advice}. Their values are NaN; see .status")


@dataclass(frozen=True)
class Stepper:
    """The part of the numerics that is compiled in."""

    solver: diffrax.AbstractSolver | None = None  # None is the splitting solver
    tolerance: float | None = None  # None is a fixed step
    max_steps: int | None = None


@dataclass(frozen=True)
class Numerics:
    precision: str = "standard"
    solver: diffrax.AbstractSolver | None = None
    dt: float | None = None
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        checks.choice("precision", self.precision, _TOLERANCE)
        object.__setattr__(self, "max_steps", checks.whole("max_steps", self.max_steps, least=1))
        if self.dt is not None:
            object.__setattr__(self, "dt", checks.positive("dt", self.dt))
        if self.solver is None:
            return
        if not isinstance(self.solver, diffrax.AbstractSolver):
            raise TypeError(f"solver must be a diffrax solver such as diffrax.Tsit5(), got {self.solver!r}")
        if self.dt is None and not isinstance(self.solver, diffrax.AbstractAdaptiveSolver):
            raise ValueError(f"solver {type(self.solver).__name__} cannot choose its own step; pass dt as well")

    @property
    def stepper(self) -> Stepper:
        if self.dt is not None or (self.solver is None and self.precision != "high"):
            return Stepper(self.solver)
        return Stepper(self.solver or diffrax.Dopri8(), _TOLERANCE[self.precision], self.max_steps)

    @property
    def implicit(self) -> bool:
        return isinstance(self.solver, diffrax.AbstractImplicitSolver)

    def settings(self) -> dict[str, Any]:
        solver = "auto" if self.solver is None else type(self.solver).__name__
        return {"precision": self.precision, "solver": solver, "dt": self.dt}
