"""The types of a grid's arguments. Lists of the same shape serve wherever arrays do."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from jaxtyping import ArrayLike, Float, Int

if TYPE_CHECKING:
    import pandas as pd

Edges: TypeAlias = Int[ArrayLike, "line 2"] | Iterable[Sequence[int]]
NodeValues: TypeAlias = Float[ArrayLike, " node"] | Sequence[float]
LineValues: TypeAlias = Float[ArrayLike, " line"] | Sequence[float]
Positions: TypeAlias = Float[ArrayLike, "node 2"] | Sequence[Sequence[float]]
ValuesByLabel: TypeAlias = "Mapping[Hashable, float] | pd.Series"
PowerScheme: TypeAlias = Literal["decentralised", "centralised", "decentralized", "centralized"]
CircuitTable: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike | Sequence[Hashable]]"
