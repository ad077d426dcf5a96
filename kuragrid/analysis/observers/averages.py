"""On the host: the steps and precision that time averages need, and a second look at the doubtful ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import diffrax
import numpy as np

from ...engine.batching import run
from ...engine.device.solvers import Splitting, UnrolledTsit5, built
from ...engine.device.stepping import Stepper
from ...engine.job import Outputs
from ...engine.members import Members
from ...engine.numerics import Numerics
from ...models import Model
from .averaging import BLOCK_STEPS, BLOCK_TIME, Averaging
from .locking import lock_tolerance
from .second_order import is_second_order
from .study import Study
from .time_scales import SLIP_ANGLE, Rates

_FEW_NODES = 16  # r of a smaller slipping grid swings through kinks at zero, which fixed steps miss
_DAMPED_SWING_ANGLE = 4.6
_MANY_NODES = 50
# A mean node's capacity over the spread of powers, and how far a line may then turn in a step.
_STRENGTHS = (1.85, 2.0)
_SLIP_ANGLES = (SLIP_ANGLE, 2.1)
_CROWD_DEGREE = 100  # neighbours of a mean node
_CROWD_WIDTH = 3.0  # standard deviations of the powers
_SETTLED_WITHIN = {"fast": 5e-7, "standard": 5e-7, "high": 1e-12}  # radians still to move
# What one step may miss by, under Tsit5 and under the splitting solver. Both leave a median error in r below 1e-5.
_LOOSE_TOLERANCE = 2e-3
_ROUGHNESS = 0.5
_SHORTEST_SINGLE_STEP = 0.2  # shorter ones get lost in 32-bit rounding


@dataclass(frozen=True, kw_only=True)
class Averages(Study):
    """Outputs: "disorder" (1 − r), "v2", "locked", "slipped" and, with `keep_state`, the final state, whose phases
    may be wrapped, and each node's "mean_frequencies" over the window."""

    transient: float
    window: float
    keep_state: bool = False

    @property
    def duration(self) -> float:
        return self.transient + self.window

    def splits(self, members: Members) -> bool:
        # A lossy grid locks at a frequency not known here, and a turning state is no fixed point of the splitting.
        return super().splits(members) and not members.is_lossy

    def tolerance(self) -> float:
        return _LOOSE_TOLERANCE * min(1.0, self.window / 50)

    def stepper(self, members: Members) -> Stepper:
        stepper = super().stepper(members)
        if isinstance(stepper.solver, UnrolledTsit5) and self._only_changes_forces(members):
            roughness = stepper.tolerance and _ROUGHNESS * min(1.0, self.window / 50)
            return Stepper(built(Splitting, estimates_error=roughness is not None), roughness)
        return replace(stepper, integrates_inside=not isinstance(stepper.solver, Splitting | UnrolledTsit5))

    def _only_changes_forces(self, members: Members) -> bool:
        if self.model is None or len(members.state) > 2 or members.grid.has_inertialess_nodes:
            return False
        return is_second_order(self.model, members.grid)

    def needs_double(self, members: Members, pace: np.ndarray) -> np.ndarray | bool:
        if self.numerics.precision != "standard":
            return super().needs_double(members, pace)
        # 32 bits also lose the change of a large v².
        grid = members.grid
        frequency = members.power.table.sum(axis=1)[members.power.index] / grid.damping.sum()
        return (pace < _SHORTEST_SINGLE_STEP) | (np.abs(frequency) > 0.1 * grid.damping_rate**2)

    def splitting_steps(self, members: Members) -> np.ndarray:
        grid = members.grid
        rates = Rates.of(members, self.duration)
        # Damping closes the solver's narrow unstable band at π, which leaves it stable up to 5.
        steps = rates.step(_slip_angle(members), _DAMPED_SWING_ANGLE)
        if not (damped := steps * (grid.damping / grid.inertia).min() >= 0.1).all():
            steps = np.where(damped, steps, rates.step())
        # The end terms of the integral weigh more in a short window.
        return steps * min(max(self.window / 20, 0.1), 1.0) ** 0.5

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return max(BLOCK_TIME / pace.min(), BLOCK_STEPS)

    def question(self, members: Members, dtype: Any) -> Averaging:
        return Averaging(
            transient=dtype(self.transient),
            window=dtype(self.window),
            within=dtype(_SETTLED_WITHIN[self.numerics.precision]),
            wraps=self.model is None,
            stops_early=self.model is None and not members.is_lossy,
            keeps_state=self.keep_state,
            has_fixed_steps=self.stepper(members).tolerance is None,
        )

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        shapes: Any = dict.fromkeys(("disorder", "v2"), ((), np.nan))
        shapes |= dict.fromkeys(("locked", "slipped", "ringing"), ((), False))
        states = (*members.state, "mean_frequencies") if self.keep_state else ()
        return shapes | dict.fromkeys(states, ((members.grid.n_nodes,), np.nan))

    def lock_tolerances(self, members: Members) -> np.ndarray:
        return lock_tolerance(members.grid, members.K)

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        n = members.grid.n_nodes
        frame = self.frame(members)
        alpha = members.grid.damping_rate
        disorder, mean, square = np.moveaxis(raw["averages"].astype(float), -1, 0)
        step = raw["step"]
        frame = frame.reshape(-1, *[1] * (mean.ndim - 1))
        # Long steps leave slow motion exact, but shift oscillations in proportion to their acceleration.
        shift = np.sqrt(raw["shaking"]) * (1.0 if stepper.tolerance else step * np.maximum(step, 0.2 / alpha))
        if stepper.tolerance and isinstance(stepper.solver, Splitting):
            shift = shift + np.abs(mean)  # only a state at rest is its fixed point
        outputs = {
            "disorder": np.minimum(np.maximum(disorder, 0), 1),
            "v2": np.maximum(square + 2 * frame * mean + frame**2, 0) / alpha**2,
            "locked": raw["frequency_variance"] < self.lock_tolerances(members) ** 2,
            "slipped": raw["slipped"],
            "ringing": shift > 1e-4 * min(1.0, self.window / 50),
        }
        if self.keep_state:
            outputs |= {name: raw[name][:, :n].astype(float) for name in (*members.state, "mean_frequencies")}
            for name in ("frequencies", "mean_frequencies"):
                outputs[name] += frame[:, None]
        return outputs


