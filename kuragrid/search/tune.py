"""Spread a fixed total of capacity, generation, damping or inertia, by gradient descent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from .. import dynamics
from ..analysis.arguments.ensemble import Couplings, Ensemble, one_grid
from ..analysis.steady_state import locked_states, required_states, steady_state
from ..dynamics.line import carried
from ..grid import Grid
from ..grid.bus_grid import refuse_reduced
from ..results.result import Result, array_field, axis_field
from ..support import checks
from ..support.progress import progress_bar
from .coupling import positive_couplings
from .limits.rules import require_connected
from .objectives.objective import Goal, Objective
from .posing import log
from .tuning.budget import Budget
from .tuning.gradient import locked_gradient
from .tuning.transient import transient_gradient

Evaluate = Callable[[Grid], tuple[float, np.ndarray] | None]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Tuning(Result):
    """The best `grid` found, and what it achieves.

    Attributes:
        r, initial_r: of the locked states. `kg.synchrony` tells whether a start from rest reaches them.
        cost, initial_cost: what was minimised.
        history: the lowest cost after each step.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> result = kg.tune(path, K=5)
    >>> bool(result.r > result.initial_r)
    True
    """

    grid: Grid
    K: Float[np.ndarray, "*K"] = axis_field("K")
    r: Float[np.ndarray, "*batch"] = array_field()
    initial_r: Float[np.ndarray, "*batch"] = array_field()
    cost: Float[np.ndarray, ""] = array_field(batched=False)
    initial_cost: Float[np.ndarray, ""] = array_field(batched=False)
    history: Float[np.ndarray, " step"] = array_field("step", batched=False)


def tune(
    grid: Grid,
    K: Couplings,
    *,
    parameter: str = "weights",
    limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    objective: Goal = "r",
    disturbance: ArrayLike | None = None,
    duration: float = 20,
    steps: int | None = None,
    optimizer: optax.GradientTransformation | None = None,
    progress: bool | None = None,
) -> Tuning:
    """Redistribute one parameter, keeping its total.

    "weights" spreads the lines' capacity and "power" redispatches the generators, to lower `objective` ("r",
    "line_load", your own function or an `Objective` of those) in the locked state. "damping" and "inertia" lower
    the mean of φ'² over `duration` after a `disturbance`.

    Args:
        grid: a `Grid`.
        K: the coupling, or several for the objective to cover.
        parameter: "weights", "power", "damping" or "inertia".
        limits: (lowest, highest), each a number, one per line or node, or None for the default: weights above
            0.1% of their mean, generators between 0 and 1.5 times their power, damping and inertia above 10%
            of their mean. A node without inertia stays so.
        objective: a `kg.Objective`, or just its measure.
        disturbance: a step in power, shape (n,), or several, shape (count, n). By default the largest
            generator loses a tenth of its power.
        duration: how long a disturbance is followed.
        steps: 300 for the locked state and 100 for a disturbance, by default.
        optimizer: an optax optimiser; by default Adam with a cosine schedule.
        progress: whether to show a bar; by default only in terminals and notebooks.

    Raises:
        ValueError: if the grid has no locked state, or its values lie outside the limits.

    >>> path = kg.Grid([(0, 1), (1, 2)], [2, -1, -1])
    >>> kg.tune(path, K=4, objective="line_load").grid.weights.round(2).tolist()
    [1.33, 0.67]
    """
    grid = one_grid(grid)
    K = positive_couplings(K)
    objective = Objective.of(objective)
    parameter = checks.choice("parameter", parameter, ("weights", "power", "damping", "inertia"))
    if parameter == "weights":
        refuse_reduced(grid, "tune")
    require_connected(grid, "grid")
    if objective.outages:
        raise ValueError("tune has no gradient through outages; leave out outages=, or use kg.plan")
    static = parameter in ("weights", "power")
    steps = checks.whole("steps", (300 if static else 100) if steps is None else steps, least=1)
    if static and disturbance is not None:
        raise ValueError(f"disturbance goes with parameter='damping' or 'inertia', not with {parameter!r}")
    for power in objective.powers(grid):
        required_states(grid.replace(power=power), np.atleast_1d(K))
    if static:
        evaluate = _locked_cost(grid, np.atleast_1d(K), parameter, objective)
    else:
        disturbance = _disturbances(grid, disturbance)
        evaluate = _transient_cost(grid, K, parameter, objective, disturbance, checks.positive("duration", duration))
    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.15, steps, 0.02), b2=0.9, eps=1e-12)
    best, history = _descend(grid, parameter, _budget(grid, parameter, limits), evaluate, optimizer, steps, progress)
    before = steady_state(grid, K)
    after = steady_state(best, K)
    settings = {"objective": repr(objective)} if static else {"disturbance": disturbance, "duration": float(duration)}
    return Tuning(
        grid=best,
        K=K[()],
        r=after.r,
        initial_r=before.r,
        cost=history[-1],
        initial_cost=history[0],
        history=history,
        **Ensemble.of(grid).along("K", K).header(parameter=parameter, steps=steps, **settings),
    )


def _budget(grid: Grid, parameter: str, limits: tuple[ArrayLike | None, ArrayLike | None] | None) -> Budget:
    values = getattr(grid, parameter)
    if parameter == "power":
        defaults = np.minimum(values, 0), np.where(values > 0, 1.5 * values, values)
    else:
        defaults = np.minimum(values, values.mean() * (1e-3 if parameter == "weights" else 0.1)), values.sum()
    if limits is not None and (not hasattr(limits, "__len__") or len(limits) != 2):
        raise ValueError(f"limits must be (lowest, highest), got {limits!r:.60}")
    ends = []
    for given, default in zip((None, None) if limits is None else limits, defaults, strict=True):
        end = default if given is None else checks.real_array("limits", given)
        if np.shape(end) not in ((), values.shape) or np.isnan(end).any():
            raise ValueError(
                f"limits must each be a number or {len(values)} numbers, without NaN; got shape {np.shape(end)}"
            )
        ends.append(np.where(values > 0, end, values) if parameter in ("power", "inertia") else end + 0 * values)
    low, high = ends
    needed = {"power": "finite", "damping": "non-negative"}.get(parameter, "positive")
    if not {"finite": low > -np.inf, "non-negative": low >= 0, "positive": (low > 0) | (values == 0)}[needed].all():
        raise ValueError(f"limits: the lowest {parameter} must be {needed}, got {low.min():g}")
    for index in np.flatnonzero((values < low) | (values > high)):
        place = grid.describe_line(index) if parameter == "weights" else grid.describe_node(index)
        raise ValueError(
            f"limits must hold the start, but {place} has {values[index]:g}, outside {low[index]:g} to {high[index]:g}"
        )
    return Budget(low, np.minimum(high, low + values.sum() - low.sum()), values.sum())


def _disorder(grid: Grid, phases: jax.Array, K: jax.Array) -> jax.Array:
    return 1 - dynamics.order_parameter(phases)


def _line_load(grid: Grid, phases: jax.Array, K: jax.Array) -> jax.Array:
    """The heaviest load, with the gradient of a soft maximum so that nearly tied lines are relieved together."""
    loads = jnp.abs(carried(dynamics.line_angles(grid, phases) - grid.shift, grid.lag, jnp.sin))
    heaviest = jax.lax.stop_gradient(loads.max()) + 1e-300
    soft = heaviest * jax.nn.logsumexp(100 * loads / heaviest) / 100
    return heaviest + soft - jax.lax.stop_gradient(soft)


def _locked_cost(start: Grid, K: np.ndarray, parameter: str, objective: Objective) -> Evaluate:
    cost = (
        objective.measure
        if callable(objective.measure)
        else {"r": _disorder, "line_load": _line_load}.get(objective.measure)
    )
    if cost is None:
        raise ValueError(f"objective must be 'r', 'line_load' or a function for tune, got {objective.measure!r}")
    cases = [(coupling, power - start.power) for coupling in K for power in objective.powers(start)]
    points: list[Any] = [None] * len(cases)

    def evaluate(grid: Grid) -> tuple[float, np.ndarray] | None:
        values = np.zeros(len(cases))
        gradients = []
        for index, (coupling, offset) in enumerate(cases):
            if (
                found := locked_gradient(cost, grid.replace(power=grid.power + offset), coupling, points[index])
            ) is None:
                return None
            values[index] = found[0]
            points[index] = found[2]
            gradients.append(found[1][parameter])
        gradient = np.mean(gradients, axis=0) if objective.over == "mean" else gradients[values.argmax()]
        return float(objective.combine(values)), gradient

    return evaluate


def _disturbances(grid: Grid, given: ArrayLike | None) -> np.ndarray:
    if given is None:
        given = -0.1 * np.abs(grid.power).max() * (np.arange(grid.n_nodes) == grid.power.argmax())
    steps = np.atleast_2d(checks.finite_array("disturbance", given))
    if steps.shape[1:] != (grid.n_nodes,) or not steps.any():
        raise ValueError(
            f"disturbance must be a non-zero step in power, shape ({grid.n_nodes},) or (count, {grid.n_nodes})"
        )
    return steps


def _transient_cost(
    start: Grid, K: np.ndarray, parameter: str, objective: Objective, steps: np.ndarray, duration: float
) -> Evaluate:
    if K.ndim or objective.measure != "r" or objective.scenarios is not None:
        raise ValueError(
            f"tuning {parameter} takes one K and no objective; its cost is the response to the disturbance"
        )
    state = locked_states(start, K[None])
    power = start.power - start.damping * state["frequency"][0]
    phases = state["phases"][0]
    return lambda grid: transient_gradient(parameter, grid.replace(power=power), float(K), phases, steps, duration)


def _descend(
    start: Grid, parameter: str, budget: Budget, evaluate: Evaluate, optimizer: Any, steps: int, progress: bool | None
) -> tuple[Grid, np.ndarray]:
    first = evaluate(start)
    if first is None or not (np.isfinite(first[0]) and np.isfinite(first[1]).all()):
        raise ValueError("objective and its gradient must be finite at the start")
    best = start
    history = [first[0]]
    scale = abs(first[0]) or 1.0
    if not budget.has_room:
        return best, np.array(history)
    free = safe = budget.free(getattr(start, parameter))
    with jax.enable_x64(True), threadpool_limits(1, "blas"), progress_bar("tune", steps, progress) as bar:
        state = optimizer.init(free)
        update = jax.jit(optimizer.update)
        try:
            for _ in range(steps):
                grid = start.replace(**{parameter: (values := budget.values(free))})
                found = evaluate(grid)
                if found is None or not np.isfinite(found[1]).all():
                    free = (free + safe) / 2  # the step lost the lock, so go back halfway
                    history.append(history[-1])
                    continue
                best, history = (
                    (grid, [*history, found[0]]) if found[0] < history[-1] else (best, [*history, history[-1]])
                )
                change, state = update(budget.pull_back(values, found[1]) / scale, state, free)
                free, safe = free + np.asarray(change), free
                bar.update()
        except KeyboardInterrupt:
            log.warning("interrupted; returning the best grid so far")
    return best, np.array(history)
