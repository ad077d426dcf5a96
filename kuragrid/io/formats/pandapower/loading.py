"""Hand a JSON file to pandapower, without letting the file run code."""

import json
import re
from pathlib import Path
from typing import Any

from ...network import ReadError
from ...text import read_text

# pandapower's loader imports whatever module a file names, so it only gets to see these.
_PLAIN_CLASSES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series)"
    r"|numpy:(array|bool_?|(u?int|float)\d+)"
    r"|builtins:(tuple|set|frozenset)"
    r"|pandapower\.control\.util\.characteristic:(Log)?(Spline)?Characteristic"
)
_IDLE_IN_POWER_FLOW = re.compile(r"controller|output_writer|protection|\w+_geodata")


def load_safely(path: Path, encoding: str | None, text: str | None = None) -> Any:
    import pandapower

    document = json.loads(text or read_text(path, encoding, []))
    tables = json.loads(document["_object"]) if isinstance(document["_object"], str) else document["_object"]
    document["_object"] = {name: table for name, table in tables.items() if not _IDLE_IN_POWER_FLOW.fullmatch(name)}
    try:
        _check_plain(document)
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except (UserWarning, ValueError) as error:
        raise ReadError(
            f"{path.name} was not loaded: {error}; if you trust it, load it with pandapower and pass the network"
        ) from error


def _check_plain(value: Any) -> None:
    if isinstance(value, dict) and "_module" in value:
        if not _PLAIN_CLASSES.fullmatch(name := f"{value['_module']}:{value.get('_class')}"):
            raise ValueError(f"it holds a {name!r}, and loading that could run code")
        if isinstance(value.get("_object"), str) and value["_module"] != "numpy":
            _check_plain(json.loads(value["_object"]))  # tables are JSON again, and their cells can be objects
    if isinstance(value, dict | list):
        for member in value.values() if isinstance(value, dict) else value:
            _check_plain(member)
