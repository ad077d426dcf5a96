"""Random connected graphs with an exact number of lines."""

import numpy as np

from . import graphs

_DRAWS = 300  # sparse graphs are almost never connected, so drawing has to give up at some point
_MOVES_PER_LINE = 20
# With so many lines a node, the chance that one line holds on a part of over so many nodes is below 1e-9.
_WELL_JOINED = 1.5
_LARGEST_CUT_OFF = 24


def connected_graph(n: int, m: int, rng: np.random.Generator) -> np.ndarray:
    """The edges of a graph that is uniform among the connected ones with `n` nodes and `m` lines."""
    for _ in range(_DRAWS):
        edges = _pairs_from_numbers(rng.choice(n * (n - 1) // 2, m, replace=False))
        every_node_has_a_line = np.bincount(edges.ravel(), minlength=n).all()  # a quick test that most draws fail
        if every_node_has_a_line and _is_connected(edges, n):
            return edges

    largest_cut_off = _LARGEST_CUT_OFF if m >= _WELL_JOINED * n else n
    edges = _connected_by_mixing(n, m, rng, largest_cut_off)
    if _is_connected(edges, n):
        return edges
    return _connected_by_mixing(n, m, rng, largest_cut_off=n)  # the short cut missed a split, so go without it


def _is_connected(edges: np.ndarray, n: int) -> bool:
    return not graphs.islands(edges, n).any()


def _pairs_from_numbers(numbers: np.ndarray) -> np.ndarray:
    """The pair (low, high) with low < high has the number high·(high − 1) / 2 + low."""
    high = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(int)
    low = numbers - high * (high - 1) // 2
    return np.stack([low, high], axis=1)


def _connected_by_mixing(n: int, m: int, rng: np.random.Generator, largest_cut_off: int) -> np.ndarray:
    """Start from a uniform tree plus random lines, then move lines wherever that keeps it connected."""
    import networkx as nx

    graph = nx.from_prufer_sequence(rng.integers(n, size=n - 2).tolist())
    lines = list(graph.edges)
    if m == n - 1:
        return np.array(lines)
    while len(lines) < m:
        first, second = rng.integers(n, size=2).tolist()
        if first != second and not graph.has_edge(first, second):
            graph.add_edge(first, second)
            lines.append((first, second))
    neighbours = [set(graph[node]) for node in range(n)]

    def toggle(first: int, second: int) -> None:
        """Add the line if it is absent, and remove it if it is present."""
        neighbours[first] ^= {second}
        neighbours[second] ^= {first}

    moves = rng.integers([m, n, n], size=(_MOVES_PER_LINE * m, 3))
    for line, first, second in moves.tolist():
        if first == second or second in neighbours[first]:
            continue
        old_first, old_second = lines[line]
        toggle(old_first, old_second)
        toggle(first, second)
        if _joined(neighbours, old_first, old_second, largest_cut_off):
            lines[line] = (first, second)
        else:
            toggle(old_first, old_second)
            toggle(first, second)
    return np.array(lines)


def _joined(neighbours: list[set[int]], first: int, second: int, largest_cut_off: int) -> bool:
    """Search from both ends, always growing the smaller front. Two large sides count as joined."""
    seen = [{first}, {second}]
    fronts = [{first}, {second}]
    while fronts[0] and fronts[1]:
        side = 1 if len(fronts[1]) < len(fronts[0]) else 0
        reached = set().union(*(neighbours[node] for node in fronts[side]))
        fronts[side] = reached - seen[side]
        if not fronts[side].isdisjoint(seen[1 - side]):
            return True
        seen[side] |= fronts[side]
        if len(seen[0]) > largest_cut_off and len(seen[1]) > largest_cut_off:
            return True
    return False
