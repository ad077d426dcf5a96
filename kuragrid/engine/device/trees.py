"""Light pytrees for what the host builds on every call. An equinox Module takes a hundred times as long to build."""

from dataclasses import dataclass, field
from typing import Any, dataclass_transform

import jax


def static() -> Any:
    """Declares a field that is compiled in."""
    return field(metadata={"static": True})


@dataclass_transform(field_specifiers=(static,), frozen_default=True)
class Tree:
    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
