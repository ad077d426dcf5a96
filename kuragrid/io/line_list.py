"""A table of lines, with an optional table of nodes."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

import numpy as np

from ..files import label_from_json
from .network import Network, Note, ReadError, counted, some
from .table import Table, TableOptions, is_number, read_table

FORMAT_VERSION = 1
_ENDS = "node bus id nodeid busid station substation"
LINE_COLUMNS = {
    "source": "source from src fbus bus0 node1 bus1 u i start origin tail nodea busa "
    + " ".join(f"{side}{kind} {kind}{side}" for side in ("from", "source", "start") for kind in _ENDS.split()),
    "target": "target to dst tbus bus1 node2 bus2 v j end destination dest head nodeb busb "
    + " ".join(f"{side}{kind} {kind}{side}" for side in ("to", "target", "end") for kind in _ENDS.split()),
    "weight": "weight weights w coupling susceptance",
    "reactance": "x reactance xpu brx",
    "capacity": "capacity strength value",
    "tap": "tap ratio tapratio",
    "status": "inservice status brstatus active",
    "version": "kuragridformat",
}
NODE_COLUMNS = {
    "id": "id node bus nodeid busid busi label index number name nodename busname station substation",
    "name": "name nodename busname label",
    "power": "power p netpower injection netinjection pmw powermw ppu",
    "generation": "generation gen pg pgen generationmw",
    "load": "load demand consumption pd pload loadmw demandmw",
    "inertia": "inertia",
    "damping": "damping",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "x": "x posx",
    "y": "y posy",
    "exact label": "labeljson",
    "version": "kuragridformat",
}
_STATUS = {
    **dict.fromkeys(("1", "true", "yes", "on", "closed"), True),
    **dict.fromkeys(("0", "false", "no", "off", "open"), False),
}


def node_table_beside(path: Path) -> Path:
    """Where `write` puts, and `read` looks for, the node table of a line list."""
    plain = path.stem.lower() in ("edges", "lines")
    return path.with_name(f"nodes{path.suffix}" if plain else f"{path.stem}.nodes{path.suffix}")


def read_line_list(path: Path, nodes: Path | None, options: TableOptions, repeated: str | None) -> Network:
    lines = read_table(path, LINE_COLUMNS, ("source", "target"), options)
    if nodes is None and node_table_beside(path).is_file():
        nodes = node_table_beside(path)
        lines.notes.append(Note(f"took the nodes from {nodes.name}", routine=True))
    node_table = None if nodes is None else read_table(nodes, NODE_COLUMNS, ("id",), options)
    return network_from_tables("line list", lines, node_table, repeated)


def read_pairs(path: Path, labels: Sequence[Hashable]) -> list[tuple[Hashable, ...]]:
    """The ends of each line of a line list, as the matching ones of `labels`."""
    by_text = {str(label): label for label in labels}
    table = read_table(path, LINE_COLUMNS, ("source", "target"), TableOptions())
    _assume_columns(table, ("source", "target", "weight"), set(by_text))
    pairs = list(zip(*(map(_key, table.cells(role)) for role in ("source", "target")), strict=True))
    for row, pair in enumerate(pairs):
        for key in set(pair) - by_text.keys():
            raise table.error(row, f"the grid has no node {key!r}")
    return [tuple(by_text[key] for key in pair) for pair in pairs]


def _key(cell: str) -> str:
    """Spreadsheets turn the id 7 into 7.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)


def as_labels(ids: list[str]) -> list[Hashable]:
    """Integers if every id is written as one, so that '007' stays text."""
    return [int(key) for key in ids] if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", key) for key in ids) else list(ids)


def _assume_columns(table: Table, roles: tuple[str, ...], known: set[str] | None = None) -> None:
    """Give a table without a recognised header the columns `roles`."""
    if table.header is not None:
        return
    first, others = table.rows[0].cells, table.rows[1:]
    numeric = [all(is_number(row.cells[i]) for row in others if i < len(row.cells)) for i in range(len(first))]
    looks_named = bool(others) and any(rest and not is_number(cell) for rest, cell in zip(numeric, first, strict=True))
    unknown = known is not None and not known.intersection(map(_key, first[:2]))
    if len(first) > len(roles) or ((looks_named or unknown) and len(first) > 2):
        raise table.error(0, f"cannot tell what the columns {first} hold; add a header with {', '.join(roles)}")
    if len(first) < 2:
        raise table.error(0, f"expected the columns {', '.join(roles[:2])}, found only {first}")
    if (looks_named or unknown) and not any(map(is_number, first)):
        table.notes.append(Note(f"{table.path.name}: took {first} as the header for {', '.join(roles[:2])}"))
        table.header = table.rows.pop(0).cells
    table.columns = {role: index for index, role in enumerate(roles[: len(first)])}


def network_from_tables(format: str, lines: Table, nodes: Table | None, repeated: str | None) -> Network:
    if nodes is not None:
        _assume_columns(nodes, ("id", "power"))
    _assume_columns(lines, ("source", "target", "weight"), set(map(_key, nodes.cells("id"))) if nodes else None)
    ends = [list(map(_key, lines.cells(role))) for role in ("source", "target")]
    if nodes is None:
        if not lines.rows:
            raise ReadError(f"{lines.path} lists no lines")
        ids = list(dict.fromkeys(key for pair in zip(*ends, strict=True) for key in pair))
        ids = sorted(ids, key=int) if isinstance(as_labels(ids)[0], int) else ids
    else:
        ids = _node_ids(nodes, {*ends[0], *ends[1]})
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
    _read_lines(network, lines, repeated)
    if nodes is not None:
        _read_nodes(network, nodes)
    return network


