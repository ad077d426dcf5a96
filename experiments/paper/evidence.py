"""The row of the report, and the statistics behind its verdicts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Claim(NamedTuple):
    statement: str
    figures: str
    rule: str
    holds: bool | np.bool_


def spread(values: Any, digits: int = 3) -> str:
    """Mean ± standard deviation."""
    values = np.ravel(values)
    mean = round(values.mean(), 9)
    deviation = round(values.std(ddof=1), 9) if len(values) > 1 else 0
    return f"{mean:.{digits}g}" + (f" ± {float(f'{deviation:.2g}'):g}" if deviation else "")


def change(before: Any, after: Any) -> str:
    return f"{spread(before)} → {spread(after)}"


def direction(differences: Any) -> int:
    """+1 or −1 if the 95% interval of the mean excludes zero, else 0."""
    differences = np.ravel(differences)
    margin = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return int(np.sign(differences.mean())) if abs(differences.mean()) > margin else 0


def lasting_maximum(values: np.ndarray) -> np.ndarray:
    """The highest level that holds over three neighbouring entries of the last axis."""
    return np.lib.stride_tricks.sliding_window_view(values, 3, axis=-1).min(axis=-1).max(axis=-1)


def widest_gap(diagram: Any) -> np.ndarray:
    """The most by which v² on the way up exceeds v² on the way down, over three neighbouring values of K.

    It is a share of the uncoupled v². r would mislead here: near K = 0 it remembers clumps without any synchrony.
    """
    return lasting_maximum((diagram.forward.v2 - diagram.backward.v2) / diagram.forward.v2[..., :1])


def onsets(values: Any) -> str:
    values = np.ravel(values)
    inside = values[np.isfinite(values)]
    missing = f"{len(values) - len(inside)} of {len(values)} not locked in range"
    return spread(inside) if len(inside) == len(values) else f"{spread(inside)} ({missing})" if len(inside) else missing
