"""Models: small objects that say what the state is and how it moves, built from `dynamics`.
Nothing here knows of batches."""

from .model import Model as Model
from .voltage import Voltage as Voltage
