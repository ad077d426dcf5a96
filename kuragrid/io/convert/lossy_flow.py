"""The power flow of lossy lines at unit voltages, which tells how much the suppliers must add."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...grid import graphs
from ..network import Network

_MOST_STEPS = 50
_LONGEST_STEP = 0.5  # radians across a line; a longer one could land on another solution
_SETTLED = 1e-10  # radians


def powers_with_shares(network: Network, net: np.ndarray, shares: np.ndarray) -> np.ndarray | None:
    """`net` plus the multiple of `shares` that balances each island at K = 1. One with no share stays as it is."""
    n = len(net)
    island = graphs.islands(network.edges, n)
    first_nodes = np.unique(island, return_index=True)[1]
    is_supplied = np.bincount(island, shares) > 0
    supply = sparse.csc_array((shares, (np.arange(n), island)))[:, np.flatnonzero(is_supplied)]
    held = ~is_supplied[island]
    held[first_nodes] = True
    return _solve(network, net, np.where(held, 0.0, np.nan), supply, is_supplied[island])


def powers_with_slack(network: Network, net: np.ndarray) -> np.ndarray | None:
    """`net`, with what the slack buses supply at K = 1 while they hold their phases."""
    assert network.slack is not None
    supply = sparse.eye_array(len(net), format="csc")[:, np.flatnonzero(~np.isnan(network.slack))]
    return _solve(network, net, network.slack, supply, np.ones(len(net), bool))


def _solve(
    network: Network, net: np.ndarray, held: np.ndarray, supply: sparse.csc_array, balanced: np.ndarray
) -> np.ndarray | None:
    """Newton's method for the phases that are NaN in `held`, and for the amount of each column of `supply`.

    The nodes in the mask `balanced` must send what they have. None if that takes a quarter turn across a line.
    """
    free = np.flatnonzero(np.isnan(held))
    rows = np.flatnonzero(balanced)
    # Starting level with the held phases keeps a reference angle far from 0 out of the first step.
    phases = np.where(np.isnan(held), np.nanmean(held), held)
    power = net
    for _ in range(_MOST_STEPS):
        sent, slopes = _sent(network, phases)
        jacobian = sparse.hstack([slopes[:, free], -supply], format="csr")[rows]
        try:
            step = splu(jacobian.tocsc()).solve((power - sent)[rows])
        except RuntimeError:  # a singular matrix
            return None
        turn = np.zeros(len(net))
        turn[free] = step[: len(free)]
        if not np.isfinite(size := np.abs(graphs.across(network.edges, turn)).max(initial=0)):
            return None
        fraction = _LONGEST_STEP / max(size, _LONGEST_STEP)
        phases = phases + fraction * turn
        power = power + fraction * (supply @ step[len(free) :])
        if size < _SETTLED:
            angles = graphs.across(network.edges, phases) - network.angles()[1]
            return power if (np.abs(angles) < np.pi / 2).all() else None
    return None


def _sent(network: Network, phases: np.ndarray) -> tuple[np.ndarray, sparse.csc_array]:
    """The power that each node sends into its lines, and its derivatives by the phases."""
    n = len(phases)
    lag, shift = network.angles()
    near = network.edges.T.ravel()
    far = network.edges.T[::-1].ravel()
    weights = np.tile(network.weights, 2)
    lag = np.tile(lag, 2)
    angles = phases[near] - phases[far] - np.r_[shift, -shift] - lag
    slopes = weights * np.cos(angles)
    derivatives = sparse.csc_array((np.r_[slopes, -slopes], (np.r_[near, near], np.r_[near, far])), shape=(n, n))
    return np.bincount(near, weights * (np.sin(lag) + np.sin(angles)), n), derivatives
