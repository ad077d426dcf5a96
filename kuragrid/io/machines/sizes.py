"""The rating of a generator whose file does not state a credible one."""

import math

from ..values import REFERENCE_MVA

# A generator's capacity in MW over its rating in MVA. Outside this range, the rating is not that machine's.
_LEAST_LOADING = 0.5
_MOST_LOADING = 1.1


def megawatts(per_unit: float, base_mva: float) -> float:
    """The file's own number again. The round trip spoils the 16th digit, which could tip a comparison with a limit."""
    product = per_unit * base_mva
    rounded = float(f"{product:.15g}")
    return rounded if rounded / base_mva == per_unit else product  # the file's number may have more digits


def machine_size(base_mva: float, rating: float, capacity: float, output: float) -> tuple[str, float]:
    """Where a generator's MVA comes from, and that size. Many cases just repeat the system base as every rating."""
    if math.isnan(capacity):
        return ("rating", rating) if output <= _MOST_LOADING * rating else ("output", output)
    is_placeholder = rating in (base_mva, REFERENCE_MVA)
    if not is_placeholder and _LEAST_LOADING <= max(capacity, output) / rating <= _MOST_LOADING:
        return "rating", rating
    return ("capacity", capacity) if capacity >= output else ("output", output)
