"""The objective "clearing_time": how long a grid's worst faults may last."""

from dataclasses import replace

import numpy as np

from ...analysis.classical import reduction_of, required_case
from ...analysis.faults.worst import MAX_DURATION, Worst, unstable_at_once, worst_faults
from ...grid import Grid
from ...grid.case import Case
from ...statics.power_flow import PowerFlowError
from .measure import Measure
from .objective import Objective

WORST = 10  # faults whose mean counts, besides those that are unstable at once
_WATCHED_MORE = 6  # faults that candidates are also scored against, since a change can reorder the worst
_NUDGE = 0.25  # of that mean beside the shortest time, which one line often cannot lengthen by itself


class ClearingMeasure(Measure):
    """`score` still judges locked states by r, for the safeguards and for choosing among removals."""

    def __init__(self, start: Grid, K: np.ndarray, objective: Objective) -> None:
        if objective.outages or objective.scenarios is not None:
            raise ValueError("the objective 'clearing_time' takes no outages or scenarios; each fault opens a circuit")
        super().__init__(start, K, objective)
        if len(required_case(start).machines) < 2:
            raise ValueError("the objective 'clearing_time' needs a case with at least two machines")
        # With only zeros among the worst, no change would show a gain.
        self.counted = WORST + unstable_at_once(reduction_of(required_case(start)))
        self._screened: dict[Case, Worst] = {}

    def worst(self, grid: Grid) -> Worst:
        case = required_case(grid)
        case = replace(case, edits=tuple(sorted(case.edits, key=repr)))
        if case not in self._screened:
            self._screened[case] = worst_faults(reduction_of(case), self.counted + _WATCHED_MORE)
        return self._screened[case]

    def confirmed(self, grid: Grid) -> float:
        """Minus the seconds, since costs are minimised."""
        try:
            shortest, mean = self.shortest_and_mean(self.worst(grid).times)
        except PowerFlowError:
            return np.inf
        return -(shortest if self.objective.over == "worst" else mean)

    def gain_in_words(self, grid: Grid) -> str:
        start = self.worst(self.start)
        before, after = (1e3 * np.array(self.shortest_and_mean(found.times)) for found in (start, self.worst(grid)))
        at_once = [np.count_nonzero(found.times == 0) for found in (start, self.worst(grid))]
        zeros = f"; the faults that are unstable at once go from {at_once[0]} to {at_once[1]}" if any(at_once) else ""
        sample = f", among the {start.screened} of {start.possible} faults that speed the machines up most"
        return (
            f"the shortest clearing time goes from {before[0]:.0f} to {after[0]:.0f} ms, and the mean of the "
            f"{min(self.counted, start.possible)} shortest from {before[1]:.0f} to {after[1]:.0f} ms"
            f"{sample if start.screened < start.possible else ''}{zeros}"
        )

    def merit(self, times: np.ndarray) -> float:
        shortest, mean = self.shortest_and_mean(times)
        return shortest + _NUDGE * mean if self.objective.over == "worst" else mean

    def shortest_and_mean(self, times: np.ndarray) -> tuple[float, float]:
        """A fault that is never unstable counts as the longest duration tried, and one that splits the grid as 0."""
        worst = np.sort(np.minimum(np.nan_to_num(times, posinf=np.inf), MAX_DURATION))[: self.counted]
        return (float(worst[0]), float(worst.mean())) if len(worst) else (MAX_DURATION, MAX_DURATION)
