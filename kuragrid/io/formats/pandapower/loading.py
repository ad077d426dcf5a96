"""Hand a JSON file to pandapower, without letting the file run code."""

import json
import re
from pathlib import Path
from typing import Any, TypeAlias

from ...network import ReadError
from ...text import read_text

Net: TypeAlias = Any  # a `pandapower.pandapowerNet`; the package is optional
MOST_ITERATIONS = 30  # of its power flow, whose default of 10 is too few for heavily loaded cases

# pandapower's loader imports whatever module a file names, so it only gets to see these.
_PLAIN_CLASSES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series)"
    r"|numpy:(array|bool_?|(u?int|float)\d+)"
    r"|builtins:(tuple|set|frozenset)"
    r"|pandapower\.control\.util\.characteristic:(Log)?(Spline)?Characteristic"
)
_IDLE_IN_POWER_FLOW = re.compile(r"controller|output_writer|protection|\w+_geodata")


def load_safely(path: Path, encoding: str | None, text: str | None = None) -> Net:
    import pandapower

    document = json.loads(text or read_text(path, encoding, notes=[]))
    tables = document["_object"]
    if isinstance(tables, str):
        tables = json.loads(tables)
    document["_object"] = {name: table for name, table in tables.items() if not _IDLE_IN_POWER_FLOW.fullmatch(name)}
    try:
        _check_plain(document)
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except (UserWarning, ValueError) as error:
        raise ReadError(
            f"{path.name} was not loaded: {error}; if you trust it, load it with pandapower and pass the network"
        ) from error


def _check_plain(value: object) -> None:
    if isinstance(value, list):
        for member in value:
            _check_plain(member)
    if not isinstance(value, dict):
        return
    if "_module" in value:
        name = f"{value['_module']}:{value.get('_class')}"
        if not _PLAIN_CLASSES.fullmatch(name):
            raise ValueError(f"it holds a {name!r}, and loading that could run code")
        if isinstance(value.get("_object"), str) and value["_module"] != "numpy":
            _check_plain(json.loads(value["_object"]))  # tables are JSON again, and their cells can be objects
    for member in value.values():
        _check_plain(member)
