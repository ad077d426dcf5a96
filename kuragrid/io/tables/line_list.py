"""A table of lines, with an optional table of nodes."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np

from ..network import Network, ReadError, counted, some
from .angles import ANGLE_COLUMNS, read_angles
from .circuit_table import read_circuit_table
from .nodes import node_ids, read_nodes
from .physical import CIRCUIT_COLUMNS, LEVEL_COLUMNS, ignore_physical_columns, read_circuits, read_levels
from .table import Table, TableOptions, as_labels, assume_columns, column_key, node_key, positive_numbers, read_table

FORMAT_VERSION = 3
_ENDS = "node bus id nodeid busid station substation"
LINE_COLUMNS = {
    "source": "source from src fbus bus0 node1 bus1 u i start origin tail nodea busa "
    + " ".join(f"{side}{kind} {kind}{side}" for side in ("from", "source", "start") for kind in _ENDS.split()),
    "target": "target to dst tbus bus1 node2 bus2 v j end destination dest head nodeb busb "
    + " ".join(f"{side}{kind} {kind}{side}" for side in ("to", "target", "end") for kind in _ENDS.split()),
    "weight": "weight weights w coupling susceptance",
    "reactance": "x reactance xpu brx xohm xohms reactanceohm reactanceohms",
    "capacity": "capacity strength value",
    "tap": "tap ratio tapratio",
    "status": "inservice status brstatus active",
    "version": "kuragridformat",
    **ANGLE_COLUMNS,
    **CIRCUIT_COLUMNS,
    **LEVEL_COLUMNS,
}
_STATUS = {
    **dict.fromkeys(("1", "true", "yes", "on", "closed"), True),
    **dict.fromkeys(("0", "false", "no", "off", "open"), False),
}


def _table_beside(path: Path, content: str) -> Path:
    plain = re.fullmatch(r"(\w+_)?edges", path.stem)
    return path.with_name(f"{plain[1] or ''}{content}{path.suffix}" if plain else f"{path.stem}.{content}{path.suffix}")


def node_table_beside(path: Path) -> Path:
    """Where `write` puts, and `read` looks for, the node table of a line list."""
    return _table_beside(path, "nodes")


def circuit_table_beside(path: Path) -> Path:
    return _table_beside(path, "circuits")


def read_pairs(path: Path, labels: Sequence[Hashable]) -> list[tuple[Hashable, ...]]:
    """The ends of each line of a line list, as the matching ones of `labels`."""
    table = read_table(path, LINE_COLUMNS, ("source", "target"), TableOptions())
    assume_columns(table, ("source", "target", "weight"), set(map(str, labels)))
    return ends_as_labels(table, labels)


def ends_as_labels(table: Table, labels: Sequence[Hashable]) -> list[tuple[Hashable, ...]]:
    # `write` marks a label that looks like a formula with an apostrophe.
    by_text = {f"'{label}": label for label in labels} | {str(label): label for label in labels}
    pairs = list(zip(*(map(node_key, table.cells(role)) for role in ("source", "target")), strict=True))
    for row, pair in enumerate(pairs):
        for key in pair:
            if key not in by_text:
                raise table.error(row, f"the grid has no node {key!r}")
    return [tuple(by_text[key] for key in pair) for pair in pairs]


def network_from_tables(
    format: str, lines: Table, nodes: Table | None, repeated: str | None, options: TableOptions
) -> Network:
    if nodes is not None:
        assume_columns(nodes, ("id", "power"))
    assume_columns(lines, ("source", "target", "weight"), set(map(node_key, nodes.cells("id"))) if nodes else None)
    ends = [list(map(node_key, lines.cells(role))) for role in ("source", "target")]
    if nodes is None:
        if not lines.rows:
            raise ReadError(f"{lines.path} lists no lines")
        ids = list(dict.fromkeys(key for pair in zip(*ends, strict=True) for key in pair))
        ids = sorted(ids, key=int) if isinstance(as_labels(ids)[0], int) else ids
    else:
        ids = node_ids(nodes, {*ends[0], *ends[1]})
    index = {key: position for position, key in enumerate(ids)}
    for row, pair in enumerate(zip(*ends, strict=True)):
        for key in pair:
            if key not in index:
                raise lines.error(row, f"node {key!r} is not in the node table {nodes.path if nodes else ''}")
        if pair[0] == pair[1]:
            raise lines.error(row, f"a self-loop at node {pair[0]!r}")
    edges = np.array([[index[key] for key in column] for column in ends], int).reshape(2, -1).T
    network = Network(format, as_labels(ids), edges, np.ones(len(edges)))
    for table in filter(None, (lines, nodes)):
        network.notes += table.notes
        network.is_saved_grid |= _is_saved(table)
    _read_lines(network, lines, nodes, repeated)
    if nodes is not None:
        read_nodes(network, nodes)
        if "circuits stamp" in nodes.columns and network.circuits is None:
            stamp = max(nodes.cells("circuits stamp", required=False))
            read_circuit_table(network, circuit_table_beside(lines.path), stamp, index, options)
    return network


def _is_saved(table: Table) -> bool:
    if "version" not in table.columns or not table.rows:
        return False
    if (version := table.numbers("version", blank=1).max()) > FORMAT_VERSION:
        raise ReadError(f"{table.path} has format version {version:g}; upgrade kuragrid to read it")
    return True


def _read_lines(network: Network, lines: Table, nodes: Table | None, repeated: str | None) -> None:
    live = np.ones(len(lines.rows), bool)
    if "status" in lines.columns:
        for row, cell in enumerate(lines.cells("status")):
            if node_key(cell).lower() not in _STATUS:
                raise lines.error(row, f"the status {cell!r} is not one of {', '.join(_STATUS)}")
            live[row] = _STATUS[node_key(cell).lower()]
        if not live.all():
            network.note(f"dropped {counted((~live).sum(), 'line')} out of service", routine=True)
    role = next((role for role in ("weight", "reactance", "capacity") if role in lines.columns), None)
    if role == "reactance" and "capacity" in map(column_key, lines.header or ()):
        lines.columns.setdefault("rating", lines.columns["capacity"])
    for other in {"weight", "reactance", "capacity", *(["tap"] if role != "reactance" else [])} - {role}:
        lines.columns.pop(other, None)
    if role != "reactance":
        ignore_physical_columns(lines)
        if nodes is not None and not network.is_saved_grid:
            ignore_physical_columns(nodes)
    read_levels(network, lines, nodes)
    if role == "reactance":
        tap = lines.numbers("tap", blank=0) if "tap" in lines.columns else 0.0
        with np.errstate(divide="ignore"):
            network.weights = 1 / (lines.numbers(role) * np.where(tap == 0, 1, tap))
        network.note("weights are 1 / reactance", routine=True)
        read_circuits(network, lines, tap)
    elif role is not None:
        network.weights = positive_numbers(lines, role, live)
    read_angles(network, lines)
    if lines.unused:
        consequence = "" if role else "; every line has weight 1"
        network.note(f"{lines.path.name}: ignored the columns {some(lines.unused)}{consequence}", routine=bool(role))
    live[live] = single_listing(
        network, np.flatnonzero(live), repeated, lambda row: f"{lines.path}, line {lines.rows[row].line}"
    )
    network.keep_lines(live)


def single_listing(network: Network, rows: np.ndarray, repeated: str | None, place: Callable[[int], str]) -> np.ndarray:
    """Which of `rows` to keep, so that a line listed in both directions counts once."""
    if repeated == "sum":
        return np.ones(len(rows), bool)
    listed = defaultdict(list)
    for row, pair in zip(rows.tolist(), network.edges[rows].tolist(), strict=True):
        listed[tuple(pair)].append(row)
    mirrored = [pair for pair in listed if pair[::-1] in listed]
    lag, shift = network.angles()

    def values(rows: list[int], direction: int = 1) -> list[tuple[float, float, float]]:
        return sorted(zip(network.weights[rows], lag[rows], direction * shift[rows], strict=True))

    compared = "weights" if network.lag is None and network.shift is None else "weights, lags or shifts"
    dropped = []
    for pair, same in listed.items():
        opposite = listed.get(pair[::-1], [])
        if opposite and opposite[0] < same[0]:
            agree = values(same) == values(opposite, -1)
            if not agree or (repeated is None and len(mirrored) < len(listed)):
                names = " and ".join(repr(network.labels[node]) for node in pair)
                how = "but other lines are not" if agree else f"with different {compared}"
                merge = ", or repeated='merge' if it is one line" if agree else ""
                raise ReadError(
                    f"{place(same[0])}: the line between {names} is listed in both directions, {how}; "
                    f"pass repeated='sum' if these are parallel circuits{merge}"
                )
            dropped += same
        elif len(same) > 1 and repeated == "merge":
            if len(set(values(same))) > 1:
                raise ReadError(f"{place(same[1])}: cannot merge repeats of a line whose {compared} differ")
            dropped += same[1:]
    if dropped:
        network.note(f"counted once {counted(len(dropped), 'line')} listed twice", routine=True)
    return ~np.isin(rows, dropped)
