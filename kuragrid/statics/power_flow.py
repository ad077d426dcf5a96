"""The AC power flow of a case, by PYPOWER's Newton method."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..grid.case import Case, column
from .dc_flow import dc_phases, met_by_loads

_TOLERANCE = 1e-9
_ROUNDING = 1e-14  # of the largest admittance
_MOST_ITERATIONS = 30
_COLLAPSED = 0.3  # per unit; Newton's method can also settle on a state in which no grid is run


class PowerFlowError(ValueError):
    """A case has no AC operating point that Newton's method can find."""


class PowerFlow(NamedTuple):
    admittance: sparse.csr_array  # of the branches and shunts
    voltages: np.ndarray  # by bus
    outputs: np.ndarray  # complex power, by unit


def branch_admittances(case: Case) -> np.ndarray:
    """(branch, 2, 2): the currents into a branch's ends, from the voltages there."""

    def complex_column(real: str, imaginary: str) -> np.ndarray:
        return column(case.branches, real) + 1j * column(case.branches, imaginary)

    series = 1 / complex_column("resistance", "reactance")
    ratio = column(case.branches, "tap") * np.exp(1j * column(case.branches, "shift"))
    at_source = series / np.abs(ratio) ** 2 + complex_column("source_conductance", "source_susceptance")
    at_target = series + complex_column("target_conductance", "target_susceptance")
    into_source = [at_source, -series / ratio.conj()]
    into_target = [-series / ratio, at_target]
    return np.array([into_source, into_target]).transpose(2, 0, 1)


def admittance_matrix(case: Case) -> sparse.csr_array:
    n = len(case.buses)
    rows = case.ends.repeat(2, axis=1)
    columns = np.tile(case.ends, 2)
    branches = sparse.csr_array((branch_admittances(case).ravel(), (rows.ravel(), columns.ravel())), shape=(n, n))
    shunts = column(case.buses, "conductance") + 1j * column(case.buses, "susceptance")
    return branches + sparse.diags_array(shunts)


def loads(case: Case) -> np.ndarray:
    return column(case.buses, "load") + 1j * column(case.buses, "reactive_load")


def solve(case: Case) -> PowerFlow:
    """Generators hold the voltage at their own bus, with no limit on their reactive power."""
    n = len(case.buses)
    admittance = admittance_matrix(case)
    at_bus = np.array([case.bus_index[unit.bus] for unit in case.units])
    set_points = column(case.units, "voltage")
    scheduled = column(case.units, "output") + 1j * column(case.units, "reactive_output")
    injections = -loads(case)
    np.add.at(injections, at_bus, scheduled)
    holds = np.isfinite(set_points)
    held = np.full(n, np.nan)
    held[at_bus[holds][::-1]] = set_points[holds][::-1]  # a bus's first unit decides
    is_slack = column(case.buses, "is_slack") > 0
    voltages = _newton(case, admittance, injections, held, is_slack)

    # A bus's units share what the schedule leaves open by their ratings.
    missing = voltages * (admittance @ voltages).conj() - injections
    sizes = np.nan_to_num(column(case.units, "rating"), nan=1.0) * holds
    shares = np.divide(sizes, np.bincount(at_bus, sizes)[at_bus], out=np.zeros(len(sizes)), where=holds)
    bus_reactive = np.bincount(at_bus, scheduled.imag * holds, n) + missing.imag
    active = scheduled.real + shares * missing.real[at_bus]
    reactive = np.where(holds, shares * bus_reactive[at_bus], scheduled.imag)
    return PowerFlow(admittance, voltages, active + 1j * reactive)


def _newton(
    case: Case, admittance: sparse.csr_array, injections: np.ndarray, held: np.ndarray, is_slack: np.ndarray
) -> np.ndarray:
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    slack_buses = np.flatnonzero(is_slack)
    pv_buses = np.flatnonzero(np.isfinite(held) & ~is_slack)
    pq_buses = np.flatnonzero(np.isnan(held) & ~is_slack)
    # Rounding in a very short branch is a mismatch that no iteration removes.
    tolerance = max(_TOLERANCE, _ROUNDING * np.abs(admittance.diagonal()).max())
    options = ppoption(VERBOSE=0, PF_TOL=tolerance, PF_MAX_IT=_MOST_ITERATIONS)
    matrix = sparse.csr_matrix(admittance)  # PYPOWER multiplies matrices with *
    # The file's voltages come first. Where they lead nowhere, the angles of a DC power flow often do.
    for from_file in (True, False):
        magnitudes = np.where(np.isnan(held), column(case.buses, "magnitude") if from_file else 1.0, held)
        angles = column(case.buses, "angle") if from_file else _dc_start(case, injections.real, is_slack)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            start = magnitudes * np.exp(1j * angles)
            voltages, converged, _ = newtonpf(matrix, injections, start, slack_buses, pv_buses, pq_buses, options)
        if converged and np.abs(voltages).min() > _COLLAPSED:
            return voltages
    demand = case.base_power * loads(case).real.sum()
    supply = case.base_power * column(case.units, "output").sum()
    raise PowerFlowError(
        f"the AC power flow does not converge in {_MOST_ITERATIONS} iterations, from the file's voltages or from a DC "
        f"power flow, so there is no operating point for the machines (load {demand:,.0f} MW, scheduled generation "
        f"{supply:,.0f} MW); check the dispatch and the voltage set points"
    )


def _dc_start(case: Case, power: np.ndarray, is_slack: np.ndarray) -> np.ndarray:
    weights = 1 / np.hypot(column(case.branches, "reactance"), column(case.branches, "resistance"))
    if power.sum() > 0:  # a shortfall is left to the slack bus
        power = met_by_loads(case.ends, power)
    held = np.where(is_slack, column(case.buses, "angle"), np.nan)
    return dc_phases(case.ends, weights, power, shift=column(case.branches, "shift"), held=held)
