"""The steps from nodes and circuits, as a file lists them, to a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...grid import Grid
from ...grid.generate import random_power
from ...support import checks
from ..network import Network, ReadError, counted, some
from .balance import balanced_power
from .capacitors import eliminate_negative_reactances
from .inertia import keep_inertia_at_generators, set_inertia
from .losses import set_lags, use_winding_impedances
from .maps import place_between_neighbours, settle_coordinates
from .negative_lines import drop_signs, report_negative_lines
from .nodes import drop_nodes, merge_shorts, treat_islands
from .parallel import combine_circuits
from .solved_state import check_solved_angles, check_solved_flows
from .vector_groups import remove_vector_groups

_ROUNDING = 1e-12  # of the largest power; a node that gives less is idle
_SAME_VOLTAGE = 1e-6  # relative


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
    """`network` is changed on the way. The options are those of `inspect`."""
    has_own_powers = power is None
    has_random_powers = isinstance(power, str)
    if not has_own_powers and not has_random_powers:
        network.set_net_power(_given_power(network, power))
    settle_coordinates(network)
    # A case lists its machines. Elsewhere they are the nodes that generate, which a rule picks after the islands.
    awaits_generators = has_random_powers and H is not None and network.stored_energy is None
    if not awaits_generators:
        set_inertia(network, H, frequency)

    if losses:
        use_winding_impedances(network)
    remove_vector_groups(network)
    merge_shorts(network)
    _correct_kinds(network)
    if has_own_powers:
        check_solved_flows(network)
    if model != "uniform" and not has_random_powers:  # unit lines and random powers leave no bus passive
        drop_nodes(network, eliminate_negative_reactances(network, losses=losses))
    drop_signs(network)
    if losses:
        set_lags(network)
    combine_circuits(network)
    treat_islands(network, islands)
    if has_own_powers:
        check_solved_angles(network)

    if has_random_powers:
        network.set_net_power(random_power(len(network.labels), power, seed=seed))
        network.note(f"assigned {power} powers at random, with seed {seed}", routine=True)
    if awaits_generators:
        network.ratings_without_H = None
        set_inertia(network, H, frequency)
    place_between_neighbours(network)
    net_power = balanced_power(network, balance, losses=losses)
    if model == "uniform":
        return _uniform_grid(network, net_power)
    return _physical_grid(network, net_power, model)


def _given_power(network: Network, power: Any) -> np.ndarray:
    n = len(network.labels)
    if hasattr(power, "to_dict"):  # a pandas series goes by its labels
        power = power.to_dict()
    if isinstance(power, Mapping):
        missing = [repr(label) for label in network.labels if label not in power]
        if missing:
            raise ValueError(f"power has no value for the nodes {some(missing)}")
        power = [power[label] for label in network.labels]
    values = checks.finite_array("power", power)
    if values.ndim == 0:
        values = values + np.zeros(n)
    if values.shape != (n,):
        raise ValueError(f"power must have one value for each of the {n} nodes, got shape {values.shape}")
    return values


def _correct_kinds(network: Network) -> None:
    """A listed line is a transformer if it joins two voltages, and a capacitor if its reactance is negative."""
    if network.circuits is None or network.is_saved_grid:
        return
    kinds = network.circuits["kind"]
    if network.voltage is not None:
        ends = network.edges[network.circuits["line"]]
        start, end = network.voltage[ends].T
        joins_two_voltages = np.abs(start - end) > _SAME_VOLTAGE * start
        kinds[(kinds == "line") & joins_two_voltages] = "transformer"
    kinds[(kinds == "line") & (network.circuits["weight"] < 0)] = "other"


def _node_descriptions(network: Network) -> dict[str, Any]:
    return {
        "labels": network.labels,
        "names": network.names,
        "positions": network.positions,
        "geographic": network.geographic,
    }


def _uniform_grid(network: Network, net_power: np.ndarray) -> Grid:
    generators = net_power > _ROUNDING * np.abs(net_power).max()
    if generators.all() or not generators.any():
        raise ReadError("model='uniform' needs both net generators and other nodes")
    output = (~generators).sum() / generators.sum()
    network.note(
        f"uniform model: unit lines, {generators.sum()} generators at {output:.4g}, the rest at −1", routine=True
    )
    lag, shift = network.angles()
    if lag.any() or shift.any():
        network.note("the uniform model leaves out the file's lags and shifts")
    return Grid(network.edges, np.where(generators, output, -1.0), **_node_descriptions(network))


def _physical_grid(network: Network, net_power: np.ndarray, model: str) -> Grid:
    lag, shift = network.angles()
    report_negative_lines(network, net_power)
    if network.is_case and shift.any():
        network.note(f"gave {counted(np.count_nonzero(shift), 'line')} the shift of a phase shifter", routine=True)
    if model == "structure_preserving":
        keep_inertia_at_generators(network)
    return Grid(
        network.edges,
        net_power,
        weights=network.weights,
        lag=lag,
        shift=shift,
        inertia=network.default_inertia if network.inertia is None else network.inertia,
        damping=network.default_inertia if network.damping is None else network.damping,
        voltage=network.voltage,
        base_power=network.base_power,
        nominal_frequency=network.nominal_frequency,
        circuits=network.circuits if len(network.edges) else None,
        **_node_descriptions(network),
    )
