"""Send a chunk to the device as one array for each number type. Each transfer costs far more than its bytes."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from .device.loop import Inputs, Setup, follow

_LARGEST_JOINED = 4096  # numbers; a larger array travels alone, which saves copying it


@dataclass(frozen=True)
class Manifest:
    """What is compiled in."""

    setup: Setup
    structure: Any
    places: tuple[tuple[str, int, tuple[int, ...]], ...]  # of each array: its parcel, its start there, and its shape


def wrap(setup: Setup, inputs: Inputs) -> tuple[Manifest, dict[str, np.ndarray]]:
    arrays, structure = jax.tree.flatten(inputs)
    contents: dict[str, list[np.ndarray]] = {}
    filled: dict[str, int] = {}
    places = []
    for number, array in enumerate(arrays):
        parcel = array.dtype.char if array.size <= _LARGEST_JOINED else str(number)
        places.append((parcel, filled.get(parcel, 0), array.shape))
        contents.setdefault(parcel, []).append(array)
        filled[parcel] = filled.get(parcel, 0) + array.size
    parcels = {
        name: some[0].ravel() if len(some) == 1 else np.concatenate(some, axis=None) for name, some in contents.items()
    }
    return Manifest(setup, structure, tuple(places)), parcels


def unwrap_and_follow(manifest: Manifest, parcels: dict[str, Array]) -> dict[str, Array]:
    arrays = [parcels[name][start : start + math.prod(shape)].reshape(shape) for name, start, shape in manifest.places]
    return follow(manifest.setup, manifest.structure.unflatten(arrays))
