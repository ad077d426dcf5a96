"""What makes a run's input the same in another process.

Checkpoints store these digests, so any change to a description strands the checkpoints of earlier releases.
"""

import dataclasses
import hashlib
import types

import numpy as np

from ..grid import Grid
from .model_identity import describe_model, is_model

_DEEPEST = 8  # levels of nesting that count; a closure may refer to itself


def digest(value: object) -> str:
    return hashlib.sha256(repr(_describe(value, depth=0)).encode()).hexdigest()


def _describe(value: object, depth: int) -> object:
    inner = depth + 1
    if isinstance(value, Grid):
        return value.fingerprint, _describe(value.labels, inner)
    if is_model(value):
        return describe_model(value)
    if hasattr(value, "__array__") or isinstance(value, int | float):
        array = np.asarray(value, float)
        return array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    if depth > _DEEPEST:
        return None
    if value is None or isinstance(value, str | bytes):
        return value
    if isinstance(value, dict):
        return [_describe(item, inner) for item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item, inner) for item in value]
    if isinstance(value, types.FunctionType):
        code = value.__code__
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return _describe((code.co_code, code.co_names, code.co_consts, captured), inner)
    if dataclasses.is_dataclass(value):
        added_later = {field.name for field in dataclasses.fields(value) if field.metadata.get("added_later")}
        content = {name: item for name, item in vars(value).items() if item is not None or name not in added_later}
        return type(value).__name__, _describe(content, inner)
    return type(value).__name__, None