def _slip_angle(members: Members) -> np.ndarray | float:
    """How far the fastest line may turn in a step. It is more where few nodes slip that fast, and weigh little in r."""
    grid = members.grid
    power = members.power
    if grid.n_nodes < _MANY_NODES:
        return SLIP_ANGLE
    spread = np.maximum(np.ptp(power.table, axis=1), 1e-30)
    strength = members.K * (2 * grid.weights.sum() / grid.n_nodes) / spread[power.index]
    angle = np.interp(strength, _STRENGTHS, _SLIP_ANGLES)
    if 2 * grid.n_lines < _CROWD_DEGREE * grid.n_nodes or np.ptp(grid.damping) or np.ptp(grid.inertia):
        return angle
    # In a densely joined grid a node feels the crowd, and hardly the few at the far end of the powers.
    crowd = np.maximum(_CROWD_WIDTH * power.table.std(axis=1), spread / 2)
    return np.maximum(angle, (SLIP_ANGLE * spread / crowd)[power.index])


SomeAverages = TypeVar("SomeAverages", bound=Averages)


def require_damping(batches: Sequence[Members]) -> None:
    if not all(members.grid.damping.any() for members in batches):
        raise ValueError("damping is zero at every node, so the grid never locks and v² is undefined")


def averages(
    batches: Sequence[Members],
    transient: float,
    window: float,
    numerics: Numerics,
    keep_state: bool = False,
    model: Model | None = None,
) -> list[Outputs]:
    """Run `Averages`, with a second look where that is due."""
    require_damping(batches)
    job = Averages(numerics=numerics, model=model, transient=transient, window=window, keep_state=keep_state)
    outputs = run(job, batches)
    doubtful = [np.flatnonzero(is_doubtful(job, *pair)) for pair in zip(batches, outputs, strict=True)]
    if any(map(len, doubtful)):
        again = run(careful(job), [members[which] for members, which in zip(batches, doubtful, strict=True)])
        for output, which, better in zip(outputs, doubtful, again, strict=True):
            for name, values in better.items():
                output[name][which] = values
    return outputs


def is_doubtful(job: Averages, members: Members, output: Outputs) -> np.ndarray:
    """At standard precision, members that hold together but still ring need a `careful` run."""
    is_default = job.numerics.precision == "standard" and job.numerics.solver is job.numerics.dt is None
    return (
        is_default & output["ringing"] & (output["locked"] | ~output["slipped"] | (members.grid.n_nodes < _FEW_NODES))
    )


def careful(job: SomeAverages) -> SomeAverages:
    return replace(job, numerics=replace(job.numerics, solver=diffrax.Dopri8()))
