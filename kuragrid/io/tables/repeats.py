"""Lines that a file lists more than once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..network import Network, ReadError, counted


class _Listing(NamedTuple):
    """A circuit as seen from one of its ends."""

    start: int
    end: int
    id: str

    def mirrored(self) -> "_Listing":
        return _Listing(self.end, self.start, self.id)


def single_listing(
    network: Network, rows: np.ndarray, repeated: str | None, place: Callable[[int], str], ids: Sequence[str] = ()
) -> np.ndarray:
    """Which of `rows` to keep, so that a line listed in both directions counts once, unless `ids` tell two apart."""
    if repeated == "sum":
        return np.ones(len(rows), bool)
    has_ids = bool(ids) and repeated is None and all(ids[row] for row in rows)
    rows_of: dict[_Listing, list[int]] = defaultdict(list)
    for row, (start, end) in zip(rows.tolist(), network.edges[rows].tolist(), strict=True):
        rows_of[_Listing(start, end, ids[row] if has_ids else "")].append(row)

    n_mirrored = sum(listing.mirrored() in rows_of for listing in rows_of)
    pairs = {(listing.start, listing.end) for listing in rows_of}
    if pairs and not n_mirrored and all((end, start) in pairs for start, end in pairs):
        network.note(
            "every line is listed from both ends under different ids, so each is two circuits; "
            "repeated='merge' counts it once"
        )
    # A file that mirrors only some lines may mean those as parallel circuits.
    mirrors_are_doubtful = repeated is None and n_mirrored < len(rows_of)
    lag, shift = network.angles()

    def values(rows: list[int], *, direction: int = 1) -> list[tuple[float, float, float]]:
        return sorted(zip(network.weights[rows], lag[rows], direction * shift[rows], strict=True))

    compared = "weights" if network.lag is None and network.shift is None else "weights, lags or shifts"
    dropped = []
    for listing, same in rows_of.items():
        opposite = rows_of.get(listing.mirrored(), [])
        is_second_direction = bool(opposite) and opposite[0] < same[0]
        if is_second_direction:
            agree = values(same) == values(opposite, direction=-1)
            if not agree or mirrors_are_doubtful:
                names = f"{network.labels[listing.start]!r} and {network.labels[listing.end]!r}"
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
