"""A graph as a file lists it, whatever the format."""

from dataclasses import dataclass, field
from typing import Any

from ...import_log import ImportLog

Attributes = dict[str, Any]
DEEPEST_NESTING = 50  # far more than any graph needs, and far less than overflows a recursive parser


@dataclass
class Listing:
    format: str
    ids: list[str]
    nodes: list[Attributes]
    edges: list[tuple[int, int, Attributes]]  # positions in `nodes`
    whole: Attributes  # the graph's own attributes
    is_directed: bool
    may_list_twice: bool  # whether an edge and its mirror image can be one line
    log: ImportLog = field(default_factory=ImportLog)
