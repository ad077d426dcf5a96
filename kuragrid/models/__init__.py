"""Models: small objects that say what the state is and how it moves, built from `dynamics`.
Nothing here knows of batches."""

from .model import Model
from .voltage import Voltage

__all__ = ["Model", "Voltage"]
