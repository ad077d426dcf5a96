"""Which single line helps most, and which would hurt?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..analysis.ensemble import Ensemble, one_grid
from ..analysis.steady_state import why_unlocked
from ..display import html_table, text_table
from ..engine.locked import disorder, rotating_power
from ..engine.moves import MovedGrids, Moves
from ..grid import Grid
from ..results import Result, array_field, axis_field
from .outcome.changes import Line
from .question.rules import Rules, as_constraints
from .rewiring.posing import require_connected
from .rewiring.proposals import Neighbourhood, Sites

_MOST_NODES = 700  # for ranking every pair


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LineRanking(Result):
    """Single changes, best r first, judged by their locked states.

    Attributes:
        pairs: (rank, 2) node indices; `lines` has the labels.
        r, line_load: r and the heaviest |flow| / capacity after the change; NaN where `locked` is False.
        hurts: r falls or the lock is lost. For an added line, that is Braess's paradox.
        raises_load: the heaviest load rises or the lock is lost, the paradox in terms of flows.
    """

    K: np.ndarray = axis_field("K")
    initial_r: np.ndarray = array_field()
    initial_line_load: np.ndarray = array_field()
    pairs: np.ndarray = array_field("rank", "end")
    r: np.ndarray = array_field("rank")
    line_load: np.ndarray = array_field("rank")
    locked: np.ndarray = array_field("rank")
    hurts: np.ndarray = array_field("rank")
    raises_load: np.ndarray = array_field("rank")

    @property
    def lines(self) -> list[Line]:
        labels = self.grids[0].labels
        return [(labels[source], labels[target]) for source, target in self.pairs.tolist()]

    def _rows(self) -> list[tuple[str, ...]]:
        count = len(self.r)
        shown = [
            (
                f"{rank + 1}",
                " – ".join(map(self.grids[0].display_name, self.pairs[rank])),
                f"{self.r[rank]:.6f}",
                f"{self.line_load[rank]:.4f}",
                "hurts" * bool(self.hurts[rank]),
            )
            for rank in range(count)
            if rank < 10 or rank >= count - 3
        ]
        now = ("", "no change", f"{self.initial_r:.6f}", f"{self.initial_line_load:.4f}", "")
        return [
            ("rank", self.settings["mode"], "r", "heaviest load", f"{self.hurts.sum()} of {count} hurt"),
            now,
            *shown,
        ]

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table("LineRanking", self._rows())


def rank_lines(
    grid: Grid, K: float, *, mode: str = "add", weight: float | None = None, constraints: Any = ()
) -> LineRanking:
    """Rank every line that could be added, with `weight` (by default the median), or removed.

    `constraints` narrow the candidates; `Corridors` lists them. Removals that would split the grid are left out.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5).lines[0]
    ('a', 'd')
    """
    grid, K, mode = one_grid(grid), checks.positive("K", K), checks.choice("mode", mode, ("add", "remove"))
    require_connected(grid, "grid")
    sites = Sites(rules := Rules(grid, as_constraints(constraints), None, mode, weight))
    pairs = grid.edges if mode == "remove" else sites.listed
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
    solver, power, parts = MovedGrids(grid), rotating_power(grid), []
    for block in [Moves.staying(), *solver.blocks(moves)]:
        states = solver.states(block, power / K)
        parts.append(np.where(states.locked, [disorder(states.phases.T), states.loads.max(axis=0)], np.nan))
        if np.isnan(parts[0]).any():
            raise ValueError(
                f"K = {K:g} gives no locked state to compare with, or is too close to its end: {why_unlocked(grid)}"
            )
    before, after = parts[0], np.concatenate(parts, axis=1)[:, 1:]
    order = np.argsort(after[0], kind="stable")
    worse = ~(after[:, order] <= before * (1 + 1e-8))
    return LineRanking(
        K=np.asarray(K, float)[()],
        initial_r=1 - before[0, 0],
        initial_line_load=before[1, 0],
        pairs=moves.swaps[order, 1:],
        r=1 - after[0, order],
        line_load=after[1, order],
        locked=~np.isnan(after[0, order]),
        hurts=worse[0],
        raises_load=worse[1],
        **Ensemble.of(grid).header(mode=mode, weight=rules.weight),
    )
