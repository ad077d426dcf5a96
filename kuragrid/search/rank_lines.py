"""Which single line helps most, and which would hurt?"""

from collections.abc import Callable

import numpy as np

from ..analysis.arguments.ensemble import Ensemble, one_grid
from ..analysis.steady_state import why_unlocked
from ..grid import Grid
from ..statics.locked import disorder, rotating_power
from ..statics.moves import MovedGrids, MovedStates, Moves
from ..support import checks
from .candidates.neighbourhood import Neighbourhood, Sites
from .circuits.own_lines import NewLines
from .constraints import Constraints
from .coupling import locking_coupling
from .limits.rules import Rules, as_constraints, require_connected
from .planning.brief import Brief, new_line_rule
from .planning.singles import SingleChanges
from .results.ranking import LineRanking as LineRanking

_MOST_NODES = 700  # for ranking every pair
_ROUNDING = 1 + 1e-8
Loads = Callable[[MovedStates, slice], np.ndarray]  # figures of load, shape (figure, move), for a block of moves


def rank_lines(
    grid: Grid,
    K: float | None = None,
    *,
    mode: str = "add",
    new_lines: NewLines = None,
    weight: float | None = None,
    constraints: Constraints = (),
) -> LineRanking:
    """Rank every line that could be added, or removed.

    Removals that would split the grid are left out.

    Args:
        grid: a `Grid`.
        K: as for `plan`, but one number.
        mode: "add" or "remove".
        new_lines: as for `plan`.
        weight: as for `plan`.
        constraints: they narrow the candidates; `Corridors` lists them.

    Raises:
        ValueError: for a disconnected grid, or one that is reduced to its machines.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5).lines[0]
    ('a', 'd')
    """
    grid = one_grid(grid)
    mode = checks.choice("mode", mode, ("add", "remove"))
    K = None if K is None else checks.positive("K", K)
    rule = new_line_rule(grid, new_lines, weight)
    require_connected(grid, "grid")
    if rule == "same_weight":
        rules = Rules(grid, as_constraints(constraints), None, mode, weight)
        notes = []
        if K is None:
            K, note = locking_coupling(grid)
            notes.append(note)
        moves = _same_weight_moves(rules)
        weight = rules.weight
        details = {}
        before, after = _judged(grid, K, moves, lambda states, _: states.loads.max(axis=0, keepdims=True))
    else:
        singles = SingleChanges(Brief.pose(grid, K, mode=mode, new_lines=new_lines, constraints=constraints))
        K = singles.K
        moves = singles.moves
        notes = singles.notes
        before, after = _judged(grid, K, moves, singles.loads)
        details = {name: getattr(singles.lines, name) for name in ("length", "rating", "cost", "circuit")}
        details |= {"weight": singles.lines.inverse_reactances(grid), "adds_overload": after[2] > _ROUNDING}

    order = np.argsort(after[0], kind="stable")
    worse = ~(after[:, order] <= before[:, None] * _ROUNDING)
    return LineRanking(
        K=np.asarray(K, float)[()],
        initial_r=1 - before[0],
        initial_line_load=before[1],
        pairs=moves.swaps[order, 1:],
        r=1 - after[0, order],
        line_load=after[1, order],
        locked=~np.isnan(after[0, order]),
        hurts=worse[0],
        raises_load=worse[1],
        notes=tuple(notes),
        **{name: values[order] for name, values in details.items()},
        **Ensemble.of(grid).header(mode=mode, weight=weight, new_lines=rule),
    )


def _same_weight_moves(rules: Rules) -> Moves:
    grid = rules.start
    sites = Sites(rules)
    pairs = grid.edges if rules.mode == "remove" else sites.listed
    if pairs is None:
        if grid.n_nodes > _MOST_NODES:
            raise ValueError(
                f"a grid of {grid.n_nodes} nodes has too many pairs to rank; narrow them with Corridors or MaxLength"
            )
        pairs = np.stack(np.triu_indices(grid.n_nodes, 1), axis=1)
    around = Neighbourhood(grid, sites)
    moves = around.valid(around.moves(np.arange(grid.n_lines), pairs))
    if rules.slow_checks:
        moves = moves.take(np.array([rules.passes(moves.apply(grid, index)) for index in range(moves.size)], bool))
    return moves


def _judged(grid: Grid, K: float, moves: Moves, loads: Loads) -> tuple[np.ndarray, np.ndarray]:
    """1 − r and the figures of `loads`, for the grid as it is and after each move; NaN without a locked state."""
    solver = MovedGrids(grid)
    power = rotating_power(grid)

    def judge(some: Moves, block: slice) -> np.ndarray:
        states = solver.states(some, power / K, K)
        return np.where(states.locked, np.r_[disorder(states.phases.T)[None], loads(states, block)], np.nan)

    before = judge(Moves.staying(), slice(0))
    if np.isnan(before).any():
        raise ValueError(
            f"K = {K:g} gives no locked state to compare with, or is too close to its end: {why_unlocked(grid)}"
        )
    blocks = [slice(first, first + solver.block_size) for first in range(0, moves.size, solver.block_size)]
    after = np.concatenate([before[:, :0], *(judge(moves.take(block), block) for block in blocks)], axis=1)
    return before[:, 0], after
