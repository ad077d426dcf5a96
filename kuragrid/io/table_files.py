"""Read tables, from text or a workbook, as a line list or an adjacency matrix with its nodes."""

from pathlib import Path

from .graphs import matrices
from .network import Network, Note
from .request import Request
from .tables import excel
from .tables.line_list import LINE_COLUMNS, network_from_tables, node_table_beside
from .tables.nodes import NODE_COLUMNS, attach_nodes
from .tables.table import Row, Table, TableOptions, read_table, split_text, table_from_rows
from .text import check_size


def parse_text_table(path: Path, text: str, request: Request) -> Network:
    return parse_rows(path, *split_text(path, text), request)


def parse_sheets(path: Path, sheets: dict[str, list[Row]], request: Request) -> Network:
    rows = excel.pick(path, sheets, excel.LINE_SHEETS, request.table.sheet)
    own_nodes = [rows for title, rows in sheets.items() if title.strip().lower() in excel.NODE_SHEETS]
    return parse_rows(path, rows, None, request, _sheet_table(path, own_nodes[0], request.table) if own_nodes else None)


def parse_rows(
    path: Path, rows: list[Row], delimiter: str | None, request: Request, nodes: Table | None = None
) -> Network:
    if request.format != "lines" and (
        network := matrices.from_rows(path, rows, request.table, delimiter, request.format == "adjacency")
    ):
        if nodes is not None and request.nodes is None:
            attach_nodes(network, nodes)
        return network
    lines = table_from_rows(path, rows, LINE_COLUMNS, ("source", "target"))
    lines.delimiter, lines.decimal = delimiter, request.table.decimal
    if request.nodes is not None:
        nodes = node_table(request.nodes, request.table)
    elif nodes is None and (beside := node_table_beside(path)).is_file():
        nodes = node_table(beside, request.table)
        lines.notes.append(Note(f"took the nodes from {beside.name}", routine=True))
    return network_from_tables("line list", lines, nodes, request.repeated, request.table)


def _sheet_table(path: Path, rows: list[Row], options: TableOptions) -> Table:
    table = table_from_rows(path, rows, NODE_COLUMNS, ("id",))
    table.decimal = options.decimal
    return table


def node_table(path: Path, options: TableOptions) -> Table:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        check_size(path)
        return _sheet_table(path, excel.pick(path, excel.read_sheets(path), excel.NODE_SHEETS), options)
    return read_table(path, NODE_COLUMNS, ("id",), options)
