"""Seeded random grids. Every one is connected and has balanced power."""

import numpy as np
from jaxtyping import Float

from ..support import checks
from .arguments import NodeValues, PowerScheme
from .grid import Grid
from .random_graphs import connected_graph
from .spatial import FROM_ANY_NODE, FROM_NEW_NODE, grow

__all__ = ["barabasi_albert", "erdos_renyi", "random_power", "spatial"]

_GENERATOR_SHARE = {"decentralised": 2, "centralised": 3}  # one node in so many


def random_power(
    n: int, scheme: str = "decentralised", *, generators: int | None = None, seed: int = 0
) -> Float[np.ndarray, " node"]:
    """Consumers at −1 and equal generators, placed at random, that balance them.

    "decentralised" makes half the nodes generators (+1 for even n), "centralised" a third (+2 where 3
    divides n). `generators` sets their number instead.

    Args:
        n: the number of nodes.
        scheme: "decentralised" or "centralised".
        generators: how many nodes generate, in place of the scheme's share.
        seed: fixes the random draws.

    Raises:
        ValueError: for an unknown scheme, or if no consumer or no generator is left.

    >>> sorted(kg.generate.random_power(6, "centralised").tolist())
    [-1.0, -1.0, -1.0, -1.0, 2.0, 2.0]
    """
    n = checks.whole("n", n, least=2)
    scheme = checks.choice("power", scheme.replace("ized", "ised"), _GENERATOR_SHARE)
    if generators is None:
        count = max(1, n // _GENERATOR_SHARE[scheme])
    else:
        count = checks.whole("generators", generators, least=1)
    if count >= n:
        raise ValueError(f"generators must be fewer than the {n} nodes, got {count}")
    power = np.full(n, -1.0)
    chosen = _stream(seed, "power").choice(n, count, replace=False)
    power[chosen] = (n - count) / count
    return power


def erdos_renyi(
    n: int, m: int, *, power: PowerScheme | NodeValues = "decentralised", generators: int | None = None, seed: int = 0
) -> Grid:
    """A connected Erdős–Rényi grid with exactly `m` lines.

    The graph is uniform among connected ones: exactly where a connected draw turns up within 300 tries,
    otherwise by a Markov chain of 20·m line moves.

    Args:
        n: the number of nodes.
        m: the number of lines.
        power: "decentralised", "centralised" (see `random_power`), or n values.
        generators: how many nodes generate, in place of the scheme's share.
        seed: fixes the random draws.

    Raises:
        ValueError: if no connected grid has that many lines.

    >>> kg.generate.erdos_renyi(100, 200, seed=0)
    Grid(100 nodes, 200 lines)
    """
    n, m = _checked_size(n, m)
    edges = connected_graph(n, m, _stream(seed, "lines"))
    return _with_power(edges, n, power, generators, seed)


def barabasi_albert(
    n: int,
    k: int = 2,
    *,
    power: PowerScheme | NodeValues = "decentralised",
    generators: int | None = None,
    seed: int = 0,
) -> Grid:
    """A Barabási–Albert grid in which each new node brings `k` lines, k·(n − k) in all.

    Args:
        n: the number of nodes.
        k: the lines that each new node brings.
        power: "decentralised", "centralised" (see `random_power`), or n values.
        generators: how many nodes generate, in place of the scheme's share.
        seed: fixes the random draws.

    Raises:
        ValueError: unless 1 ≤ k < n.

    >>> kg.generate.barabasi_albert(100, 2, seed=0)
    Grid(100 nodes, 196 lines)
    """
    import networkx as nx

    n = checks.whole("n", n, least=2)
    k = checks.whole("k", k, least=1)
    if k >= n:
        raise ValueError(f"k, the lines per new node, must be less than n = {n}, got {k}")
    graph = nx.barabasi_albert_graph(n, k, seed=checks.whole("seed", seed))
    return _with_power(np.array(graph.edges), n, power, generators, seed)


def spatial(
    n: int,
    m: int | None = None,
    *,
    p: float | None = None,
    q: float | None = None,
    redundancy: float = 1 / 3,
    splitting: float = 0.1,
    power: PowerScheme | NodeValues = "decentralised",
    generators: int | None = None,
    seed: int = 0,
) -> Grid:
    """A grid like real transmission grids, grown in the unit square after Schultz, Heitzig and Kurths (2014).

    Each new node joins its nearest neighbour or, with probability `splitting`, splits a line. Redundant lines go
    where (hops + 1)^`redundancy` / length is largest. Their number is left to `p` and `q`, or is exactly m − n + 1.

    Args:
        n: the number of nodes.
        m: the number of lines, in place of `p` and `q`.
        p: the probability that a new node which splits no line gets a redundant one; 0.2 by default.
        q: the probability that a random older node then gets one; 0.3 by default.
        redundancy: how much a further line favours closing a long loop over being short; the model's r.
        splitting: the probability that a new node splits a line; the model's s.
        power: "decentralised", "centralised" (see `random_power`), or n values.
        generators: how many nodes generate, in place of the scheme's share.
        seed: fixes the random draws.

    Raises:
        ValueError: if no connected grid has that many lines.

    >>> kg.generate.spatial(192, 287, power="centralised", seed=0)
    Grid(192 nodes, 287 lines)
    >>> kg.generate.spatial(20, p=0, q=0)
    Grid(20 nodes, 19 lines)
    """
    if m is None:
        n = checks.whole("n", n, least=2)
    elif p is None and q is None:
        n, m = _checked_size(n, m)
    else:
        raise ValueError("give either m, the number of lines, or the probabilities p and q that decide it; not both")
    edges, positions = grow(
        n,
        m,
        checks.number("redundancy", redundancy),
        _probability("splitting", splitting),
        _stream(seed, "lines"),
        p=_probability("p", FROM_NEW_NODE if p is None else p),
        q=_probability("q", FROM_ANY_NODE if q is None else q),
    )
    return _with_power(edges, n, power, generators, seed, positions=positions)


def _probability(name: str, value: float) -> float:
    if checks.number(name, value) > 1:
        raise ValueError(f"{name} is a probability, got {value}")
    return float(value)


def _checked_size(n: int, m: int) -> tuple[int, int]:
    n = checks.whole("n", n, least=2)
    m = checks.whole("m", m)
    pairs = n * (n - 1) // 2
    if not n - 1 <= m <= pairs:
        raise ValueError(f"m must be between {n - 1} (a tree) and {pairs} (complete) for {n} nodes, got {m}")
    return n, m


def _stream(seed: int, purpose: str) -> np.random.Generator:
    """Independent draws for each purpose, so that other powers do not give a seed other lines."""
    return np.random.default_rng([checks.whole("seed", seed), *purpose.encode()])


def _with_power(
    edges: np.ndarray,
    n: int,
    power: PowerScheme | NodeValues,
    generators: int | None,
    seed: int,
    positions: np.ndarray | None = None,
) -> Grid:
    if isinstance(power, str):
        power = random_power(n, power, generators=generators, seed=seed)
    elif np.shape(power) != (n,) or generators is not None:
        raise ValueError(f"power must be a scheme's name, or {n} values with no `generators`")
    edges = np.sort(edges, axis=1)
    by_source_then_target = np.lexsort((edges[:, 1], edges[:, 0]))
    return Grid(edges[by_source_then_target], power, positions=positions)
