"""The random growth model of Schultz, Heitzig and Kurths (2014)."""

import numpy as np
from scipy.sparse import csgraph

from . import graphs

FROM_NEW_NODE = 0.2  # the model's usual p
FROM_ANY_NODE = 0.3  # and q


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
    edges = np.zeros((m or 3 * n, 2), int)
    splits = (rng.random(n) < splitting) & (np.arange(n) > 1)
    odds = np.outer(~splits & (np.arange(n) > 1), [p, q]).ravel()
    extra = np.zeros(2 * n, bool)
    if m is None:
        extra = rng.random(2 * n) < odds
    elif planned := min(m - n + 1, int(np.count_nonzero(odds))):
        extra[rng.choice(2 * n, planned, replace=False, p=odds / odds.sum())] = True
    count = 0

    def add_redundant_line(node: int, size: int) -> int:
        """Join `node` to where the detour it saves is largest for its length. Returns the lines added."""
        hops = csgraph.dijkstra(graphs.adjacency(edges[:count], size), indices=node, unweighted=True)
        far = np.flatnonzero(hops > 1)
        if far.size:
            lengths = np.linalg.norm(positions[far] - positions[node], axis=1)
            edges[count] = node, far[np.argmax((hops[far] + 1) ** redundancy / lengths)]
        return min(far.size, 1)

    for node in range(1, n):
        if splits[node]:
            line = rng.integers(count)
            positions[node] = positions[edges[line]].mean(axis=0) + rng.normal(0, 1e-9, 2)  # never on another node
            edges[count] = (node, edges[line, 1])
            edges[line, 1] = node
        else:
            edges[count] = node, np.argmin(np.linalg.norm(positions[:node] - positions[node], axis=1))
        count += 1
        for wanted, start in zip(extra[2 * node : 2 * node + 2], (node, int(rng.integers(node))), strict=True):
            count += add_redundant_line(start, node + 1) if wanted else 0
    while count < (m or 0):
        count += add_redundant_line(int(rng.integers(n)), n)
    return edges[:count], positions
