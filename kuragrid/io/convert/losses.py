"""Lags from resistances, so that a line's flow is the AC flow at unit voltages."""

import numpy as np

from ...grid.circuits import complex_sums, lossy_couplings, shares_of
from ..network import Network, ReadError, counted, some


def use_winding_impedances(network: Network) -> None:
    """Call while the circuits are still the file's rows."""
    for row, impedance in network.winding_impedances.items():
        assert network.circuits is not None
        if np.isfinite(impedance) and impedance.imag and np.isfinite(network.weights[row]):
            network.weights[row] = 1 / impedance.imag
            network.circuits["weight"][row] = network.weights[row]
            network.circuits["resistance"][row] = impedance.real


def set_lags(network: Network) -> None:
    """Give each edge the weight and lag of its circuits' admittance. Their weights must be positive and finite."""
    if network.has_lags:
        network.note("kept the file's own lags, so no resistance was used", routine=True)
        return
    circuits = network.circuits
    if circuits is None or not np.nan_to_num(circuits["resistance"]).any():
        raise ReadError(
            "losses=True needs resistances, and the file gives none that is known and not zero; a list of lines needs "
            "the columns x and r with no column weight, or else a column lag"
        )
    unknown = np.isnan(circuits["resistance"])
    if unknown.any():
        names = some(list(circuits["id"][unknown]))
        network.note(f"took {counted(unknown.sum(), 'circuit')} of unknown resistance ({names}) as lossless")
    negative = (circuits["resistance"] < 0).sum()
    if negative:
        network.note(f"kept {counted(negative, 'negative resistance')}, so some lines may give power", routine=True)
    reactance = np.where(np.isnan(circuits["reactance"]), 1 / circuits["weight"], circuits["reactance"])
    couplings = lossy_couplings(np.nan_to_num(circuits["resistance"]), reactance)
    totals = complex_sums(circuits["line"], couplings)
    network.weights = np.abs(totals)
    network.lag = np.angle(totals)
    circuits["reactance"] = reactance
    circuits["weight"] = shares_of(network.weights, circuits["line"], np.abs(couplings))
    network.note("weights are 1 / |r + jx| and lags are atan(r / x)", routine=True)