def _is_saved(table: Table) -> bool:
    if "version" not in table.columns or not table.rows:
        return False
    if (version := table.numbers("version", blank=1).max()) > FORMAT_VERSION:
        raise ReadError(f"{table.path} has format version {version:g}; upgrade kuragrid to read it")
    return True


def _node_ids(nodes: Table, used: set[str]) -> list[str]:
    if not nodes.rows:
        raise ReadError(f"{nodes.path} lists no nodes")
    if "name" in nodes.columns and used.isdisjoint(map(_key, nodes.cells("id"))) and used:
        nodes.columns["id"] = nodes.columns.pop("name")  # the lines refer to the names
    ids = list(map(_key, nodes.cells("id")))
    seen: dict[str, int] = {}
    for row, key in enumerate(ids):
        if seen.setdefault(key, row) != row:
            raise nodes.error(row, f"node {key!r} is already listed on line {nodes.rows[seen[key]].line}")
    return ids


def _positive(table: Table, role: str, live: np.ndarray | bool = True, *, or_zero: bool = False) -> np.ndarray:
    values = table.numbers(role)
    for row in np.flatnonzero(((values < 0) if or_zero else (values <= 0)) & live):
        raise table.error(row, f"the {role} must be {'non-negative' if or_zero else 'positive'}, got {values[row]:g}")
    return values


def _read_lines(network: Network, lines: Table, repeated: str | None) -> None:
    live = np.ones(len(lines.rows), bool)
    if "status" in lines.columns:
        for row, cell in enumerate(lines.cells("status")):
            if _key(cell).lower() not in _STATUS:
                raise lines.error(row, f"the status {cell!r} is not one of {', '.join(_STATUS)}")
            live[row] = _STATUS[_key(cell).lower()]
        if not live.all():
            network.note(f"dropped {counted((~live).sum(), 'line')} out of service", routine=True)
    role = next((role for role in ("weight", "reactance", "capacity") if role in lines.columns), None)
    for other in {"weight", "reactance", "capacity", *(["tap"] if role != "reactance" else [])} - {role}:
        lines.columns.pop(other, None)
    if role == "reactance":
        tap = lines.numbers("tap", blank=1) if "tap" in lines.columns else 1.0
        with np.errstate(divide="ignore"):
            network.weights = 1 / (lines.numbers(role) * np.where(tap == 0, 1, tap))
        network.note("weights are 1 / reactance", routine=True)
    elif role is not None:
        network.weights = _positive(lines, role, live)
    if lines.unused:
        consequence = "" if role else "; every line has weight 1"
        network.note(f"{lines.path.name}: ignored the columns {some(lines.unused)}{consequence}", routine=bool(role))
    live[live] = single_listing(
        network, np.flatnonzero(live), repeated, lambda row: f"{lines.path}, line {lines.rows[row].line}"
    )
    network.edges, network.weights = network.edges[live], network.weights[live]


def single_listing(network: Network, rows: np.ndarray, repeated: str | None, place: Callable[[int], str]) -> np.ndarray:
    """Which of `rows` to keep, so that a line listed in both directions counts once."""
    if repeated == "sum":
        return np.ones(len(rows), bool)
    listed = defaultdict(list)
    for row, pair in zip(rows.tolist(), network.edges[rows].tolist(), strict=True):
        listed[tuple(pair)].append(row)
    mirrored = [pair for pair in listed if pair[::-1] in listed]
    dropped = []
    for pair, same in listed.items():
        opposite = listed.get(pair[::-1], [])
        if opposite and opposite[0] < same[0]:
            agree = sorted(network.weights[same]) == sorted(network.weights[opposite])
            if not agree or (repeated is None and len(mirrored) < len(listed)):
                names = " and ".join(repr(network.labels[node]) for node in pair)
                how = "but other lines are not" if agree else "with different weights"
                merge = ", or repeated='merge' if it is one line" if agree else ""
                raise ReadError(
                    f"{place(same[0])}: the line between {names} is listed in both directions, {how}; "
                    f"pass repeated='sum' if these are parallel circuits{merge}"
                )
            dropped += same
        elif len(same) > 1 and repeated == "merge":
            if np.ptp(network.weights[same]):
                raise ReadError(f"{place(same[1])}: cannot merge repeats of a line whose weights differ")
            dropped += same[1:]
    if dropped:
        network.note(f"counted once {counted(len(dropped), 'line')} listed twice", routine=True)
    return ~np.isin(rows, dropped)


def _read_nodes(network: Network, nodes: Table) -> None:
    has = nodes.columns.keys()
    if "power" in has:
        network.set_net_power(nodes.numbers("power"))
    elif {"generation", "load"} <= has:
        network.generation, network.load = (nodes.numbers(role, blank=0) for role in ("generation", "load"))
    if "inertia" in has:
        network.inertia = _positive(nodes, "inertia")
    if "damping" in has:
        network.damping = _positive(nodes, "damping", or_zero=True)
    for axes in (("x", "y"), ("longitude", "latitude")):
        if set(axes) <= has:
            network.positions = np.stack([nodes.numbers(axis, blank=np.nan) for axis in axes], axis=1)
            network.geographic = axes[0] == "longitude"
    if "exact label" in has:
        for row, (key, exact) in enumerate(
            zip(nodes.cells("id"), nodes.cells("exact label", required=False), strict=True)
        ):
            try:
                network.labels[row] = label_from_json(exact)[0] if exact else as_labels([key])[0]  # type: ignore[index]
            except (ValueError, LookupError, TypeError):
                raise nodes.error(row, f"label_json {exact!r} is not a JSON list of one label") from None
    if nodes.unused:
        network.note(f"{nodes.path.name}: ignored the columns {some(nodes.unused)}", routine=True)
