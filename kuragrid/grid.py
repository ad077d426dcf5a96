"""The immutable `Grid`: lines, powers and machine constants."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from . import checks, graphs
from .display import html_table

if TYPE_CHECKING:
    import networkx as nx

_ARRAYS = ("edges", "power", "weights", "inertia", "damping", "positions")
_STATIC = ("labels", "geographic", "names")


@jax.tree_util.register_pytree_node_class
class Grid:
    """A power grid of n nodes and m lines, obeying

        inertia_i φ_i'' = power_i − damping_i φ_i' + K Σ_j weight_ij sin(φ_j − φ_i).

    Args:
        edges: (m, 2) node indices, each undirected line once.
        power: (n,), positive for generators. It need not sum to zero.
        weights: one positive number, or (m,).
        inertia: one positive number, or (n,).
        damping: one non-negative number, or (n,).
        labels: n distinct identifiers; 0 to n − 1 by default.
        names: n display names, which unlike labels may repeat or be empty.
        positions: (n, 2) coordinates (x, y).
        geographic: whether `positions` are (longitude, latitude) in degrees.

    A grid is a JAX pytree of read-only NumPy arrays. `replace` gives a changed copy.

    >>> grid = kg.Grid([(0, 1), (1, 2)], power=[2, -1, -1], labels=["dam", "mill", "town"])
    >>> grid.n_nodes, grid.n_lines
    (3, 2)
    """

    edges: np.ndarray
    power: np.ndarray
    weights: np.ndarray
    inertia: np.ndarray
    damping: np.ndarray
    positions: np.ndarray | None
    labels: tuple[Hashable, ...]
    names: tuple[str, ...] | None
    geographic: bool
    is_checked = False  # stays so for a grid that JAX rebuilt from its leaves

    def __init__(
        self,
        edges: Any,
        power: Any,
        *,
        weights: Any = 1.0,
        inertia: Any = 1.0,
        damping: Any = 1.0,
        labels: Iterable[Hashable] | None = None,
        positions: Any = None,
        geographic: bool = False,
        names: Iterable[str] | None = None,
    ) -> None:
        if not _is_traced(power):
            power = checks.real_array("power", power)
        if power.ndim != 1 or power.size == 0:
            raise ValueError(f"power must have one value per node, shape (n,), got shape {power.shape}")
        fields = vars(self)
        fields["labels"] = _as_labels(labels, len(power))
        fields["names"] = None if names is None else tuple(map(str, names))
        if self.names is not None and len(self.names) != self.n_nodes:
            raise ValueError(f"names must have one entry per node ({self.n_nodes}), got {len(self.names)}")
        fields["edges"] = self._as_edges(edges)
        fields["power"] = self._as_values("power", power, "node", "finite")
        fields["weights"] = self._as_values("weights", weights, "line", "positive")
        fields["inertia"] = self._as_values("inertia", inertia, "node", "positive")
        fields["damping"] = self._as_values("damping", damping, "node", "non-negative")
        fields["geographic"] = bool(geographic) and positions is not None
        fields["positions"] = None if positions is None else self._as_positions(positions)
        for name in _ARRAYS:
            if isinstance(fields[name], np.ndarray):
                fields[name].flags.writeable = False
        fields["is_checked"] = True

    def _as_edges(self, value: Any) -> np.ndarray:
        if _is_traced(value):
            return value
        edges = checks.index_array("edges", value if hasattr(value, "shape") else list(value))
        if edges.size == 0:
            return edges.reshape(0, 2)
        if edges.ndim != 2 or edges.shape[1] != 2:
            raise ValueError(f"edges must have shape (m, 2), got {edges.shape}")
        checks.in_range("edges", edges, self.n_nodes, "node")
        for line in np.flatnonzero(edges[:, 0] == edges[:, 1]):
            raise ValueError(f"edges[{line}] is a self-loop at {self.describe_node(edges[line, 0])}")
        _, first, group = np.unique(graphs.pair_keys(edges, self.n_nodes), return_index=True, return_inverse=True)
        for line in np.flatnonzero(first[group] != np.arange(len(edges))):
            ends = " and ".join(map(self.describe_node, edges[line]))
            raise ValueError(
                f"edges[{line}] repeats edges[{first[group[line]]}], the line between {ends}; "
                "list each line once and add up the weights of parallel circuits"
            )
        return edges

    def _as_values(self, name: str, value: Any, kind: str, rule: str) -> np.ndarray:
        count = self.n_nodes if kind == "node" else self.n_lines
        array = value if _is_traced(value) else checks.real_array(name, value)
        if array.shape not in ((), (count,)):
            raise ValueError(f"{name} must be one number or one per {kind} ({count}), got shape {array.shape}")
        if _is_traced(array):
            return jax.numpy.broadcast_to(array, (count,))  # type: ignore[return-value]
        array = np.array(np.broadcast_to(array, (count,)))
        allowed = {"finite": True, "positive": array > 0, "non-negative": array >= 0}[rule]
        for index in np.flatnonzero(~(np.isfinite(array) & allowed)):
            place = self.describe_node(index) if kind == "node" else self.describe_line(index)
            expected = rule if rule == "finite" else f"{rule} and finite"
            raise ValueError(f"{name} must be {expected}, but is {array[index]:g} at {place}")
        return array

    def _as_positions(self, value: Any) -> np.ndarray:
        if _is_traced(value):
            return value
        positions = checks.finite_array("positions", value)
        if positions.shape != (self.n_nodes, 2):
            raise ValueError(f"positions must have shape ({self.n_nodes}, 2), got {positions.shape}")
        if self.geographic:
            for node in np.flatnonzero((np.abs(positions) > [360, 90]).any(axis=1)):
                raise ValueError(
                    "geographic positions must be (longitude, latitude) in degrees, "
                    f"but {self.describe_node(node)} is at {positions[node].tolist()}"
                )
        return positions

    @property
    def n_nodes(self) -> int:
        return len(self.labels)

    @property
    def n_lines(self) -> int:
        return self.edges.shape[-2]

    @property
    def degrees(self) -> np.ndarray:
        return np.bincount(np.ravel(self.edges), minlength=self.n_nodes)

    @property
    def is_connected(self) -> bool:
        return not graphs.islands(self.edges, self.n_nodes).any()

    def describe_node(self, node: Any) -> str:
        label = self.labels[node]
        return f"node {node}" if label == int(node) else f"node {node} ({label!r})"

    def display_name(self, node: Any) -> str:
        """The label, followed by the name if there is one."""
        return (
            f"{self.labels[node]} ({self.names[node]})" if self.names and self.names[node] else str(self.labels[node])
        )

    def describe_line(self, line: Any) -> str:
        source, target = (self.labels[node] for node in self.edges[line])
        return f"line {line} ({source!r} to {target!r})"

    def replace(self, **changes: Any) -> Grid:
        """A copy with some arguments changed. Inside `jit` or `grad`, they may be traced arrays."""
        return Grid(**self.arguments() | changes)

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this grid."""
        return {name: getattr(self, name) for name in _ARRAYS + _STATIC}

    def swap(self, line: int, source: int, target: int) -> Grid:
        """A copy in which line index `line` joins `source` and `target` instead, keeping its weight."""
        checks.in_range("line", checks.index_array("line", line), self.n_lines, "line")
        edges = self.edges.copy()
        edges[int(line)] = checks.whole("source", source), checks.whole("target", target)
        return self.replace(edges=edges)

    @classmethod
    def from_networkx(
        cls, G: nx.Graph, *, power: Any = "power", weight: str | None = None, inertia: Any = None, damping: Any = None
    ) -> Grid:
        """Build a grid from an undirected graph with any node labels, in the graph's node order.

        `power`, `inertia` and `damping` each name a node attribute, or are a mapping from node to value
        or the values themselves. Inertia, damping and positions default to the attributes "inertia",
        "damping" and "pos" where the graph has them. `weight` names an edge attribute; None means 1.
        """
        from .networkx_bridge import grid_arguments

        return cls(**grid_arguments(G, power, weight, inertia, damping))

    def to_networkx(self) -> nx.Graph:
        """The graph, with attributes "power", "inertia", "damping", "pos" and "weight"."""
        from .networkx_bridge import to_graph

        return to_graph(self)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return tuple(getattr(self, name) for name in _ARRAYS), tuple(getattr(self, name) for name in _STATIC)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], arrays: tuple[Any, ...]) -> Grid:
        grid = object.__new__(cls)  # JAX passes tracers and placeholders, which cannot be checked
        vars(grid).update(zip(_ARRAYS + _STATIC, (*arrays, *static), strict=True))
        return grid

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Grid is immutable; use grid.replace({name}=...)")

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all the numbers, stable across runs and machines."""
        arrays = [getattr(self, name) for name in _ARRAYS]
        # Adding zero makes -0.0 and 0.0 the same bytes.
        content = [(np.asarray(array, float) + 0.0).tobytes() for array in arrays if array is not None]
        return hashlib.sha256(b"".join(content)).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        return all(getattr(self, name) == getattr(other, name) for name in ("fingerprint", *_STATIC))

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Grid({self.n_nodes} nodes, {self.n_lines} lines)"

    def summary(self) -> list[tuple[str, str]]:
        """Rows of a short description."""

        def span(values: np.ndarray) -> str:
            ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())) if values.size else ["none"]
            return " to ".join(ends)

        roles = f"{(self.power > 0).sum()} generators, {(self.power < 0).sum()} consumers"
        names = ", ".join(map(self.display_name, range(min(5, self.n_nodes)))) + (", …" if self.n_nodes > 5 else "")
        return [
            ("nodes", f"{self.n_nodes}: {roles}, {(self.power == 0).sum()} idle"),
            ("lines", f"{self.n_lines}, {'connected' if self.is_connected else 'not connected'}"),
            ("names", names),
            ("power", f"{span(self.power)}, sum {round(self.power.sum(), 9) + 0:.4g}"),
            *((name, span(getattr(self, name))) for name in ("weights", "inertia", "damping")),
            ("positions", "none" if self.positions is None else "geographic" if self.geographic else "planar"),
        ]

    def _repr_html_(self) -> str:
        return html_table("Grid", self.summary())


def _is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def _as_labels(labels: Iterable[Hashable] | None, count: int) -> tuple[Hashable, ...]:
    if labels is None:
        return tuple(range(count))
    if isinstance(labels, np.ndarray | jax.Array):
        labels = labels.tolist()
    names = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)  # type: ignore[union-attr]
    if len(names) != count:
        raise ValueError(f"labels must name each of the {count} nodes that have a power, got {len(names)}")
    try:
        distinct = set(names)
    except TypeError as error:
        raise TypeError(f"labels must be hashable, such as text, numbers or tuples: {error}") from None
    if len(distinct) < count:
        label, times = Counter(names).most_common(1)[0]
        raise ValueError(f"labels must be distinct, but {label!r} names {times} nodes")
    return names
