"""Everything that a search among real circuits is asked, checked and in one place."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...grid import Grid, graphs
from ...grid.bus_grid import refuse_reduced
from ...grid.circuit_changes import CircuitChange, after_works
from ...statics.locked import Branch
from ..circuits.levels import level_numbers, straight_lengths
from ..circuits.new_lines import Reach, physical_lines
from ..circuits.own_lines import own_lines
from ..circuits.table import Candidates
from ..coupling import positive_couplings, round_up
from ..limits.rules import Rules, as_constraints, require_connected
from ..limits.safeguards import Safeguards, chosen_safeguards
from ..objectives.clearing_time import ClearingMeasure
from ..objectives.measure import Measure
from ..objectives.objective import Objective

Selection = tuple[int, ...]  # indices of candidates, in rising order
_MARGIN_OVER_K_C = 1.5
_ROUNDING = 1 + 1e-9


def new_line_rule(grid: Grid, new_lines: Any, weight: float | None = None) -> str:
    """ "physical", "table" or "same_weight". A `weight` for new lines belongs to the last."""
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


@dataclass(frozen=True)
class Brief:
    """Attributes:
    spans: the length that limits on length apply to, for each candidate; 0 for removals.
    assumptions: a sentence for each `basis` of the candidates.
    notes: what was chosen for the user.
    """

    rules: Rules
    measure: Measure
    safeguards: Safeguards
    candidates: Candidates
    spans: np.ndarray
    assumptions: dict[str, str]
    notes: tuple[str, ...]

    @classmethod
    def pose(
        cls,
        grid: Grid,
        K: Any,
        *,
        mode: str,
        new_lines: Any,
        constraints: Any,
        objective: Any = "r",
        safeguards: bool | Iterable[str] = True,
        name: str = "the grid",
    ) -> "Brief":
        require_connected(grid, name)
        objective = Objective.of(objective)
        rules = Rules(grid, as_constraints(constraints), mode=mode, real_lines=True)
        K, notes = _coupling(grid, K, objective)
        builds, assumptions = (Candidates.none(), {}) if mode == "remove" else _buildable(rules, new_lines)
        removals = Candidates.none() if mode == "add" else Candidates.to_remove(grid, rules.kept)
        if rules.excess(grid.degrees).any():
            notes.append("some buses are outside the degree limits already; no change takes them further out")
        measure = (ClearingMeasure if objective.measure == "clearing_time" else Measure)(grid, K, objective)
        return cls(
            rules=rules,
            measure=measure,
            safeguards=Safeguards(measure, chosen_safeguards(safeguards)),
            candidates=Candidates.joined([builds, removals]),
            spans=np.r_[np.nan_to_num(_spans(grid, builds)), np.zeros(len(removals))],
            assumptions=assumptions,
            notes=tuple(notes),
        )

    @property
    def start(self) -> Grid:
        return self.rules.start

    @property
    def actions(self) -> tuple[str, ...]:
        """The steps of one change. Building first lets a swap replace a line that the grid could not do without."""
        return {"add": ("build",), "remove": ("remove",), "swap": ("build", "remove")}[self.rules.mode]

    @cached_property
    def by_action(self) -> dict[str, np.ndarray]:
        """The indices of the candidates to "build" and to "remove"."""
        return {
            "build": np.flatnonzero(self.candidates.circuit < 0),
            "remove": np.flatnonzero(self.candidates.circuit >= 0),
        }

    def action_of(self, candidate: int) -> str:
        return "build" if self.candidates.circuit[candidate] < 0 else "remove"

    @cached_property
    def budget_shares(self) -> np.ndarray:
        """The share of the budget for cost and of that for length that each candidate takes, shape (2, candidate)."""
        amounts = np.array([np.nan_to_num(self.candidates.cost), self.spans])
        limits = self.budgets
        return amounts / np.maximum(limits, 1e-300)[:, None]

    @property
    def budgets(self) -> np.ndarray:
        return np.array([self.rules.max_cost, self.rules.total_length])

    @property
    def has_budget(self) -> bool:
        return bool(np.isfinite(self.budgets).any())

    def spent(self, selection: Selection) -> np.ndarray:
        return self.budget_shares[:, list(selection)].sum(axis=1)

    def open_candidates(self, selection: Selection, action: str) -> np.ndarray:
        """Those that `selection` does not hold yet and can still afford."""
        indices = self.by_action[action]
        if self.has_budget:
            left = _ROUNDING - self.spent(selection)
            indices = indices[(self.budget_shares[:, indices] <= left[:, None]).all(axis=0)]
        return indices[~np.isin(indices, selection)]

    def works(self, ordered: Sequence[int]) -> list[CircuitChange]:
        """The nth line built and the nth removed make the nth change."""
        counts = dict.fromkeys(("build", "remove"), 0)
        works = []
        for candidate in ordered:
            counts[action := self.action_of(candidate)] += 1
            works.append(self.candidates.work(self.start, candidate, counts[action]))
        return works

    def grid_with(self, ordered: Sequence[int]) -> Grid:
        return after_works(self.start, self.works(ordered))

    def objection(self, grid: Grid) -> str | None:
        """The safeguard that `grid` breaks, "constraints", or None."""
        if (self.rules.excess(grid.degrees) > self.rules.excess(self.start.degrees)).any() or not self.rules.passes(
            grid
        ):
            return "constraints"
        return self.safeguards.harm(grid)

    def fingerprint(self) -> dict[str, Any]:
        """The inputs that a checkpoint must match."""
        lines = self.candidates
        aims_at_faults = isinstance(self.measure, ClearingMeasure)
        return {
            "grid": self.start,
            "circuits": self.start.circuits_or_lines.fingerprint,
            "K": self.measure.K,
            "mode": self.rules.mode,
            "new_lines": (lines.pairs, lines.weight, lines.rating, lines.cost, self.spans),
            "constraints": self.rules.constraints,
            "objective": self.measure.objective,
            "safeguards": self.safeguards.names,
        } | ({"machines": self.start.case.fingerprint} if self.start.case and aims_at_faults else {})


def _coupling(grid: Grid, K: Any, objective: Objective) -> tuple[np.ndarray, list[str]]:
    if K is not None:
        return np.atleast_1d(positive_couplings(K)), []
    branches = [Branch(grid.replace(power=power)) for power in objective.powers(grid)]
    if all(branch.at(1 / 1.01) for branch in branches):  # with a little room, as solvers stall right at the limit
        return np.ones(1), []
    critical = max(branch.critical_coupling() for branch in branches)
    chosen = round_up(_MARGIN_OVER_K_C * critical)
    verdict = "does not lock" if critical >= 1 else "barely locks"
    note = (
        f"the grid as built (K = 1) {verdict}, since K_c = {critical:.4g}; K = {chosen:g} was used, "
        f"as if every reactance were {chosen:g} times lower"
    )
    return np.array([chosen]), [note]


def _spans(grid: Grid, lines: Candidates) -> np.ndarray:
    """The km where they are known, and otherwise the distance between the positions."""
    unknown = np.isnan(lines.length)
    return np.where(unknown, straight_lengths(grid, lines.pairs), lines.length) if unknown.any() else lines.length


def _buildable(rules: Rules, new_lines: Any) -> tuple[Candidates, dict[str, str]]:
    grid = rules.start
    if new_line_rule(grid, new_lines) == "table":
        lines, assumptions = own_lines(grid, new_lines)
        if rules.corridors is not None:
            lines = lines.take(graphs.among(lines.pairs, rules.corridors, grid.n_nodes))
    else:
        lines, assumptions = physical_lines(grid, Reach(rules.max_length, rules.corridors))
        if rules.corridors is not None:
            _require_one_level(grid, rules.corridors)
    beside_shifter = graphs.among(lines.pairs, grid.edges[grid.shift != 0], grid.n_nodes)
    if beside_shifter.any():  # the circuits of one line share its shift
        if new_line_rule(grid, new_lines) == "table":
            ends = " and ".join(map(grid.describe_node, lines.pairs[beside_shifter.argmax()]))
            raise ValueError(f"new_lines: a phase shifter joins {ends}, and no line can be built beside it")
        lines = lines.take(~beside_shifter)
    spans = _spans(grid, lines)
    if min(rules.max_length, rules.total_length) < np.inf and np.isnan(spans).any():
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
        if len(lines) and amounts.min() > limit * _ROUNDING:
            raise ValueError(f"{name}({limit:g}) buys nothing: the least that any candidate needs is {amounts.min():g}")
    return lines.take(~(spans > rules.max_length * _ROUNDING)), assumptions


def _require_one_level(grid: Grid, corridors: np.ndarray) -> None:
    number = level_numbers(grid)[corridors]
    if len(corridors) and (number[:, 0] != number[:, 1]).all():
        first, second = (grid.labels[node] for node in corridors[0])
        raise ValueError(
            f"Corridors: a line joins buses of one voltage, but {first!r} and {second!r} differ, as do all"
        )
