"""Power-flow cases, parsed by powerio."""

from pathlib import Path
from typing import Any

import numpy as np

from .network import Network, ReadError, counted
from .text import check_size


def read_case(path: Path) -> Network:
    import powerio

    check_size(path)
    try:
        case: Any = powerio.parse(str(path)).value
    except Exception as error:
        raise ReadError(f"{path}: {error}") from error
    buses = case.buses
    index = {bus["id"]: position for position, bus in enumerate(buses)}

    def total(elements: list[dict[str, Any]], quantity: str) -> np.ndarray:
        live = [element for element in elements if element["in_service"]]
        at = np.array([index[element["bus"]] for element in live], int)
        return np.bincount(at, [element[quantity] for element in live], len(buses)) / case.base_mva

    branches = [branch for branch in case.branches if branch["in_service"]]
    edges = np.array([(index[branch["from_id"]], index[branch["to_id"]]) for branch in branches], int).reshape(-1, 2)
    with np.errstate(divide="ignore"):
        weights = 1 / np.array([branch["x"] * (branch["tap"] or 1.0) for branch in branches])
    network = Network("MATPOWER", list(index), edges, weights, is_case=True)
    network.generation, network.capacity = total(case.generators, "pg"), total(case.generators, "pmax")
    network.load = total(case.loads, "p") + total(case.shunts, "g")
    network.slack = np.array([bus["kind"] == "REF" for bus in buses])
    if dropped := case.n_branches - len(branches):
        network.note(f"dropped {counted(dropped, 'branch')} out of service", routine=True)
    if shifters := sum(branch["shift"] != 0 for branch in branches):
        network.note(f"kept {counted(shifters, 'phase shifter')} as plain lines, without their shift")
    return network
