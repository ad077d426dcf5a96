"""Prove a set of constraints impossible before any search, naming the conflict."""

from collections.abc import Iterator

import numpy as np

from .rules import Rules


def require_possible(rules: Rules, name: str) -> None:
    conflict = next(_conflicts(rules), None)
    if conflict:
        raise ValueError(f"constraints cannot be met for {name}: {conflict}")


def _conflicts(rules: Rules) -> Iterator[str]:
    start = rules.start
    n = rules.n
    low = rules.min_degree
    high = rules.max_degree
    most = f"MaxDegree({high})"
    least = f"MinDegree({low})"
    above = np.maximum(start.degrees - high, 0)
    below = np.maximum(low - start.degrees, 0)
    if low > high:
        yield f"{least} is above {most if high < n - 1 else f'the {n - 1} other nodes'}"
    if rules.mode == "add" and above.any():
        yield f"{start.describe_node(above.argmax())} breaks {most}, and an add-only plan removes nothing"
    if rules.mode == "remove" and below.any():
        yield f"{start.describe_node(below.argmax())} breaks {least}, and a remove-only plan adds nothing"
    if rules.mode != "remove" and n * high < 2 * start.n_lines:
        yield f"{most} leaves room for {n * high // 2} lines, but the grid has {start.n_lines}"
    if rules.mode != "add" and n * low > 2 * start.n_lines:
        yield f"{least} needs {-(-n * low // 2)} lines, but the grid has {start.n_lines}"
    kept = np.bincount(rules.kept.ravel(), minlength=n)
    if kept.max() > high:
        yield f"KeepLines holds {kept.max()} lines at {start.describe_node(kept.argmax())}, more than {most}"
    needed = -(-max(above.sum(), below.sum()) // 2)  # a change mends at most two ends
    if needed > rules.max_changes:
        limit = most if above.sum() >= below.sum() else least
        yield f"{limit} needs at least {needed} changes, but max_changes is {rules.max_changes}"
    for node in np.flatnonzero(below):
        pairs = np.c_[np.full(n, node), np.arange(n)]
        reach = (rules.buildable(pairs) | (rules.home_weights(pairs) > 0)).sum()
        if reach < low:
            names = {type(each).__name__ for each in rules.constraints} & {"Corridors", "MaxLength", "MaxTotalLength"}
            others = " and ".join(sorted(names))
            yield f"{least} cannot hold at {start.describe_node(node)}: under {others} it can have {reach} lines"
