"""Give a saved grid its circuits back. Its lines may have been edited since, and then the lines are right."""

from collections.abc import Sequence

import numpy as np

from .network import Circuit, Network, counted, some

_ROUNDING = 1e-6  # a spreadsheet saves fewer digits


def restore_circuits(
    network: Network, circuits: Sequence[Circuit], lines: Sequence[int], weights: Sequence[float], source: str
) -> None:
    """`lines` holds each circuit's edge, or -1 if that is gone. `source` names the circuits' place for a message."""
    line = np.array(lines, int)
    weight = np.array(weights, float)
    present = line >= 0
    totals = np.bincount(line[present], weight[present], len(network.edges))
    edited = np.flatnonzero(~np.isclose(totals, network.weights, rtol=_ROUNDING, atol=0))
    names = [" – ".join(str(network.labels[node]) for node in ends) for ends in network.edges[edited]]
    if not present.all():
        network.note(f"dropped {counted((~present).sum(), 'circuit')} of {source} whose line is no longer listed")
    if names:
        network.note(
            f"{source} no longer fits {counted(len(names), 'line')} ({some(names)}); "
            "each was taken as one circuit of the listed weight, with no rating or length"
        )
    kinds = {edge: circuit.kind for edge, circuit in zip(lines, circuits, strict=True)}
    stand_ins = [
        Circuit(name, kinds.get(edge) or _kind_by_voltage(network, edge))
        for edge, name in zip(edited.tolist(), names, strict=True)
    ]
    kept = np.flatnonzero(present & ~np.isin(line, edited))
    network.set_circuits(
        [*(circuits[row] for row in kept.tolist()), *stand_ins],
        np.r_[line[kept], edited],
        np.r_[weight[kept], network.weights[edited]],
    )


def _kind_by_voltage(network: Network, edge: int) -> str:
    return "transformer" if network.voltage is not None and np.ptp(network.voltage[network.edges[edge]]) > 0 else "line"
