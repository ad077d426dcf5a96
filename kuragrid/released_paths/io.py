"""Moved modules of the readers and writers, and the modules that hold their names now."""

MOVED = {
    "datasets": ["io.datasets"],
    "io.case_builder": ["io.cases.builder"],
    "io.excel": ["io.tables.excel"],
    "io.graph_files": ["io.graphs.graph_files"],
    "io.line_list": ["io.tables.line_list", "io.tables.repeats"],
    "io.matpower_code": ["io.cases.matpower_code"],
    "io.matrices": ["io.graphs.matrices", "io.graphs.typed_matrix"],
    "io.nodes": ["io.tables.nodes", "io.tables.roles"],
    "io.pandapower_case": ["io.cases.pandapower_case"],
    "io.pypsa_case": ["io.cases.pypsa_case"],
    "io.table": ["io.tables.table", "io.tables.dialect", "io.tables.headers", "io.tables.node_names"],
}
