"""The AC power flow of a pandapower network, by pandapower."""

import copy
from pathlib import Path

import numpy as np

from ...editing.outcome import CannotSolveError, FlowRequest, PowerFlow
from ...network import ReadError
from ...values import is_path
from .loading import MOST_ITERATIONS, Net, load_safely

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")


def solve(case: Path | Net, request: FlowRequest) -> PowerFlow:
    import pandapower

    try:
        net = load_safely(Path(case), request.encoding) if is_path(case) else copy.deepcopy(case)
    except ReadError as error:
        raise CannotSolveError(str(error)) from error
    request.notes.append(
        f"pandapower {pandapower.__version__}, runpp without controllers; loading is its loading_percent"
    )
    for bus, megawatts in request.dispatch.items():
        pandapower.create_sgen(net, bus, megawatts)
    try:
        pandapower.runpp(net, max_iteration=MOST_ITERATIONS, numba=False)  # compiling takes longer than one solution
    except pandapower.LoadflowNotConverged:
        return PowerFlow(converged=False)
    except (UserWarning, ValueError, NotImplementedError, FloatingPointError) as error:
        raise CannotSolveError(f"pandapower refuses the case: {error}") from error
    return _summary(net, request.notes)


def _summary(net: Net, notes: list[str]) -> PowerFlow:
    live_buses = net.bus[net.bus["in_service"]]
    limits = live_buses.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    buses = np.c_[net.res_bus["vm_pu"][limits.index], limits]
    results = [net[f"res_{name}"] for name in _BRANCH_TABLES]
    loadings = np.concatenate([np.array(result.get("loading_percent", []), float) / 100 for result in results])
    losses = sum(result["pl_mw"].sum() for result in results)
    return PowerFlow.of(losses, buses, loadings, notes)
