"""What all results share: named axes, remembered settings and a printed summary."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .display import brief, html_table, text_table
from .grid import Grid


def array_field(*own_axes: str, batched: bool = True) -> Any:
    """Declare an array with the result's batch axes (unless `batched` is off), then `own_axes`."""
    return field(metadata={"axes": own_axes, "batched": batched})


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """Base of all results.

    Attributes:
        grids: the grids that went in.
        axes: the names of the leading batch axes, such as ("grid", "K").
        settings: the arguments of the call.
    """

    grids: tuple[Grid, ...]
    axes: tuple[str, ...]
    settings: dict[str, Any]

    def _arrays(self) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
        for item in fields(self):
            if "axes" in item.metadata:
                value = np.asarray(getattr(self, item.name))
                axes = (self.axes if item.metadata["batched"] else ()) + item.metadata["axes"]
                yield item.name, axes if value.ndim else (), value

    def summary(self) -> list[tuple[str, str]]:
        """Rows of a short description."""
        rows = [("axes", ", ".join(self.axes))] if self.axes else []
        rows += [(name, brief(value)) for name, _, value in self._arrays()]
        shown = [f"{name}={value!s}" for name, value in self.settings.items() if np.isscalar(value)]
        return [*rows, ("settings", ", ".join(shown))] if shown else rows

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{text_table([('', *row) for row in self.summary()])}"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self.summary())
