"""Tell a map in degrees from a drawing. Files seldom say which they hold, and a drawing can lie within ±90 too."""

import numpy as np

from ...grid import graphs
from ...grid.geometry import distance
from ..network import Network, counted

_DEGREE_LIMITS = (180, 90)
# A line's length over the distance between its ends. Routes wind, and a substation's position is rough.
_USUAL_DETOUR = (0.8, 2.5)
_POSSIBLE_DETOUR = (0.2, 10.0)
_MOST = 0.7  # the share of lines that must fit
# Without lengths, reactances are the evidence. They say less, so many lines must agree.
_USUAL_OHMS_PER_KM = (0.1, 0.8)
_FEWEST_REACTANCES = 20
_LEAST_CORRELATION = 0.7


def settle_coordinates(network: Network) -> None:
    """Decide `network.geographic` where the format leaves it open, and note the evidence."""
    if network.positions is None or network.degrees_are == "stated":
        return
    network.geographic, reason = _judge(network, network.positions)
    if reason:
        meaning = "longitude and latitude" if network.geographic else "a plane, not a map in degrees"
        network.note(f"took the coordinates as {meaning}: {reason}", routine=True)


def _judge(network: Network, positions: np.ndarray) -> tuple[bool, str]:
    expected = network.degrees_are == "usual"
    if (np.nan_to_num(np.abs(positions)) > _DEGREE_LIMITS).any():
        return False, "they lie beyond ±180 and ±90" if expected or network.is_case else ""
    if network.circuits is None:
        return expected, ""
    circuits = network.circuits
    ends = network.edges[circuits["line"]]
    apart = distance(positions[ends[:, 0]], positions[ends[:, 1]], geographic=True)
    usable = (circuits["kind"] == "line") & (apart > 0)
    measured = usable & (circuits["length"] > 0)
    if measured.any():
        detours = circuits["length"][measured] / apart[measured]
        evidence = f"read as degrees, a typical line is {np.median(detours):.3g} times as long as its ends are apart"
        if expected:
            return (True, "") if _within(np.median(detours), _POSSIBLE_DETOUR) else (False, evidence)
        if not np.nan_to_num(positions % 1).any():
            return False, "they are all whole numbers"
        return bool(_within(detours, _USUAL_DETOUR).mean() >= _MOST), evidence
    if expected:
        return True, ""
    if network.voltage is not None and network.base_power is not None:
        ohms = network.voltage[ends[:, 0]] ** 2 / network.base_power * circuits["parallel"] / circuits["weight"]
        known = usable & (ohms > 0)
        if _grow_with_distance(ohms[known], apart[known]):
            return True, "the lines' reactances fit the distances"
    return False, "no line length or reactance shows them to be degrees"


def _grow_with_distance(ohms: np.ndarray, kilometres: np.ndarray) -> bool:
    if len(ohms) < _FEWEST_REACTANCES or not (np.ptp(np.log(ohms)) and np.ptp(np.log(kilometres))):
        return False
    correlation = np.corrcoef(np.log(ohms), np.log(kilometres))[0, 1]
    return bool(correlation >= _LEAST_CORRELATION and _within(np.median(ohms / kilometres), _USUAL_OHMS_PER_KM))


def _within(values: np.ndarray | np.floating, limits: tuple[float, float]) -> np.ndarray:
    return np.asarray((limits[0] <= values) & (values <= limits[1]))


def place_between_neighbours(network: Network) -> None:
    """Give the nodes without coordinates the mean of their neighbours', if most nodes have their own."""
    if network.positions is None:
        return
    unplaced = np.isnan(network.positions).any(axis=1)
    count = unplaced.sum()
    if not count:
        return
    positions = np.where(unplaced[:, None], 0, network.positions)
    links = graphs.adjacency(network.edges, len(unplaced))
    are_few = 2 * count < len(unplaced)
    while are_few and unplaced.any():
        placed_neighbours = links @ (~unplaced).astype(float)
        reached = unplaced & (placed_neighbours > 0)
        if not reached.any():
            break
        positions[reached] = (links @ positions)[reached] / placed_neighbours[reached, None]
        unplaced = unplaced & ~reached
    network.positions = None if unplaced.any() else positions
    outcome = "so all coordinates were dropped" if unplaced.any() else "and were put at the mean of their neighbours"
    network.note(f"{counted(count, 'node')} had no coordinates, {outcome}")
