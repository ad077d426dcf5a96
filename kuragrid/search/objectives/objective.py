"""What a search minimises."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt
from jax import Array
from jaxtyping import ArrayLike, Float, ScalarLike

from ...grid import Grid
from ...results.checkpoint import ADDED_LATER
from ...support import checks
from .measure import Measure, combine
from .own_function import OwnFunction
from .registry import KINDS, MEASURES
from .synchrony import Disorder

__all__ = ["MEASURES", "Goal", "LockedCost", "Objective"]

LockedCost = Callable[[Grid, Float[Array, " node"], ScalarLike], Float[Array, ""]]


@dataclass(frozen=True, init=False, eq=False)
class Objective:
    """A measure, taken at every K and in every scenario, and how those values combine.

    Args:
        measure: "r" (1 − r is minimised), "v2", "critical_coupling", "line_load" (the largest |flow| / rating when
            locked, or |flow| / capacity without ratings), "clearing_time" (minus the seconds that the worst fault
            may last), or your own JAX function `(grid, phases, K) -> cost` of the locked state.
        over: "mean" or "worst"; by default the mean, and the worst with `outages` or "clearing_time". The mean
            clearing time is that of the ten worst faults and of those that are unstable at once.
        scenarios: (scenario, node) powers to use instead of the grid's own.
        outages: "all" also takes the measure with each single circuit out (N−1), unless that splits the grid.

    Raises:
        ValueError: for an unknown measure, or scenarios that are not a finite table.

    >>> grid = kg.generate.erdos_renyi(10, 14, seed=0)
    >>> goal = kg.Objective("line_load", over="worst", scenarios=[grid.power, grid.power[::-1]])
    >>> result = kg.optimize(grid, K=4, objective=goal, max_changes=2)
    >>> bool(result.cost < result.initial_cost)
    True
    """

    measure: str | LockedCost
    over: str
    scenarios: np.ndarray | None
    outages: str | None = field(metadata=ADDED_LATER)

    def __init__(
        self,
        measure: str | LockedCost = "r",
        *,
        over: str | None = None,
        scenarios: Float[ArrayLike, "*scenario node"] | Sequence[npt.ArrayLike] | None = None,
        outages: str | None = None,
    ) -> None:
        if not callable(measure):
            checks.choice("objective", measure, MEASURES)
        if scenarios is not None:
            scenarios = np.atleast_2d(checks.finite_array("scenarios", scenarios))
        if outages is not None:
            checks.choice("outages", outages, ["all"])
        if over is None:
            over = "worst" if outages else _kind_of(measure).default_over
        checks.choice("over", over, ("mean", "worst"))
        vars(self).update(measure=measure, over=over, scenarios=scenarios, outages=outages)

    @classmethod
    def of(cls, given: "Goal") -> "Objective":
        return given if isinstance(given, Objective) else cls(given)

    @property
    def kind(self) -> type[Measure]:
        """The class that takes the measure."""
        return _kind_of(self.measure)

    @property
    def is_default(self) -> bool:
        """Whether it is r of the grid as it stands."""
        return self.kind is Disorder and self.scenarios is None and self.outages is None

    @property
    def simulated(self) -> bool:
        """Whether the measure is defined by a simulation rather than by the locked state."""
        return self.kind.takes_models and self.outages is None

    def powers(self, grid: Grid) -> np.ndarray:
        if self.scenarios is None:
            return grid.power[None]
        if self.scenarios.shape[1:] != (grid.n_nodes,) or not self.scenarios.size:
            raise ValueError(f"scenarios must have shape (scenario, {grid.n_nodes}), got {self.scenarios.shape}")
        return self.scenarios

    def combine(self, values: Float[np.ndarray, " case *rest"]) -> Float[np.ndarray, "*rest"]:
        """Over the first axis."""
        return combine(values, self.over)

    def __repr__(self) -> str:
        name = getattr(self.measure, "__qualname__", self.kind.label)
        cases = [] if self.scenarios is None else [f"{len(self.scenarios)} scenarios"]
        cases += ["all single outages"] if self.outages else []
        return f"{name}, {self.over} of {' and '.join(cases)}" if cases else name


Goal = str | LockedCost | Objective


def _kind_of(measure: str | LockedCost) -> type[Measure]:
    return OwnFunction if callable(measure) else KINDS[measure]
