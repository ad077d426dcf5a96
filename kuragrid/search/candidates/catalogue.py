"""The real lines that the rules allow to build and to remove, and the grid that a selection of them makes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...grid import Grid, graphs
from ...grid.bus_grid import refuse_reduced
from ...grid.circuit_changes import CircuitChange, after_works
from ..circuits.levels import level_numbers, straight_lengths
from ..circuits.new_lines import Reach, physical_lines
from ..circuits.own_lines import NewLines, own_lines
from ..circuits.table import Candidates
from ..limits.rules import Rules
from ..state import Selection
from ..tolerances import ARITHMETIC_SLACK

# The steps of one change. Building first lets a swap replace a line that the grid could not do without.
_ACTIONS = {"add": ("build",), "remove": ("remove",), "swap": ("build", "remove")}


def new_line_rule(grid: Grid, new_lines: NewLines, weight: float | None = None) -> str:
    """One of "physical", "table" and "same_weight". A `weight` for new lines belongs to the last."""
    refuse_reduced(grid, "a search")
    if new_lines is None:
        return "physical" if grid.circuit_arrays and weight is None else "same_weight"
    rule = new_lines if isinstance(new_lines, str) and new_lines in ("physical", "same_weight") else "table"
    if rule != "same_weight" and weight is not None:
        raise ValueError("weight goes with new_lines='same_weight'; a real line's follows from its reactance")
    if rule == "physical" and grid.circuit_arrays is None:
        raise ValueError(
            "new_lines='physical' needs a grid with circuits, read from a file that gives reactances; "
            "for this one pass 'same_weight' or a table of candidates"
        )
    return rule


def extended(selection: Selection, *candidates: int) -> Selection:
    return tuple(sorted((*selection, *map(int, candidates))))


def without(selection: Selection, dropped: Sequence[int]) -> Selection:
    return tuple(candidate for candidate in selection if candidate not in dropped)


class Catalogue:
    """A selection indexes `lines`, which lists those to build and then those to remove.

    Attributes:
        spans: the length that limits on length apply to, for each line; 0 for removals.
        assumptions: a sentence for each `basis` of the lines.
        by_action: the indices of the lines to "build" and to "remove".
    """

    def __init__(self, rules: Rules, new_lines: NewLines) -> None:
        self.rules = rules
        self.start = rules.start
        self.actions: tuple[str, ...] = _ACTIONS[rules.mode]
        self.assumptions: dict[str, str] = {}
        builds = Candidates.none()
        removals = Candidates.none()
        if "build" in self.actions:
            builds, self.assumptions = _buildable(rules, new_lines)
        if "remove" in self.actions:
            removals = Candidates.to_remove(self.start, rules.kept)
        self.lines = Candidates.joined([builds, removals])
        self.spans = np.r_[np.nan_to_num(_spans(self.start, builds)), np.zeros(len(removals))]
        self.by_action = {"build": np.arange(len(builds)), "remove": len(builds) + np.arange(len(removals))}
        self._budgets = np.array([rules.max_cost, rules.total_length])
        self.has_budget = bool(np.isfinite(self._budgets).any())

    def action_of(self, candidate: int) -> str:
        return "build" if self.lines.circuit[candidate] < 0 else "remove"

    def of_action(self, selection: Selection, action: str) -> list[int]:
        return [candidate for candidate in selection if self.action_of(candidate) == action]

    def changes_in(self, selection: Sequence[int]) -> int:
        return len(selection) // len(self.actions)

    @cached_property
    def budget_shares(self) -> np.ndarray:
        """The share of the budget for cost and of that for length that each line takes, shape (2, line)."""
        amounts = np.array([np.nan_to_num(self.lines.cost), self.spans])
        return amounts / np.maximum(self._budgets, 1e-300)[:, None]  # a budget of 0 still buys what is free

    def spent(self, selection: Selection) -> np.ndarray:
        return self.budget_shares[:, list(selection)].sum(axis=1)

    def open_candidates(self, selection: Selection, action: str) -> np.ndarray:
        """Those that `selection` does not hold yet and can still afford."""
        indices = self.by_action[action]
        if self.has_budget:
            left = ARITHMETIC_SLACK - self.spent(selection)
            indices = indices[(self.budget_shares[:, indices] <= left[:, None]).all(axis=0)]
        return indices[~np.isin(indices, selection)]

    def circuit_changes(self, ordered: Sequence[int]) -> list[CircuitChange]:
        """The nth line built and the nth removed make the nth change."""
        counts = {"build": 0, "remove": 0}
        changes = []
        for candidate in ordered:
            action = self.action_of(candidate)
            counts[action] += 1
            changes.append(self.lines.circuit_change(self.start, candidate, counts[action]))
        return changes

    def grid_with(self, ordered: Sequence[int]) -> Grid:
        return after_works(self.start, self.circuit_changes(ordered))

    def assumptions_behind(self, bases: Sequence[str]) -> list[str]:
        """The sentence for each, once."""
        return list(dict.fromkeys(self.assumptions[basis] for basis in bases if basis in self.assumptions))


def _spans(grid: Grid, lines: Candidates) -> np.ndarray:
    """The km where they are known, and otherwise the distance between the positions."""
    unknown = np.isnan(lines.length)
    if not unknown.any():
        return lines.length
    return np.where(unknown, straight_lengths(grid, lines.pairs), lines.length)


def _buildable(rules: Rules, new_lines: NewLines) -> tuple[Candidates, dict[str, str]]:
    grid = rules.start
    is_table = new_line_rule(grid, new_lines) == "table"
    if is_table:
        lines, assumptions = own_lines(grid, new_lines)
        if rules.corridors is not None:
            lines = lines.take(graphs.among(lines.pairs, rules.corridors, grid.n_nodes))
    else:
        lines, assumptions = physical_lines(grid, Reach(rules.max_length, rules.corridors))
        if rules.corridors is not None:
            _require_one_level(grid, rules.corridors)

    beside_shifter = graphs.among(lines.pairs, grid.edges[grid.shift != 0], grid.n_nodes)
    if beside_shifter.any():  # the circuits of one line share its shift
        if is_table:
            ends = " and ".join(map(grid.describe_node, lines.pairs[beside_shifter.argmax()]))
            raise ValueError(f"new_lines: a phase shifter joins {ends}, and no line can be built beside it")
        lines = lines.take(~beside_shifter)

    spans = _spans(grid, lines)
    _require_affordable(rules, lines, spans)
    is_too_long = spans > rules.max_length * ARITHMETIC_SLACK  # False where the length is unknown
    return lines.take(~is_too_long), assumptions


def _require_affordable(rules: Rules, lines: Candidates, spans: np.ndarray) -> None:
    if rules.reach < np.inf and np.isnan(spans).any():
        name = "MaxLength" if rules.max_length < np.inf else "MaxTotalLength"
        raise ValueError(f"{name} needs node positions or the lines' lengths, and the grid has no coordinates")
    if rules.max_cost < np.inf and np.isnan(lines.cost).any():
        raise ValueError(
            "MaxCost needs a cost for every candidate: pass new_lines with a cost column. "
            "Without one a line costs its length, which needs coordinates"
        )
    for name, amounts, limit in (
        ("MaxLength", spans, rules.max_length),
        ("MaxTotalLength", spans, rules.total_length),
        ("MaxCost", lines.cost, rules.max_cost),
    ):
        if len(lines) and amounts.min() > limit * ARITHMETIC_SLACK:
            raise ValueError(f"{name}({limit:g}) buys nothing: the least that any candidate needs is {amounts.min():g}")


def _require_one_level(grid: Grid, corridors: np.ndarray) -> None:
    number = level_numbers(grid)[corridors]
    if len(corridors) and (number[:, 0] != number[:, 1]).all():
        first, second = (grid.labels[node] for node in corridors[0])
        raise ValueError(
            f"Corridors: a line joins buses of one voltage, but {first!r} and {second!r} differ, as do all"
        )
