"""The members of a pandapower network as plain data, from JSON or from a live network."""

import json
from typing import Any, NamedTuple

from ...network import ReadError
from . import columns
from .loading import Net

MAX_DEPTH = 100
_MOST_DIGITS = 18  # of an integer that NumPy can hold


class Frame(NamedTuple):
    """A table in pandas's "split" layout. Nothing in it is checked yet."""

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


def json_members(text: str) -> dict[str, Any]:
    """The network's settings, and a `Frame` for each table."""
    document = load_json(text, "the JSON")
    content = _wrapped_object(document, "the network")
    if not isinstance(content, dict) or document.get("_class", "pandapowerNet") != "pandapowerNet":
        raise ReadError("the JSON must be one pandapower network, with its tables under '_object'")
    _check_depth(content)
    return {name: _member(name, value) for name, value in content.items()}


def live_members(net: Net) -> dict[str, Any]:
    members = {}
    for name, value in net.items():
        if not name.startswith("_"):
            members[name] = live_frame(value) if hasattr(value, "columns") else value
    return members


def live_frame(table: Any) -> Frame:
    """From a data frame, with None in its empty cells."""
    cells = table.astype(object).where(table.notna(), None)
    split = cells.to_dict("split")
    return Frame(split["columns"], split["index"], split["data"])


def _integer(digits: str) -> float:
    return int(digits) if len(digits) <= _MOST_DIGITS else float(digits)


def _without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in members:
        differs = key in content and content[key] != value
        if differs and (key in columns.USED or key in columns.SETTINGS):
            raise ReadError(f"the key {key!r} is there twice, with different values")
        content[key] = value
    return content


def _check_depth(content: dict[str, Any]) -> None:
    """Level by level, since recursion is what a deep file would overflow."""
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH):
        deeper = []
        for container in level:
            members = container.values() if isinstance(container, dict) else container
            deeper += [member for member in members if isinstance(member, dict | list)]
        level = deeper
    if level:
        raise ReadError(f"the JSON is nested more than {MAX_DEPTH} levels deep")


def _wrapped_object(wrapper: object, what: str) -> Any:
    """pandapower saves an object under the key "_object", often as a text that is JSON again."""
    inner = wrapper.get("_object") if isinstance(wrapper, dict) else None
    return load_json(inner, what) if isinstance(inner, str) else inner


def _member(name: str, value: object) -> Any:
    wrapper = value if isinstance(value, dict) else {}
    if name in columns.SETTINGS and "_object" in wrapper:  # a NumPy number or truth value
        inner = wrapper["_object"]
        return load_json(inner.lower(), name) if isinstance(inner, str) else inner
    is_split_frame = wrapper.get("_class") == "DataFrame" and wrapper.get("orient") == "split"
    if name not in columns.USED and not is_split_frame:
        return value
    table = _wrapped_object(wrapper, f"the table {name}")
    if isinstance(table, dict):
        if wrapper.get("orient") == "columns":
            return _from_columns(name, table)
        if all(isinstance(table.get(part), list) for part in ("columns", "index", "data")):
            return Frame(table["columns"], table["index"], table["data"])
    raise ReadError(f"the table {name} must have the lists 'columns', 'index' and 'data'")


def _from_columns(name: str, table: dict[str, Any]) -> Frame:
    if not all(isinstance(column, dict) for column in table.values()):
        raise ReadError(f"each column of the table {name} must map row numbers to values")
    texts = list(dict.fromkeys(key for column in table.values() for key in column))
    data = [[column.get(text) for column in table.values()] for text in texts]
    keys = [int(text) if text.isdecimal() else text for text in texts]
    return Frame(list(table), keys, data)
