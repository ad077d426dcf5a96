"""The small-angle (DC) power flow of a network that is being read."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ...grid import graphs
from ..network import Network


def dc_phases(network: Network, weights: np.ndarray, power: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
    """The nodes that are not NaN in `held` keep that phase; by default the first of each island does, at 0.

    The result is NaN where negative weights leave no solution.
    """
    n = len(power)
    if held is None:
        held = np.full(n, np.nan)
        held[np.unique(graphs.islands(network.edges, n), return_index=True)[1]] = 0
    free = np.isnan(held)
    phases = np.nan_to_num(held)
    if free.any():
        laplacian = sparse.csr_array(csgraph.laplacian(graphs.adjacency(network.edges, n, weights)))
        missing = power - dc_outflow(network, weights, phases)
        try:
            factors = splu(laplacian[free][:, free].tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
            phases[free] = factors.solve(missing[free])
        except RuntimeError:  # a singular matrix
            phases[free] = np.nan
    return phases


def dc_outflow(network: Network, weights: np.ndarray, phases: np.ndarray) -> np.ndarray:
    angles = graphs.across(network.edges, phases) - network.angles()[1]
    return graphs.outflow(network.edges, weights * angles, len(phases))


def met_by_loads(network: Network, power: np.ndarray) -> np.ndarray:
    """`power` with each island's surplus, which a solved case spends on losses, added to its loads."""
    island = graphs.islands(network.edges, len(power))
    demand = np.maximum(-power, 0)
    total = np.bincount(island, demand)
    shares = np.divide(demand, total[island], out=np.zeros(len(power)), where=total[island] > 0)
    return power - shares * np.bincount(island, power)[island]
