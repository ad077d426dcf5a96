"""The one conversion from what a file lists to the model. Every change it makes leaves a note."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...grid import Grid, graphs
from ...grid.generate import random_power
from ...support import checks
from ..network import Network, ReadError, counted, some
from .balance import balanced_power
from .capacitors import eliminate_negative_reactances
from .inertia import keep_inertia_at_generators, set_inertia
from .losses import set_lags, use_winding_impedances
from .maps import settle_coordinates
from .negative_lines import drop_signs, report_negative_lines
from .parallel import combine_circuits
from .solved_state import check_solved_angles, check_solved_flows
from .vector_groups import move_shifts_off_shorts, remove_vector_groups

_ADDITIVE = (
    "generation",
    "load",
    "capacity",
    "inertia",
    "damping",
    "machine_inertia",
    "ratings_without_H",
    "solved_outflow",
)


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
    losses: bool = False,
) -> Grid:
    if power is not None and not isinstance(power, str):
        network.set_net_power(_given_power(network, power))
    settle_coordinates(network)
    # A case lists its machines. Elsewhere they are the nodes that generate, which a rule picks after the islands.
    awaits_generators = isinstance(power, str) and H is not None and network.stored_energy is None
    if not awaits_generators:
        set_inertia(network, H, frequency)
    if losses:
        use_winding_impedances(network)
    remove_vector_groups(network)
    _merge_shorts(network)
    _correct_kinds(network)
    if power is None:
        check_solved_flows(network)
    # Unit lines and random powers leave no bus passive.
    if model != "uniform" and not isinstance(power, str):
        unused = eliminate_negative_reactances(network, losses)
        if unused.any():
            regroup(network, np.where(unused, -1, np.arange(len(unused))))
    drop_signs(network)
    if losses:
        set_lags(network)
    combine_circuits(network)
    _treat_islands(network, islands)
    if power is None:
        check_solved_angles(network)
    if isinstance(power, str):
        network.set_net_power(random_power(len(network.labels), power, seed=seed))
        network.note(f"assigned {power} powers at random, with seed {seed}", routine=True)
    if awaits_generators:
        network.ratings_without_H = None
        set_inertia(network, H, frequency)
    if network.positions is not None and (unplaced := np.isnan(network.positions).any(axis=1)).any():
        _place_between_neighbours(network, unplaced)
    net = balanced_power(network, balance, losses)
    lag, shift = network.angles()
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
        if lag.any() or shift.any():
            network.note("the uniform model leaves out the file's lags and shifts")
        return Grid(network.edges, np.where(generators, output, -1.0), **common)
    report_negative_lines(network, net)
    if network.is_case and shift.any():
        network.note(f"gave {counted(np.count_nonzero(shift), 'line')} the shift of a phase shifter", routine=True)
    if model == "structure_preserving":
        keep_inertia_at_generators(network)
    return Grid(
        network.edges,
        net,
        weights=network.weights,
        lag=lag,
        shift=shift,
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
    leaders = kept[first]
    new = np.full(len(group), -1)
    new[kept] = number
    network.labels = [network.labels[node] for node in leaders]
    network.positions = None if network.positions is None else network.positions[leaders]
    network.voltage = None if network.voltage is None else network.voltage[leaders]
    network.solved_angle = None if network.solved_angle is None else network.solved_angle[leaders]
    network.names = network.names and [network.names[node] for node in leaders]
    if network.slack is not None:
        slack = network.slack[kept]
        network.slack = np.full(len(leaders), np.nan)
        np.fmax.at(network.slack, number, slack)
    for name in _ADDITIVE:
        if (values := getattr(network, name)) is not None:
            setattr(network, name, np.bincount(number, values[kept]))
    network.edges = new[network.edges]
    network.keep_lines((network.edges >= 0).all(axis=1))


def _merge_shorts(network: Network) -> None:
    shorts = np.isinf(network.weights)
    n = len(network.labels)
    if shorts.any():
        move_shifts_off_shorts(network)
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
    positions = np.where(unplaced[:, None], 0, network.positions)
    count = unplaced.sum()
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
