"""The changes of a plan as a table, with what each line carries."""

from collections.abc import Sequence

import numpy as np

from ..grid.circuit_changes import CircuitChange
from .comparison import Comparison, number, percent
from .page import Bullets, Part, Table


def works_of(case: Comparison) -> Sequence[CircuitChange]:
    """The circuits to build and remove. A plan of the paper's kind knows only their ends and weights."""
    return case.changes.works or [
        CircuitChange(action, *line, id=None, weight=change.weight, change=count)
        for count, change in enumerate(case.changes, 1)
        for action, line in (("remove", change.removed), ("build", change.added))
        if line
    ]


def ends_of(case: Comparison, work: CircuitChange) -> np.ndarray:
    return np.array([case.grid.node_index[work.source], case.grid.node_index[work.target]])


def flow_of(case: Comparison, work: CircuitChange) -> float:
    """What a new line will carry, or a removed one carries today."""
    return (case.after if work.action == "build" else case.before).flow_of(work)


def action_of(case: Comparison, work: CircuitChange) -> str:
    if work.action == "remove":
        return "remove" if work.id is None else f"remove line {work.id}"
    has_neighbour = np.isin(case.grid.edges, ends_of(case, work)).all(axis=1).any()
    return "build a parallel circuit" if has_neighbour else "build"


def change_parts(case: Comparison) -> list[Part]:
    works = works_of(case)
    flows = [flow_of(case, work) for work in works]
    columns = {
        "no.": [str(work.change) for work in works],
        "action": [action_of(case, work) for work in works],
        "between": [case.between(ends_of(case, work)) for work in works],
        "kV": [number(work.voltage) for work in works],
        "km" if case.is_real else "length": [number(work.length) for work in works],
        "x (Ω)": [number(work.ohms) for work in works],
    }
    if not case.is_real:
        columns["weight"] = [f"{work.weight:.4g}" for work in works]
    elif any(work.ohms is None for work in works):
        columns["x (pu)"] = [f"{1 / work.weight:.4g}" for work in works]
    columns["rating (MVA)" if case.is_real else "rating"] = [number(work.rating) for work in works]
    columns["flow (MW)" if case.is_real else "flow"] = list(map(number, flows))
    columns["loading"] = [percent(flow / (work.rating or np.nan)) for flow, work in zip(flows, works, strict=True)]
    if any(work.cost not in (None, work.length) for work in works):
        columns["cost"] = ["–" if work.cost is None else f"{work.cost:,.10g}" for work in works]
    known = {heading: cells for heading, cells in columns.items() if set(cells) != {"–"}}
    caption = "The flow of a new line is that with all changes made"
    caption += ", and of a removed line that of today." if case.changes.removed else "."
    return [Table(list(known), list(zip(*known.values(), strict=True)), caption)]


def reactance_sources(case: Comparison) -> list[Part]:
    """Where the reactance of each new line comes from."""
    numbers: dict[str, list[str]] = {}
    for work in case.changes.works:
        if work.basis and work.action == "build":
            numbers.setdefault(work.basis, []).append(str(work.change))
    items = [f"Reactance of no. {', '.join(listed)}: {basis}." for basis, listed in numbers.items()]
    return [Bullets(items)] if items else []
