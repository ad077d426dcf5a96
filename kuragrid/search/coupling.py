"""Choose a coupling at which a grid locks."""

from typing import Any

import numpy as np

from ..analysis.arguments.starts import resting_members
from ..analysis.observers.averages import Averages
from ..engine.batching import run
from ..engine.numerics import Numerics
from ..grid import Grid
from ..models import Model
from ..statics.locked import Branch
from ..support import checks


def positive_couplings(K: Any) -> np.ndarray:
    K = checks.number_or_vector("K", K)
    checks.positive("K", K.min())
    return K


def round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{np.ceil(value / unit - 1e-6) * unit:.2g}")


def locking_coupling(
    grid: Grid, transient: float = 50, window: float = 50, model: Model | None = None
) -> tuple[float, str]:
    """The first of 1.5, 2, 3, 5, 8 and 16 times K_c at which the grid locks from rest, and a sentence saying so."""
    critical = Branch(grid).critical_coupling()
    if critical == 0:
        return 1.0, "chose K = 1; no power flows, so the grid locks at any K"
    if critical == np.inf:
        raise ValueError("K: no coupling locks this grid; pass K yourself")
    holding = None
    job = Averages(numerics=Numerics("fast"), model=model, transient=transient, window=window)
    for factor in (1.5, 2, 3, 5, 8, 16):
        K = round_up(factor * critical)
        (outcome,) = run(job, [resting_members(grid, np.array([K]), model)])
        if outcome["locked"][0]:
            return K, f"chose K = {K:g}, at which the grid locks from rest (K_c = {critical:.4g})"
        if holding is None and not outcome["slipped"][0] and not outcome["status"][0]:
            holding = K
    if holding is None:
        raise ValueError(f"K: the grid does not lock from rest at up to 16 times K_c = {critical:.4g}; pass K yourself")
    return holding, (
        f"chose K = {holding:g} (K_c = {critical:.4g}), at which no line slips, though the grid is still "
        f"settling at t = {transient + window:g}; a longer transient lets it lock"
    )
