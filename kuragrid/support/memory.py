"""Refuse at once what cannot fit in memory."""

import os
from functools import cache
from pathlib import Path

_GROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")  # that of a container


@cache
def installed_bytes() -> float:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # the system does not say, so nothing is refused
        return float("inf")
    if not os.access(_GROUP_LIMIT, os.R_OK):
        return physical
    limit = _GROUP_LIMIT.read_text().strip()  # "max" where there is none
    return min(physical, int(limit)) if limit.isdigit() else physical


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > installed_bytes():
        raise MemoryError(
            f"{what} would take {needed_bytes / 1e9:,.1f} GB, but there are {installed_bytes() / 1e9:,.1f} GB; {remedy}"
        )
