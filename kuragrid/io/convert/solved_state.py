"""Check a reading against the solved power flow that its file holds."""

import numpy as np

from ...grid import graphs
from ...statics.dc_flow import dc_phases, met_by_loads
from ...statics.laplacian import first_nodes
from ...statics.shifts import wrapped
from ..import_log import Check
from ..network import Network
from .negative_lines import true_weights

_FLOW_TOLERANCE = 0.02  # shunts draw with the square of a voltage that the model takes as 1
_ANGLE_TOLERANCE = 0.4  # a DC power flow leaves out resistance and voltage, which moves angles by up to this share


def check_solved_flows(network: Network) -> None:
    """What the solved flows carry away from each bus must be the power that was read there."""
    if network.solved_outflow is None or network.generation is None or network.load is None:
        return
    fixed = np.ones(len(network.labels), bool) if network.slack is None else np.isnan(network.slack)
    errors = np.abs(network.solved_outflow - (network.generation - network.load)) * fixed
    share = errors.sum() / max(np.abs(network.solved_outflow).sum(), np.finfo(float).tiny)
    agrees = bool(share <= _FLOW_TOLERANCE)
    worst = "" if agrees else f", most at bus {network.labels[errors.argmax()]!r}"
    network.log.checks.append(Check("solved flows", f"the buses' powers differ by {share:.1%}{worst}", agrees))


def check_solved_angles(network: Network) -> None:
    """The angles across the lines must resemble those of a DC power flow of what was read."""
    if network.solved_angle is None or network.generation is None or network.load is None:
        return
    stated = wrapped(graphs.across(network.edges, network.solved_angle))
    known = np.isfinite(stated)
    if np.count_nonzero(stated[known]) <= len(stated) / 2:  # a flat start, with perhaps a reference angle
        return
    power = network.generation - network.load
    if network.slack is not None and (network.slack_is_undispatched or power.sum() < 0):
        held = _held_phases(network)
    else:
        held = None
        power = met_by_loads(network.edges, power)
    _, shift = network.angles()
    phases = dc_phases(network.edges, true_weights(network), power, shift=shift, held=held)
    errors = wrapped(graphs.across(network.edges, phases) - stated)[known]
    share = np.abs(errors).sum() / np.abs(stated[known]).sum()
    agrees = bool(share <= _ANGLE_TOLERANCE)
    causes = "" if agrees else "; they may be of another dispatch, or resistance may dominate"
    outcome = f"a DC power flow differs by {share:.0%} across the lines{causes}"
    network.log.checks.append(Check("solved angles", outcome, agrees))


def _held_phases(network: Network) -> np.ndarray:
    """Those of the slack buses, and 0 at the first node of each island that has none."""
    assert network.slack is not None
    island = graphs.islands(network.edges, len(network.labels))
    held = network.slack.copy()
    lacks_slack = np.bincount(island, ~np.isnan(held)) == 0
    held[first_nodes(island)[lacks_slack]] = 0
    return held
