"""Save a grid as one GraphML file."""

import math
from pathlib import Path

import networkx as nx

from ....grid import Grid
from ....grid.networkx_bridge import angle_attributes, circuits_as_text, physical_constants
from ....support.files import atomic
from ...saved_case import case_as_text
from ...tables.line_list import FORMAT_VERSION
from ...tables.saved_nodes import node_columns


def save_graphml(grid: Grid, path: Path) -> None:
    graph = nx.Graph(kuragrid_format=FORMAT_VERSION, **physical_constants(grid))
    if grid.case is not None:
        graph.graph["kuragrid_case"] = case_as_text(grid)

    columns = node_columns(grid, always_exact=True)
    ids = columns.pop("id")
    for node, id in enumerate(ids):
        attributes = {name: column[node] for name, column in columns.items()}
        if grid.voltage is not None and not math.isnan(grid.voltage[node]):
            attributes["voltage"] = float(grid.voltage[node])
        graph.add_node(id, **attributes)

    circuits = circuits_as_text(grid)
    angles = angle_attributes(grid)
    for line, (source, target) in enumerate(grid.edges.tolist()):
        # networkx keeps neither the order of the edges nor their direction.
        attributes = {"weight": float(grid.weights[line]), "line_index": line, "line_start": source}
        attributes |= angles[line]
        if circuits:
            attributes["circuits"] = circuits[line]
        graph.add_edge(ids[source], ids[target], **attributes)

    with atomic(path) as scratch:
        nx.write_graphml_xml(graph, scratch)
