"""The type of a live network, for signatures."""

from typing import Any, TypeAlias

Live: TypeAlias = Any  # a `pypsa.Network`; the package is optional, and slow to import
