"""Lines that a file lists more than once."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..network import Network, ReadError, counted


def single_listing(
    network: Network, rows: np.ndarray, repeated: str | None, place: Callable[[int], str], ids: Sequence[str] = ()
) -> np.ndarray:
    """Which of `rows` to keep, so that a line listed in both directions counts once, unless `ids` tell two apart."""
    if repeated == "sum":
        return np.ones(len(rows), bool)
    ids = ids if ids and repeated is None and all(ids[row] for row in rows) else [""] * len(network.edges)
    # The id stands in the middle, so that a reversed key is the same circuit from its other end.
    listed = defaultdict(list)
    for row, (start, end) in zip(rows.tolist(), network.edges[rows].tolist(), strict=True):
        listed[start, ids[row], end].append(row)
    mirrored = [pair for pair in listed if pair[::-1] in listed]
    pairs = {pair[::2] for pair in listed}
    if pairs and not mirrored and all(pair[::-1] in pairs for pair in pairs):
        network.note(
            "every line is listed from both ends under different ids, so each is two circuits; "
            "repeated='merge' counts it once"
        )
    lag, shift = network.angles()

    def values(rows: list[int], direction: int = 1) -> list[tuple[float, float, float]]:
        return sorted(zip(network.weights[rows], lag[rows], direction * shift[rows], strict=True))

    compared = "weights" if network.lag is None and network.shift is None else "weights, lags or shifts"
    dropped = []
    for pair, same in listed.items():
        opposite = listed.get(pair[::-1], [])
        if opposite and opposite[0] < same[0]:
            agree = values(same) == values(opposite, -1)
            if not agree or (repeated is None and len(mirrored) < len(listed)):
                names = " and ".join(repr(network.labels[node]) for node in pair[::2])
                how = "but other lines are not" if agree else f"with different {compared}"
                merge = ", or repeated='merge' if it is one line" if agree else ""
                raise ReadError(
                    f"{place(same[0])}: the line between {names} is listed in both directions, {how}; "
                    f"pass repeated='sum' if these are parallel circuits{merge}"
                )
            dropped += same
        elif len(same) > 1 and repeated == "merge":
            if len(set(values(same))) > 1:
                raise ReadError(f"{place(same[1])}: cannot merge repeats of a line whose {compared} differ")
            dropped += same[1:]
    if dropped:
        network.note(f"counted once {counted(len(dropped), 'line')} listed twice", routine=True)
    return ~np.isin(rows, dropped)
