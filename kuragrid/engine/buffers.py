"""Send a chunk to the device in one packed buffer for each number type. A transfer costs far more than its bytes."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from .device.inputs import Inputs, Setup
from .device.loop import follow

_LARGEST_JOINED = 4096  # numbers; a larger array travels alone, which saves copying it

Buffers = dict[str, np.ndarray]


class Place(NamedTuple):
    buffer: str
    start: int
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Manifest:
    """What is compiled in."""

    setup: Setup
    structure: PyTreeDef
    places: tuple[Place, ...]  # of each array


def to_buffers(setup: Setup, inputs: Inputs) -> tuple[Manifest, Buffers]:
    arrays, structure = jax.tree.flatten(inputs)
    contents: dict[str, list[np.ndarray]] = defaultdict(list)
    filled: dict[str, int] = defaultdict(int)
    places = []
    for number, array in enumerate(arrays):
        buffer = array.dtype.char if array.size <= _LARGEST_JOINED else str(number)
        places.append(Place(buffer, filled[buffer], array.shape))
        contents[buffer].append(array)
        filled[buffer] += array.size
    buffers = {name: _joined(some) for name, some in contents.items()}
    return Manifest(setup, structure, tuple(places)), buffers


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0].ravel() if len(arrays) == 1 else np.concatenate(arrays, axis=None)


def follow_buffers(manifest: Manifest, buffers: dict[str, Array]) -> dict[str, Array]:
    arrays = [buffers[name][start : start + math.prod(shape)].reshape(shape) for name, start, shape in manifest.places]
    return follow(manifest.setup, manifest.structure.unflatten(arrays))
