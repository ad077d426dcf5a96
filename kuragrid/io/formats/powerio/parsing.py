"""Have powerio parse a file."""

import io
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from ...network import Note, ReadError
from ...options import Snapshot
from ...values import choose_snapshot
from ..signs import refuse_snapshot

_ABOUT_ELEMENTS = re.compile("UNSUPPORTED|UNMODEL|DROPPED|IGNORED|SKIPPED")  # among the codes of its diagnostics


class Parsed(NamedTuple):
    """A `powerio.BalancedNetwork`, and its full document, which alone has the names, coordinates and ids."""

    network: Any
    document: dict[str, Any]


def parse(path: Path, text: str | None, snapshot: Snapshot | None, notes: list[Note]) -> Parsed:
    """`text` is None for binary files and folders."""
    import powerio

    try:
        module = powerio.parse(str(path)) if text is None else powerio.parse(io.StringIO(text), name=path.name.lower())
    except Exception as error:
        raise ReadError(f"{path}: {error}") from error
    notes += [Note(f"powerio: {each.message}") for each in module.diagnostics if _ABOUT_ELEMENTS.search(each.code)]
    network: Any = module.value
    if isinstance(network, powerio.TimeSeries):
        labels = [point.label for point in network.time_points]
        network = network[choose_snapshot(labels, snapshot, notes)]
        module = powerio.PioModule.from_value(network)
    else:
        refuse_snapshot(path, snapshot)
    if not isinstance(network, powerio.BalancedNetwork):
        kind = type(network).__name__
        raise ReadError(f"{path} holds a {kind}; only balanced (single-line) networks fit this model")
    serialized = json.loads(str(powerio.serialize(module).text))
    return Parsed(network, serialized["value"]["data"])
