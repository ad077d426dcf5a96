"""The random growth model of Schultz, Heitzig and Kurths (2014)."""

import numpy as np
from scipy.sparse import csgraph

from . import graphs

FROM_NEW_NODE = 0.2  # the model's usual p
FROM_ANY_NODE = 0.3  # and q
_JITTER = 1e-9  # keeps the middle of a split line off any node that lies there already


def grow(
    n: int,
    m: int | None,
    redundancy: float,
    splitting: float,
    rng: np.random.Generator,
    p: float = FROM_NEW_NODE,
    q: float = FROM_ANY_NODE,
) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and positions in the unit square. With exactly `m` lines, p and q are the odds of where one starts."""
    positions = rng.random((n, 2))
    after_first_line = np.arange(n) > 1
    splits = (rng.random(n) < splitting) & after_first_line
    # Each node brings two chances of a redundant line: one from itself, and one from a random older node.
    odds = np.outer(~splits & after_first_line, [p, q])
    gets_line = _redundant_lines(odds, None if m is None else m - (n - 1), rng)

    edges = np.zeros((m or 3 * n, 2), int)  # a node brings at most three lines
    count = 0

    def add_line(source: int, target: int) -> None:
        nonlocal count
        edges[count] = (source, target)
        count += 1

    def add_redundant_line(node: int, n_grown: int) -> None:
        """Join `node` to where the detour it saves is largest for its length, unless all are its neighbours."""
        hops = csgraph.dijkstra(graphs.adjacency(edges[:count], n_grown), indices=node, unweighted=True)
        far = np.flatnonzero(hops > 1)
        if far.size:
            lengths = np.linalg.norm(positions[far] - positions[node], axis=1)
            merit = (hops[far] + 1) ** redundancy / lengths
            add_line(node, far[np.argmax(merit)])

    for node in range(1, n):
        if splits[node]:
            line = rng.integers(count)
            positions[node] = positions[edges[line]].mean(axis=0) + rng.normal(0, _JITTER, 2)
            add_line(node, edges[line, 1])
            edges[line, 1] = node
        else:
            distances = np.linalg.norm(positions[:node] - positions[node], axis=1)
            add_line(node, int(np.argmin(distances)))
        older_node = int(rng.integers(node))  # drawn even if it is not used; a seed's grid depends on that
        if gets_line[node, 0]:
            add_redundant_line(node, n_grown=node + 1)
        if gets_line[node, 1]:
            add_redundant_line(older_node, n_grown=node + 1)
    while m is not None and count < m:
        add_redundant_line(int(rng.integers(n)), n_grown=n)
    return edges[:count], positions


def _redundant_lines(odds: np.ndarray, wanted: int | None, rng: np.random.Generator) -> np.ndarray:
    """Which chances are taken: each with its own probability, or else as many as are `wanted` and possible."""
    if wanted is None:
        return rng.random(odds.shape) < odds
    flat_odds = odds.ravel()
    taken = np.zeros(odds.size, bool)
    count = min(wanted, int(np.count_nonzero(odds)))
    if count:
        taken[rng.choice(odds.size, count, replace=False, p=flat_odds / flat_odds.sum())] = True
    return taken.reshape(odds.shape)
