"""Remove negative reactances, such as series capacitors, by eliminating the passive buses beside them.

A bus that neither takes nor gives power can be replaced by direct lines between its neighbours (Kron reduction),
which leaves every other bus's small-angle phase as it was. A line and its capacitor then become one line.
"""

import math
from collections import ChainMap, defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..network import Circuit, Network, counted, some

_MOST_BUSES = 6  # eliminated for one negative reactance
_MOST_NEIGHBOURS = 12  # of such a bus, since each pair of them gets a line
_RESONANCE = 1e-9  # admittances that cancel to this share leave no line to speak of


class _Link(NamedTuple):
    """All that joins two buses, as seen from one of them."""

    weight: float  # 1 / x
    admittance: complex  # 1 / (x − jr), which is the weight if there is no resistance
    shift: float
    circuit: Circuit
    rows: tuple[int, ...]  # the network's edges that it stands for, if it is still just those

    def reversed(self) -> "_Link":
        return self._replace(shift=-self.shift)

    def beside(self, other: "_Link") -> "_Link":
        weight = self.weight + other.weight
        shift = (self.weight * self.shift + other.weight * other.shift) / weight if weight else 0.0
        circuit = self.circuit._replace(rating=self.circuit.rating + other.circuit.rating)
        rows = self.rows + other.rows if self.rows and other.rows else ()
        return _Link(weight, self.admittance + other.admittance, shift, circuit, rows)


Links = Mapping[int, dict[int, _Link]]


def eliminate_negative_reactances(network: Network, *, losses: bool) -> np.ndarray:
    """Change the lines, and return the mask of the buses that are now unused."""
    unused = np.zeros(len(network.labels), bool)
    if not (network.weights < 0).any() or network.has_lags:
        return unused
    links = _links(network)
    passive = _passive(network)
    for pair in network.edges[network.weights < 0].tolist():
        # The changes are tried on top of the links, and taken over only if they get rid of the negative one.
        changes = _resolved(ChainMap({}, links), [tuple(pair)], passive, _MOST_BUSES) or {}
        for node, neighbours in changes.items():
            links[node] = neighbours
            unused[node] = passive[node] and not neighbours
    before = (network.weights < 0).sum()
    _write_back(network, links, losses=losses)
    gone = before - (network.weights < 0).sum()
    if gone:
        labels = [network.labels[node] for node in np.flatnonzero(unused)]
        buses = f", which eliminates {counted(len(labels), 'passive bus')} ({some(labels)})" if labels else ""
        network.note(f"joined {counted(gone, 'negative reactance')} with the lines next to them{buses}")
    return unused


def _passive(network: Network) -> np.ndarray:
    if network.generation is None:
        return np.zeros(len(network.labels), bool)
    activity = (network.generation, network.load, network.capacity, network.machine_inertia, network.ratings_without_H)
    passive = ~np.any([values for values in activity if values is not None], axis=0)
    return passive if network.slack is None else passive & np.isnan(network.slack)


def _links(network: Network) -> dict[int, dict[int, _Link]]:
    circuits = _circuit_of_each_edge(network)
    links: dict[int, dict[int, _Link]] = defaultdict(dict)
    shifts = network.angles()[1].tolist()
    for row, ((start, end), weight) in enumerate(zip(network.edges.tolist(), network.weights.tolist(), strict=True)):
        resistance = 0.0 if math.isnan(circuits[row].resistance) else circuits[row].resistance
        link = _Link(weight, 1 / complex(1 / weight, -resistance), shifts[row], circuits[row], (row,))
        _join(links[start], links[end], start, end, link)
    return links


def _circuit_of_each_edge(network: Network) -> list[Circuit]:
    circuits = [Circuit(row + 1) for row in range(len(network.edges))]
    if network.circuits is not None:
        columns = [network.circuits[name].tolist() for name in ("line", *Circuit._fields)]
        for line, *values in zip(*columns, strict=True):
            circuits[line] = Circuit(*values)
    return circuits


def _join(at_start: dict[int, _Link], at_end: dict[int, _Link], start: int, end: int, link: _Link) -> None:
    at_start[end] = at_start[end].beside(link) if end in at_start else link
    at_end[start] = at_start[end].reversed()


def _resolved(links: ChainMap, pairs: list[tuple[int, int]], passive: np.ndarray, budget: int) -> Links | None:
    """The changed buses' links once none of `pairs` is negative, or None if no eliminations get there."""
    pairs = [(start, end) for start, end in pairs if end in links[start] and links[start][end].weight <= 0]
    if not pairs:
        return links.maps[0]
    if not budget:
        return None
    for node in sorted(pairs[0], key=lambda node: len(links[node])):
        weights = [link.weight for link in links[node].values()]
        if not passive[node] or len(weights) > _MOST_NEIGHBOURS:
            continue
        if abs(sum(weights)) > _RESONANCE * sum(map(abs, weights)):
            changed = ChainMap({**links.maps[0], **_without(links, node)}, links.maps[1])
            new_pairs = list(combinations(links[node], 2))
            found = _resolved(changed, pairs + new_pairs, passive, budget - 1)
            if found:
                return found
    return None


def _without(links: Links, node: int) -> dict[int, dict[int, _Link]]:
    """The links of a bus and its neighbours once it is eliminated."""
    legs = links[node]
    changed = {near: {far: link for far, link in links[near].items() if far != node} for near in legs}
    weight = sum(leg.weight for leg in legs.values())
    admittance = sum(leg.admittance for leg in legs.values())
    for (start, first), (end, second) in combinations(legs.items(), 2):
        through = _Link(
            first.weight * second.weight / weight,
            first.admittance * second.admittance / admittance,
            second.shift - first.shift,
            _in_series(first, second),
            (),
        )
        _join(changed[start], changed[end], start, end, through)
    return changed | {node: {}}


def _in_series(first: _Link, second: _Link) -> Circuit:
    """It is named after the part with the larger reactance, which is the line and not its capacitor."""
    main, other = (link.circuit for link in sorted((first, second), key=lambda link: -1 / link.weight))
    kind = "transformer" if "transformer" in (main.kind, other.kind) else "other"
    return Circuit(main.id, kind, float(np.fmin(main.rating, other.rating)), main.length + np.nan_to_num(other.length))


def _write_back(network: Network, links: Links, *, losses: bool) -> None:
    """Keep the edges that are untouched, and add one for each link that is new or hides a negative circuit."""
    keep = np.zeros(len(network.edges), bool)
    added = []
    for start, neighbours in links.items():
        for end, link in neighbours.items():
            rows = list(link.rows)
            if start > end or not link.weight:
                continue
            if len(rows) == 1 or (rows and (network.weights[rows] > 0).all()):
                keep[rows] = True
                continue
            impedance = 1 / link.admittance
            weight = 1 / impedance.real if losses else link.weight
            kind = "other" if link.circuit.kind == "line" else link.circuit.kind
            circuit = link.circuit._replace(kind=kind, parallel=1.0, resistance=-impedance.imag, reactance=np.nan)
            added.append(((start, end), weight, link.shift, circuit))
    network.keep_lines(keep)
    if added:
        network.add_lines(*zip(*added, strict=True))
