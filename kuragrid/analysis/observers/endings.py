"""On the host: the steps, time scales and shortcuts with which runs are followed to their end."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...engine.device.solvers import Splitting, UnrolledTsit5, built, leapfrog
from ...engine.device.stepping import Stepper
from ...engine.job import Method, Outputs
from ...engine.members import Members, Rows
from ...grid import Grid
from ...models import Model
from ...statics.lines import net_angles
from ...statics.shifts import wrapped
from .locking import lock_tolerance
from .second_order import depends_on_time
from .settling import Settling, Verdict, escape_energy
from .study import Study
from .time_scales import Rates, fading_step, free_slip, settling_time

RUN_TIME = 100  # the default t_end, in units of `settling_time`
_LEAPS = 3
# How far a mode or a slipping line may turn in one step. A verdict needs fewer digits than an average.
_STEP_ANGLES = {"fast": 1.5 * _LEAPS, "standard": 1.6, "high": 0.7}
_TOLERANCES = {"fast": 1e-3, "standard": 1e-4, "high": 1e-8}
_SHORTEST_SINGLE_STEP = 0.01  # shorter ones get lost in 32-bit rounding


@dataclass(frozen=True, kw_only=True)
class Endings(Study):
    """Outputs: each run's "verdict", "peak_frequency" and "end_time".

    `details` adds the "recovery_time". `keep_state` adds the final state, the "mean_frequencies" of the last block,
    and that "last_block"'s length. Batches come from `members`.
    """

    t_end: float | None = None
    band: float = np.inf
    recovery_band: float = np.inf
    details: bool = False
    keep_state: bool = False
    stops_early: bool = True
    ends_unevenly: ClassVar[bool] = True
    has_line_values: ClassVar[bool] = True

    def members(
        self,
        grid: Grid,
        K: float,
        starts: dict[str, Rows],
        frequency: float,
        rest: np.ndarray | None = None,
        t_end: float | None = None,
    ) -> Members:
        """Runs from `starts`. The locked state has this `frequency`, and the phases `rest`."""
        count = len(starts["phases"].index)
        block = settling_time(grid, K)
        values: dict[str, Any] = {
            "frequency": frequency,
            "t_end": t_end or self.t_end or RUN_TIME * block,
            "block": block,
            "lock_tolerance": lock_tolerance(grid, K),
        }
        if rest is not None:
            values["rest_angles"] = wrapped(net_angles(grid, rest))
            values["barrier"] = escape_energy(grid.weights, values["rest_angles"])
        first = np.zeros(count, int)
        own = {name: Rows(np.array([value], float), first) for name, value in values.items()}
        return Members.on(grid, np.full(count, K), own=own, **starts)  # type: ignore[arg-type]

    def least_duration(self, members: Members) -> float:
        return min(_own(members, "block"), _own(members, "t_end"))

    def method_at(self, members: Members, pace: np.ndarray) -> Method:
        precision = self.numerics.precision
        # Only the built-in model has its phases wrapped. A user's lose digits as they grow.
        needs_digits = precision == "high" or (self.model is not None and precision != "fast")
        double = needs_digits | (pace < _SHORTEST_SINGLE_STEP)
        return Method(self.stepper(members), pace, double, self.is_hopeless(members, pace))

    def stepper(self, members: Members) -> Stepper:
        if not self.splits(members):
            return Stepper(built(UnrolledTsit5), _TOLERANCES[self.numerics.precision])
        if self.numerics.precision == "fast":
            return Stepper(built(Splitting, scheme=leapfrog(_LEAPS)))
        return Stepper(built(Splitting))

    def paces(self, members: Members) -> np.ndarray:
        """The observer shortens a fixed step while the frequencies lie further apart than the powers drive them."""
        if not self.splits(members):
            return fading_step(members)
        angle = _STEP_ANGLES[self.numerics.precision]
        slip = free_slip(members, self.least_duration(members))
        return Rates.at(members, slip).step(angle, angle)

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return 16

    def prepare(self, members: Members) -> Members:
        own = dict(members.own)
        frequency = own.pop("frequency")
        # Only the built-in model is in the frame of its locked state.
        own["locked_frequency"] = Rows(frequency.table * (self.model is not None), frequency.index)
        # Losses leave no energy function. At a node without inertia, energy does not bound the frequency.
        if not self.splits(members) or members.is_lossy:
            own.pop("rest_angles", None)
            own.pop("barrier", None)
        return replace(super().prepare(members), own=own)

    def question(self, members: Members, dtype: Any) -> Settling:
        precision = self.numerics.precision
        return Settling(
            band=dtype(self.band),
            recovery_band=dtype(self.recovery_band),
            slip_angle=dtype(_STEP_ANGLES[precision] if self.splits(members) else np.inf),
            wraps=self.model is None,
            locks_early=self.stops_early,
            loses_early=self.stops_early and precision != "high",
            has_details=self.details,
            keeps_state=self.keep_state,
        )

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        shapes: dict[str, tuple[tuple[int, ...], Any]] = {"verdict": ((), np.int8(Verdict.UNDECIDED))}
        shapes |= dict.fromkeys(("peak_frequency", "end_time"), ((), np.nan))
        if self.details:
            shapes["recovery_time"] = (), np.nan
        if self.keep_state:
            shapes["last_block"] = (), np.nan
            shapes |= dict.fromkeys((*members.state, "mean_frequencies"), ((members.grid.n_nodes,), np.nan))
        return shapes

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        outputs = {name: raw[name] for name in ("verdict", "peak_frequency", "end_time")}
        if self.details:
            outputs["recovery_time"] = _recovery_time(raw)
        if self.keep_state:
            outputs["last_block"] = raw["last_block"]
            for name in (*members.state, "mean_frequencies"):
                outputs[name] = raw[name][:, : members.grid.n_nodes].astype(float)
            for name in ("frequencies", "mean_frequencies"):
                outputs[name] += self.frame(members)[:, None]
        return outputs


def may_stop_early(model: Model | None, grid: Grid) -> bool:
    """A force that depends on time may hold any surprise."""
    return model is None or not depends_on_time(model, grid)


def _own(members: Members, name: str) -> float:
    """A number that the whole batch shares."""
    return float(members.own[name].table[0])


def _recovery_time(raw: Outputs) -> np.ndarray:
    """It is inf for a run that ends outside the band for good, and NaN where that is not known."""
    verdict = raw["verdict"]
    ends_outside = raw["last_outside"] >= raw["end_time"] * (1 - 1e-6)
    time = np.where((verdict == Verdict.LOST) | ends_outside, np.inf, raw["last_outside"])
    return np.where(verdict == Verdict.UNDECIDED, np.nan, time)
