"""Make generation meet the load and, if asked, the lines' losses."""

from typing import Literal

import numpy as np

from ...grid import graphs
from ..network import MissingPowerError, Network, ReadError, some
from .dc_flow import dc_outflow, dc_phases
from .lossy_flow import powers_with_shares, powers_with_slack

Supplier = Literal["mean", "capacity", "slack", "generation"]
_SUPPLIED_BY = {
    "mean": "all nodes in equal parts",
    "capacity": "the generators by available capacity",
    "slack": "the slack buses",
    "generation": "the generators in proportion to their output",
}


def balanced_power(network: Network, balance: str, losses: bool) -> np.ndarray:
    if network.generation is None or network.load is None:
        raise MissingPowerError(
            "the file gives no powers; pass a node table with a power column (nodes=), the values (power=), "
            "or a rule: power='decentralised' or 'centralised', with a seed"
        )
    generation = network.generation
    load = network.load
    net = generation - load
    if balance == "none":
        return net
    supplier = _supplier(network, balance, generation, load)
    is_balanced = abs(net.sum()) <= 1e-12 * np.abs(net).sum()
    if not is_balanced or (balance == "slack" and _has_slack(network)):
        net = _meet_load(network, supplier, generation, load)
    return _cover_losses(network, supplier, net) if losses and net.any() else net


def _has_slack(network: Network) -> bool:
    return network.slack is not None and not np.isnan(network.slack).all()


def _supplier(network: Network, balance: str, generation: np.ndarray, load: np.ndarray) -> Supplier:
    """Who makes up the difference."""
    if balance == "mean":
        return "mean"
    if balance == "slack":
        return "slack"
    has_capacity = network.capacity is not None and network.capacity.sum() > 0
    if generation.sum() <= 0 < load.sum() and has_capacity and not network.slack_is_undispatched:
        return "capacity"
    unscalable = generation.sum() <= 0 or load.sum() <= 0
    return "slack" if _has_slack(network) and (network.slack_is_undispatched or unscalable) else "generation"


def _meet_load(network: Network, supplier: Supplier, generation: np.ndarray, load: np.ndarray) -> np.ndarray:
    net = generation - load
    if supplier == "mean":
        network.note(f"took {net.mean():.6g} off every node's power to balance the grid", routine=True)
        return net - net.mean()
    if supplier == "capacity":
        assert network.capacity is not None
        network.note("no generation is dispatched, so the generators share the load by available capacity")
        return network.capacity * (load.sum() / network.capacity.sum()) - load
    if supplier == "slack":
        return _balanced_by_slack(network, net)
    if generation.sum() <= 0 or load.sum() <= 0:
        raise ReadError(
            f"balance='scale' needs both generation and load, but they total {generation.sum():g} and "
            f"{load.sum():g}; use balance='none' or 'mean'"
        )
    factor = load.sum() / generation.sum()
    routine = abs(factor - 1) < (0.1 if network.is_case else 1e-4)  # a case's generation also covers its losses
    network.note(f"scaled generation by {factor:.6g} to meet the load; balance='none' keeps it", routine=routine)
    return generation * factor - load


def _cover_losses(network: Network, supplier: Supplier, net: np.ndarray) -> np.ndarray:
    """Powers with which the grid locks at frequency 0 at K = 1."""
    if supplier == "slack":
        _slack_buses(network)
        power = powers_with_slack(network, net)
    else:
        shares = np.ones(len(net)) if supplier == "mean" else getattr(network, supplier)
        power = powers_with_shares(network, net, np.maximum(shares, 0))
    if power is None:
        network.note(
            "found no operating point with losses at K = 1 and unit voltages, so generation meets the load alone, "
            "and a locked state at a higher K turns below frequency 0"
        )
        return net
    lost = power.sum() - net.sum()
    network.note(f"{lost:.6g} per unit more, from {_SUPPLIED_BY[supplier]}, covers the losses at K = 1", routine=True)
    return power


def _slack_buses(network: Network) -> np.ndarray:
    """Their mask, which has one on every island."""
    if network.slack is None or not _has_slack(network):
        raise ReadError("balance='slack' needs a slack bus, and the file marks none; use 'scale', 'mean' or 'none'")
    held = ~np.isnan(network.slack)
    island = graphs.islands(network.edges, len(network.labels))
    for node in np.flatnonzero(~np.isin(island, island[held])):
        raise ReadError(
            f"balance='slack' needs a slack bus on every island, and that of bus {network.labels[node]!r} has none"
        )
    return held


def _balanced_by_slack(network: Network, net: np.ndarray) -> np.ndarray:
    """The powers of a DC power flow, in which the slack buses hold their phases and supply the rest."""
    n = len(net)
    held = _slack_buses(network)
    assert network.slack is not None
    island = graphs.islands(network.edges, n)
    phases = np.nan_to_num(network.slack)
    balanced = net.copy()
    if held.sum() > len(set(island)):
        phases = dc_phases(network, network.weights, net, network.slack)
    balanced[held] = dc_outflow(network, network.weights, phases)[held]
    balanced -= held * (np.bincount(island, balanced) / np.bincount(island, held))[island]
    names = some([network.labels[node] for node in np.flatnonzero(held)])
    network.note(f"{-net.sum():+.6g} per unit at slack bus {names} balances the grid", routine=True)
    return balanced
