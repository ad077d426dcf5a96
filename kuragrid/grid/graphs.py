"""Graph algorithms on plain edge arrays, on the host."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def pair_keys(pairs: np.ndarray, n: int) -> np.ndarray:
    """One integer per unordered pair of nodes."""
    first = pairs[..., 0].astype(np.int64)
    second = pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) * n + np.maximum(first, second)


def among(pairs: np.ndarray, edges: np.ndarray, n: int) -> np.ndarray:
    """Whether each pair is one of `edges`, in either direction."""
    keys = pair_keys(pairs, n)
    known = np.sort(pair_keys(edges, n), axis=None)
    if not known.size:
        return np.zeros(keys.shape, bool)
    next_known = known.take(known.searchsorted(keys), mode="clip")
    return next_known == keys


def adjacency(edges: np.ndarray, n: int, weights: np.ndarray | None = None) -> sparse.csr_array:
    """The symmetric matrix of the weights, which are 1 by default."""
    values = np.ones(len(edges)) if weights is None else weights
    sources, targets = edges.astype(np.int32).T  # SciPy's graph routines take 32-bit indices
    rows = np.concatenate([sources, targets])
    columns = np.concatenate([targets, sources])
    return sparse.csr_array((np.tile(values, 2), (rows, columns)), shape=(n, n))


def islands(edges: np.ndarray, n: int) -> np.ndarray:
    """The island number of each node; node 0 is on island 0."""
    return csgraph.connected_components(adjacency(edges, n), directed=False)[1]


def outflow(edges: np.ndarray, flows: np.ndarray, n: int) -> np.ndarray:
    """The net flow out of each node, for flows that run from a line's first node to its second."""
    return np.bincount(edges[:, 0], flows, n) - np.bincount(edges[:, 1], flows, n)


def across(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value at each line's first node minus that at its second, along the last axis."""
    return values[..., edges[..., 0]] - values[..., edges[..., 1]]


def nearest(edges: np.ndarray, n: int, pairs: np.ndarray, wanted: np.ndarray, count: int = 7) -> np.ndarray:
    """The rows of `pairs` that are the pair `wanted`, or else the `count` fewest hops from it.

    Seven lines are enough for a median to pass over a cable or an equivalent among overhead lines.
    """
    node_hops = csgraph.dijkstra(adjacency(edges, n), indices=wanted, unweighted=True, min_only=True)
    pair_hops = node_hops[pairs].sum(axis=1)
    if (pair_hops == 0).any():
        return np.flatnonzero(pair_hops == 0)
    return np.argsort(pair_hops, kind="stable")[:count]


class Bridges(NamedTuple):
    """The lines whose loss disconnects a connected graph, and the nodes that each would cut off."""

    is_bridge: np.ndarray  # (m,)
    rank: np.ndarray  # (n,) depth-first order, in which each cut-off side is a range
    side_start: np.ndarray  # (m,)
    side_stop: np.ndarray  # (m,)

    def stays_connected(self, swaps: np.ndarray) -> np.ndarray:
        """Whether each (line, node, node) swap leaves the graph connected."""
        line = swaps[:, :1]
        rank = self.rank[swaps[:, 1:]]
        cut_off = (self.side_start[line] <= rank) & (rank < self.side_stop[line])
        rejoins_sides = cut_off[:, 0] != cut_off[:, 1]
        return ~self.is_bridge[swaps[:, 0]] | rejoins_sides


def bridges(edges: np.ndarray, n: int) -> Bridges:
    order, parent = csgraph.depth_first_order(adjacency(edges, n), 0)
    rank = np.empty(n, int)
    rank[order] = np.arange(n)
    sources, targets = edges.T
    source_is_deeper = rank[sources] > rank[targets]
    lower = np.where(source_is_deeper, sources, targets)
    upper = np.where(source_is_deeper, targets, sources)
    in_tree = parent[lower] == upper

    # Lines outside a depth-first tree run from a node up to an ancestor; count those leaving each subtree.
    starting = np.bincount(lower[~in_tree], minlength=n)
    ending = np.bincount(upper[~in_tree], minlength=n)
    leaving = (starting - ending).tolist()  # lists, which are quicker than arrays in a Python loop
    subtree_size = [1] * n
    children_first = order[:0:-1]  # without the root
    for node, above in zip(children_first.tolist(), parent[children_first].tolist(), strict=True):
        leaving[above] += leaving[node]
        subtree_size[above] += subtree_size[node]

    is_bridge = in_tree & (np.array(leaving)[lower] == 0)
    side_start = rank[lower]
    side_stop = side_start + np.array(subtree_size)[lower]
    return Bridges(is_bridge, rank, side_start, side_stop)
