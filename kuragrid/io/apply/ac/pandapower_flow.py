"""The AC power flow of a pandapower network, by pandapower."""

import copy
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...text import read_text
from ..tools import is_path
from .outcome import CannotSolveError, PowerFlow, Request

_MAX_ITERATIONS = 30
_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
# pandapower's loader imports whatever module a file names, so it only gets to see these.
_PLAIN_CLASSES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandas(\.core\.(frame|series))?:(DataFrame|Series)"
    r"|numpy:(array|bool_?|(u?int|float)\d+)"
    r"|builtins:(tuple|set|frozenset)"
    r"|pandapower\.control\.util\.characteristic:(Log)?(Spline)?Characteristic"
)
_IDLE_IN_POWER_FLOW = re.compile(r"controller|output_writer|protection|\w+_geodata")


def solve(case: Any, request: Request) -> PowerFlow:
    import pandapower

    net = _loaded(Path(case), request.encoding) if is_path(case) else copy.deepcopy(case)
    request.notes.append(
        f"pandapower {pandapower.__version__}, runpp without controllers; loading is its loading_percent"
    )
    for bus, megawatts in request.dispatch.items():
        pandapower.create_sgen(net, bus, megawatts)
    try:
        pandapower.runpp(net, max_iteration=_MAX_ITERATIONS, numba=False)  # compiling takes longer than one solution
    except pandapower.LoadflowNotConverged:
        return PowerFlow(False)
    except (UserWarning, ValueError, NotImplementedError, FloatingPointError) as error:
        raise CannotSolveError(f"pandapower refuses the case: {error}") from error
    limits = net.bus[net.bus["in_service"]].reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    buses = np.c_[net.res_bus["vm_pu"][limits.index], limits]
    results = [net[f"res_{name}"] for name in _BRANCH_TABLES]
    loadings = np.concatenate([np.array(result.get("loading_percent", []), float) / 100 for result in results])
    return PowerFlow.of(sum(result["pl_mw"].sum() for result in results), buses, loadings, request.notes)


def _loaded(path: Path, encoding: str | None) -> Any:
    import pandapower

    document = json.loads(read_text(path, encoding, []))
    tables = json.loads(document["_object"]) if isinstance(document["_object"], str) else document["_object"]
    document["_object"] = {name: table for name, table in tables.items() if not _IDLE_IN_POWER_FLOW.fullmatch(name)}
    try:
        _check_plain(document)
        return pandapower.from_json_string(json.dumps(document), convert=True)
    except (UserWarning, ValueError) as error:
        raise CannotSolveError(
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
