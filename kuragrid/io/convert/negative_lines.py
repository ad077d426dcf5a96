"""Lines whose negative reactance could not be eliminated. The model needs them positive, and says what that costs."""

import numpy as np

from ...grid import graphs
from ...statics.dc_flow import dc_phases, met_by_loads
from ..network import Network, counted, some


def drop_signs(network: Network) -> None:
    for start, end in network.edges[network.weights < 0]:
        network.negative_lines.append((network.labels[start], network.labels[end]))
    network.weights = np.abs(network.weights)
    if network.circuits is not None:
        network.circuits["weight"] = np.abs(network.circuits["weight"])


def true_weights(network: Network) -> np.ndarray:
    """The weights with the file's signs."""
    index = {label: node for node, label in enumerate(network.labels)}
    pairs = [(index[start], index[end]) for start, end in network.negative_lines if start in index]
    is_negative = graphs.among(network.edges, np.array(pairs, int).reshape(-1, 2), len(index))
    return np.where(is_negative, -network.weights, network.weights)


def report_negative_lines(network: Network, power: np.ndarray) -> None:
    if not network.negative_lines:
        return
    signed = true_weights(network)
    negative = signed < 0
    if not negative.any():
        return
    power = met_by_loads(network.edges, power)
    _, shift = network.angles()
    model_phases = dc_phases(network.edges, network.weights, power, shift=shift)
    true_phases = dc_phases(network.edges, signed, power, shift=shift)
    errors = model_phases - true_phases
    by_line = np.degrees(np.abs(graphs.across(network.edges, errors)))
    worst_first = np.flatnonzero(negative)[np.argsort(-by_line[negative], kind="stable")]
    names = [f"{network.labels[start]}–{network.labels[end]}" for start, end in network.edges[worst_first]]
    cost = (
        f"which changes the angle across a line by up to {by_line.max():.2g}° at K = 1"
        if np.isfinite(by_line).all()
        else "with which the file has no DC power flow"
    )
    lines = counted(len(names), "negative reactance")
    network.note(f"took the absolute value of {lines} that could not be eliminated ({some(names)}), {cost}")
