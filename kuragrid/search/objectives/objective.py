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

LockedCost = Callable[[Grid, Float[Array, " node"], ScalarLike], Float[Array, ""]]
MEASURES = {
    "r": "1 − r",
    "v2": "v²",
    "critical_coupling": "K_c",
    "line_load": "heaviest line load",
    "clearing_time": "−clearing time (s)",
}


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
            over = "worst" if outages or measure == "clearing_time" else "mean"
        checks.choice("over", over, ("mean", "worst"))
        vars(self).update(measure=measure, over=over, scenarios=scenarios, outages=outages)

    @classmethod
    def of(cls, given: "Goal") -> "Objective":
        return given if isinstance(given, Objective) else cls(given)

    @property
    def simulated(self) -> bool:
        """Whether the measure is defined by a simulation rather than by the locked state."""
        return self.measure in ("r", "v2") and self.outages is None

    def powers(self, grid: Grid) -> np.ndarray:
        if self.scenarios is None:
            return grid.power[None]
        if self.scenarios.shape[1:] != (grid.n_nodes,) or not self.scenarios.size:
            raise ValueError(f"scenarios must have shape (scenario, {grid.n_nodes}), got {self.scenarios.shape}")
        return self.scenarios

    def combine(self, values: Float[np.ndarray, " case *rest"]) -> Float[np.ndarray, "*rest"]:
        """Over the first axis."""
        return values.mean(axis=0) if self.over == "mean" else values.max(axis=0)

    def __repr__(self) -> str:
        name = (
            MEASURES[self.measure] if isinstance(self.measure, str) else getattr(self.measure, "__qualname__", "custom")
        )
        cases = [] if self.scenarios is None else [f"{len(self.scenarios)} scenarios"]
        cases += ["all single outages"] if self.outages else []
        return f"{name}, {self.over} of {' and '.join(cases)}" if cases else name


Goal = str | LockedCost | Objective
