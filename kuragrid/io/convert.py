"""The one conversion from what a file lists to the model. Every change it makes leaves a note."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ..grid import Grid, graphs
from ..grid.generate import random_power
from ..support import checks
from .inertia import set_inertia
from .maps import settle_coordinates
from .network import MissingPowerError, Network, ReadError, counted, some

_ADDITIVE = ("generation", "load", "capacity", "inertia", "damping")


def to_grid(
    network: Network,
    *,
    model: str,
    balance: str,
    islands: str,
    power: Any,
    seed: int,
    H: float | None,
    frequency: float | None,
) -> Grid:
    if power is not None and not isinstance(power, str):
        network.set_net_power(_given_power(network, power))
    settle_coordinates(network)
    # A case lists its machines. Elsewhere they are the nodes that generate, which a rule picks after the islands.
    awaits_generators = isinstance(power, str) and H is not None and network.stored_energy is None
    if not awaits_generators:
        set_inertia(network, H, frequency)
    _merge_shorts(network)
    _correct_kinds(network)
    _combine_circuits(network)
    _treat_islands(network, islands)
    if isinstance(power, str):
        network.set_net_power(random_power(len(network.labels), power, seed=seed))
        network.note(f"assigned {power} powers at random, with seed {seed}", routine=True)
    if awaits_generators:
        network.ratings_without_H = None
        set_inertia(network, H, frequency)
    if network.positions is not None and (unplaced := np.isnan(network.positions).any(axis=1)).any():
        _place_between_neighbours(network, unplaced)
    net = _balanced(network, balance)
    common: dict[str, Any] = {
        "labels": network.labels,
        "names": network.names,
        "positions": network.positions,
        "geographic": network.geographic,
    }
    if model == "uniform":
        generators = net > 1e-12 * np.abs(net).max()
        if generators.all() or not generators.any():
            raise ReadError("model='uniform' needs both net generators and other nodes")
        output = (~generators).sum() / generators.sum()
        network.note(
            f"uniform model: unit lines, {generators.sum()} generators at {output:.4g}, the rest at −1", routine=True
        )
        return Grid(network.edges, np.where(generators, output, -1.0), **common)
    return Grid(
        network.edges,
        net,
        weights=network.weights,
        inertia=network.default_inertia if network.inertia is None else network.inertia,
        damping=network.default_inertia if network.damping is None else network.damping,
        voltage=network.voltage,
        base_power=network.base_power,
        nominal_frequency=network.nominal_frequency,
        circuits=network.circuits if len(network.edges) else None,
        **common,
    )


def _given_power(network: Network, power: Any) -> np.ndarray:
    power = power.to_dict() if hasattr(power, "to_dict") else power
    if isinstance(power, Mapping):
        if missing := [label for label in network.labels if label not in power]:
            raise ValueError(f"power has no value for the nodes {some([repr(label) for label in missing])}")
        power = [power[label] for label in network.labels]
    values = checks.finite_array("power", power)
    values = values + np.zeros(len(network.labels)) if values.ndim == 0 else values
    if values.shape != (len(network.labels),):
        raise ValueError(
            f"power must have one value for each of the {len(network.labels)} nodes, got shape {values.shape}"
        )
    return values


def regroup(network: Network, group: np.ndarray) -> None:
    """Renumber nodes by `group`, adding up those that share a number and dropping those at -1."""
    kept = np.flatnonzero(group >= 0)
    _, first, number = np.unique(group[kept], return_index=True, return_inverse=True)
    leaders, new = kept[first], np.full(len(group), -1)
    new[kept] = number
    network.labels = [network.labels[node] for node in leaders]
    network.positions = None if network.positions is None else network.positions[leaders]
    network.voltage = None if network.voltage is None else network.voltage[leaders]
    network.names = network.names and [network.names[node] for node in leaders]
    if network.slack is not None:
        slack, network.slack = network.slack[kept], np.full(len(leaders), np.nan)
        np.fmax.at(network.slack, number, slack)
    for name in _ADDITIVE:
        if (values := getattr(network, name)) is not None:
            setattr(network, name, np.bincount(number, values[kept]))
    network.edges = new[network.edges]
    network.keep_lines((network.edges >= 0).all(axis=1))


def _merge_shorts(network: Network) -> None:
    shorts, n = np.isinf(network.weights), len(network.labels)
    if shorts.any():
        regroup(network, graphs.islands(network.edges[shorts], n))
        merged = counted(n - len(network.labels), "bus")
        network.note(f"merged {merged} into neighbours across closed switches or zero reactances")
    loops = network.edges[:, 0] == network.edges[:, 1]
    if count := (loops & np.isfinite(network.weights)).sum():
        network.note(f"dropped {counted(count, 'circuit')} with both ends at one node")
    network.keep_lines(~loops)


def _correct_kinds(network: Network) -> None:
    """A listed line is a transformer if it joins two voltages, and a capacitor if its reactance is negative."""
    if network.circuits is None or network.is_saved_grid:
        return
    kinds = network.circuits["kind"]
    if network.voltage is not None:
        start, end = network.voltage[network.edges[network.circuits["line"]]].T
        kinds[(kinds == "line") & (np.abs(start - end) > 1e-6 * start)] = "transformer"
    kinds[(kinds == "line") & (network.circuits["weight"] < 0)] = "other"


def _combine_circuits(network: Network) -> None:
    if negative := (network.weights < 0).sum():
        network.note(f"took the absolute value of {counted(negative, 'negative reactance')}")
    keys = graphs.pair_keys(network.edges, len(network.labels))
    _, first, line = np.unique(keys, return_index=True, return_inverse=True)
    if parallel := len(keys) - len(first):
        network.note(f"added {counted(parallel, 'parallel circuit')} to the weight of another", routine=network.is_case)
    order = np.argsort(first)
    network.edges, network.weights = (network.edges[first[order]], np.bincount(line, np.abs(network.weights))[order])
    if (circuits := network.circuits) is not None:
        circuits["line"], circuits["weight"] = np.argsort(order)[line[circuits["line"]]], np.abs(circuits["weight"])


def _treat_islands(network: Network, treatment: str) -> None:
    island = graphs.islands(network.edges, len(network.labels))
    if not island.any():
        return
    sizes = np.bincount(island)
    outside = island != sizes.argmax()
    names = some([network.labels[node] for node in np.flatnonzero(outside)])
    what = f"{counted(outside.sum(), 'node')} outside the largest of {len(sizes)} islands ({names})"
    if treatment == "keep":
        network.note(f"kept {what}; islands='largest' drops them", routine=network.is_saved_grid)
    else:
        regroup(network, np.where(outside, -1, np.arange(len(island))))
        network.note(f"dropped {what}; islands='keep' keeps them")


def _place_between_neighbours(network: Network, unplaced: np.ndarray) -> None:
    assert network.positions is not None
    positions, count = np.where(unplaced[:, None], 0, network.positions), unplaced.sum()
    links = graphs.adjacency(network.edges, len(unplaced))
    while unplaced.any() and 2 * count < len(unplaced):
        placed_neighbours = links @ (~unplaced).astype(float)
        reached = unplaced & (placed_neighbours > 0)
        if not reached.any():
            break
        positions[reached] = (links @ positions)[reached] / placed_neighbours[reached, None]
        unplaced = unplaced & ~reached
    network.positions = None if unplaced.any() else positions
    outcome = "so all coordinates were dropped" if unplaced.any() else "and were put at the mean of their neighbours"
    network.note(f"{counted(count, 'node')} had no coordinates, {outcome}")


def _balanced(network: Network, balance: str) -> np.ndarray:
    if network.generation is None or network.load is None:
        raise MissingPowerError(
            "the file gives no powers; pass a node table with a power column (nodes=), the values (power=), "
            "or a rule: power='decentralised' or 'centralised', with a seed"
        )
    generation, load = network.generation, network.load
    net = generation - load
    surplus = net.sum()
    has_slack = network.slack is not None and not np.isnan(network.slack).all()
    if balance == "none" or (abs(surplus) <= 1e-12 * np.abs(net).sum() and not (balance == "slack" and has_slack)):
        return net
    if balance == "mean":
        network.note(f"took {net.mean():.6g} off every node's power to balance the grid", routine=True)
        return net - net.mean()
    unscalable = generation.sum() <= 0 or load.sum() <= 0
    undispatched = balance == "scale" and generation.sum() <= 0 < load.sum()
    if (
        undispatched
        and network.capacity is not None
        and network.capacity.sum() > 0
        and not network.slack_is_undispatched
    ):
        network.note("no generation is dispatched, so the generators share the load by available capacity")
        return network.capacity * (load.sum() / network.capacity.sum()) - load
    if balance == "slack" or (has_slack and (network.slack_is_undispatched or (balance == "scale" and unscalable))):
        if not has_slack:
            raise ReadError("balance='slack' needs a slack bus, and the file marks none; use 'scale', 'mean' or 'none'")
        return _balanced_by_slack(network, net)
    if unscalable:
        raise ReadError(
            f"balance='scale' needs both generation and load, but they total {generation.sum():g} and "
            f"{load.sum():g}; use balance='none' or 'mean'"
        )
    factor = load.sum() / generation.sum()
    routine = abs(factor - 1) < (0.1 if network.is_case else 1e-4)  # a case's generation also covers its losses
    network.note(f"scaled generation by {factor:.6g} to meet the load; balance='none' keeps it", routine=routine)
    return generation * factor - load


def _balanced_by_slack(network: Network, net: np.ndarray) -> np.ndarray:
    """The powers of a DC power flow, in which the slack buses hold their phases and supply the rest."""
    assert network.slack is not None
    n, held = len(net), ~np.isnan(network.slack)
    island = graphs.islands(network.edges, n)
    for node in np.flatnonzero(~np.isin(island, island[held])):
        raise ReadError(
            f"balance='slack' needs a slack bus on every island, and that of bus {network.labels[node]!r} has none"
        )
    laplacian = sparse.csr_array(csgraph.laplacian(graphs.adjacency(network.edges, n, network.weights)))
    phases, balanced = np.nan_to_num(network.slack), net.copy()
    if held.sum() > len(set(island)) and not held.all():
        phases[~held] = spsolve(laplacian[~held][:, ~held].tocsc(), (net - laplacian @ phases)[~held])
    balanced[held] = (laplacian @ phases)[held]
    balanced -= held * (np.bincount(island, balanced) / np.bincount(island, held))[island]
    names = some([network.labels[node] for node in np.flatnonzero(held)])
    network.note(f"{-net.sum():+.6g} per unit at slack bus {names} balances the grid", routine=True)
    return balanced
