"""A pandapower network's tables as plain data, with checked values and an account of every table and column."""

import json
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...import_log import ImportLog
from ...network import ReadError
from ...values import given
from ..rows import Row, check_unique
from . import columns as columns

MAX_DEPTH = 100
_MOST_DIGITS = 18  # of an integer that NumPy can hold


class Frame(NamedTuple):
    columns: list[Any]
    keys: list[Any]
    data: list[list[Any]]


def load_json(text: str, what: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except RecursionError:
        raise ReadError(f"{what} is nested more than {MAX_DEPTH} levels deep") from None
    except ReadError:
        raise
    except ValueError as error:
        raise ReadError(f"{what} is incomplete or damaged: {error}") from None


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MOST_DIGITS else float(digits)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in members:
        if key in content and key in (*columns.USED, *columns.SETTINGS) and content[key] != value:
            raise ReadError(f"the key {key!r} is there twice, with different values")
        content[key] = value
    return content


def _check_depth(content: Any) -> None:
    level = [content]
    for _ in range(MAX_DEPTH):
        members = (each.values() if isinstance(each, dict) else each for each in level)
        level = [member for each in members for member in each if isinstance(member, dict | list)]
    if level:
        raise ReadError(f"the JSON is nested more than {MAX_DEPTH} levels deep")


def json_members(text: str) -> dict[str, Any]:
    """The network's settings, and a `Frame` for each table."""
    document = load_json(text, "the JSON")
    content = document.get("_object") if isinstance(document, dict) else None
    content = load_json(content, "the network") if isinstance(content, str) else content
    if not isinstance(content, dict) or document.get("_class", "pandapowerNet") != "pandapowerNet":
        raise ReadError("the JSON must be one pandapower network, with its tables under '_object'")
    _check_depth(content)
    return {name: _member(name, value) for name, value in content.items()}


def _member(name: str, value: Any) -> Any:
    wrapper = value if isinstance(value, dict) else {}
    if name in columns.SETTINGS and "_object" in wrapper:  # a NumPy number or truth value
        inner = wrapper["_object"]
        return load_json(inner.lower(), name) if isinstance(inner, str) else inner
    if name not in columns.USED and (wrapper.get("_class") != "DataFrame" or wrapper.get("orient") != "split"):
        return value
    table = wrapper.get("_object")
    table = load_json(table, f"the table {name}") if isinstance(table, str) else table
    if wrapper.get("orient") == "columns" and isinstance(table, dict):
        return _from_columns(name, table)
    parts = [table.get(part) for part in ("columns", "index", "data")] if isinstance(table, dict) else [None]
    if not all(isinstance(part, list) for part in parts):
        raise ReadError(f"the table {name} must have the lists 'columns', 'index' and 'data'")
    return Frame(*parts)  # type: ignore[arg-type]


def _from_columns(name: str, table: dict[str, Any]) -> Frame:
    if not all(isinstance(column, dict) for column in table.values()):
        raise ReadError(f"each column of the table {name} must map row numbers to values")
    keys = list(dict.fromkeys(key for column in table.values() for key in column))
    data = [[column.get(key) for column in table.values()] for key in keys]
    return Frame(list(table), [int(key) if key.isdecimal() else key for key in keys], data)


def live_members(net: Any) -> dict[str, Any]:
    def frame(table: Any) -> Frame:
        cells = table.astype(object).where(table.notna(), None).to_dict("split")
        return Frame(cells["columns"], cells["index"], cells["data"])

    return {name: frame(value) if hasattr(value, "columns") else value for name, value in net.items() if name[0] != "_"}


class Tables:
    def __init__(self, members: Mapping[str, Any], log: ImportLog) -> None:
        frames = {name: value for name, value in members.items() if isinstance(value, Frame) and value.data}
        settings = [name for name, value in members.items() if not isinstance(value, Frame) and _is_filled(value)]
        irrelevant = list(filter(columns.is_irrelevant_table, members))
        log.account("table", frames, used=columns.USED, irrelevant=irrelevant)
        log.account("attribute", settings, used=columns.SETTINGS, irrelevant=irrelevant)
        self._rows = {name: _rows(name, frame, log) for name, frame in frames.items() if name in columns.USED}
        self.settings = Row("net", "the network", {name: members[name] for name in columns.SETTINGS if name in members})
        for name in self.settings.keys() & {"sn_mva", "f_hz"}:
            _check_type(self.settings, name)
        self.kilovolts = {bus.key: bus["vn_kv"] for bus in self["bus"]}
        self._results = {name: {row.key: row for row in self[name]} for name in self._rows if name.startswith("res_")}

    def __getitem__(self, table: str) -> list[Row]:
        return self._rows.get(table, [])

    def result(self, table: str, row: Row, column: str) -> float | None:
        """What the last power flow found for this element, if there was one."""
        return self._results.get(f"res_{table}", {}).get(row.key, Row(None, "")).get(column)

    def voltage(self, row: Row, end: str = "bus") -> float:
        kilovolts = self.kilovolts[row.bus(end, self.kilovolts)]
        if not 0 < kilovolts < np.inf:
            raise row.error(f"its bus {row[end]} must have a positive vn_kv, but has {kilovolts}")
        return kilovolts


def _is_filled(value: Any) -> bool:
    return bool(value) if isinstance(value, dict | list | str) else value is not None


def _rows(table: str, frame: Frame, log: ImportLog) -> list[Row]:
    names = list(map(str, frame.columns))
    used = columns.USED[table]
    if any(not isinstance(cells, list) or len(cells) != len(names) for cells in frame.data):
        raise ReadError(f"every row of the table {table} must have a value for each of its {len(names)} columns")
    if len(frame.keys) != len(frame.data) or not all(isinstance(key, numbers.Real | str) for key in frame.keys):
        raise ReadError(f"the table {table} must have one index number for each of its {len(frame.data)} rows")
    for name in names:
        if name in used and names.count(name) > 1:
            raise ReadError(f"the table {table} has the column {name!r} twice")
        if re.sub(r"_kw$", "_mw", name) in used - set(names):
            raise ReadError(f"the table {table} has {name} in kW, as pandapower 1 did; save it with a later version")
    irrelevant = [name for name in names if columns.is_irrelevant_column(table, name)]
    log.account("column", names, used=used, irrelevant=irrelevant, within=table)
    places = [(name, index) for index, name in enumerate(names) if name in used]
    rows = [
        Row(key, f"{table} {key}", ((name, cells[index]) for name, index in places if given(cells[index])))
        for key, cells in zip(frame.keys, frame.data, strict=True)
    ]
    if not table.endswith("_characteristic_table"):  # these are looked up by their columns
        check_unique(rows)
    for name, _ in places:
        for row in {type(row[name]): row for row in rows if name in row}.values():  # one of each type
            _check_type(row, name)
    return rows


def _check_type(row: Row, name: str) -> None:
    value = row[name]
    if name in columns.ANY_TYPE:
        return
    if columns.TEXTS.fullmatch(name):
        if isinstance(value, list | dict):
            raise row.error(f"{name} must be a word, but is a {type(value).__name__}")
    elif not isinstance(value, numbers.Real | np.bool_):
        kind = "true or false" if columns.FLAGS.fullmatch(name) else "a number"
        shown = repr(value) if isinstance(value, str | None) else f"a {type(value).__name__}"
        raise row.error(f"{name} must be {kind}, but is {shown}; is it a number saved as text?")
