"""Checks on a case that was read from PyPSA's or pandapower's tables."""

from collections.abc import Iterable

import numpy as np

from ...grid.case import Case
from ..convert.from_case import network_of
from ..import_log import ImportLog
from ..imported_case import ImportedCase
from .rows import finite_arithmetic

_TOTAL_TOLERANCE = 1e-6  # relative, and in MW for a total below 1 MW
_MOST_RESISTANCE_SHARE = 0.5  # of the reactance; transmission grids lie well below it, and cable grids above


def compare_total(log: ImportLog, quantity: str, in_file: float, read: Iterable[float], base_mva: float) -> None:
    """`in_file` is the MW of "load" or "generation" in the tables, and `read` what the case lists of it, per unit."""
    total = base_mva * sum(read)
    log.compare(f"total {quantity} in MW", in_file, total, tolerance=_TOTAL_TOLERANCE * max(1, abs(total)))


def check_reactances(case: Case) -> None:
    """Refuse one that is too small to have an inverse. Zero is a closed switch."""
    reactances = np.array([branch.reactance * branch.tap for branch in case.listed_branches if branch.in_service])
    with finite_arithmetic():
        np.divide(1, reactances[reactances != 0])


def drop_angles_if_resistive(imported: ImportedCase) -> None:
    """In a distribution grid, solved angles are far from those of a DC power flow, however well it was read."""
    if not imported.solved_angles:
        return
    network = network_of(imported)
    assert network.circuits is not None
    resistance = np.nansum(network.circuits["resistance"])
    reactance = np.abs(1 / network.weights).sum()
    if resistance > _MOST_RESISTANCE_SHARE * reactance:
        imported.solved_angles = {}
