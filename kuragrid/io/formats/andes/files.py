"""The devices of an ANDES case, from a workbook or from JSON."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...network import ReadError
from ...tables.dialect import Row
from .devices import Device, Models

_COMMENT_MARK = "\0"  # how the reader of workbooks starts a row that is a comment


def is_workbook(sheets: Mapping[str, Sequence[Row]]) -> bool:
    columns = {name: set(rows[0].cells) for name, rows in sheets.items() if rows}
    return {"idx", "Vn"} <= columns.get("Bus", set()) and {"bus1", "bus2"} <= columns.get("Line", set())


def from_sheets(path: Path, sheets: Mapping[str, Sequence[Row]]) -> Models:
    models: dict[str, list[Device]] = {}
    for name, (header, *rows) in sheets.items():
        models[name] = []
        for row in rows:
            if not row.cells[0].startswith(_COMMENT_MARK):
                cells = {column.strip(): cell.strip() for column, cell in zip(header.cells, row.cells, strict=False)}
                models[name].append(Device(f"{path}, sheet {name}, row {row.line}", cells))
    return models


def is_document(document: object) -> bool:
    return isinstance(document, dict) and all(isinstance(document.get(name), list) for name in ("Bus", "Line"))


def from_document(path: Path, document: Mapping[str, object]) -> Models:
    models: dict[str, list[Device]] = {}
    for name, rows in document.items():
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise ReadError(f"{path}: {name} must be a list of devices, got {json.dumps(rows):.40}")
        models[name] = []
        for number, row in enumerate(rows, 1):
            cells = {column: str(value) for column, value in row.items() if value is not None and value == value}
            models[name].append(Device(f"{path}, {name} number {number}", cells))
    return models
