"""Convert arguments, with errors that name the argument, what was expected and what came."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

_LARGEST_EXACT_INTEGER = 2**53  # of a float64
CANNOT_TRACE = (
    "only kg.simulate, kg.synchrony, kg.steady_state and kg.dynamics work under jax.jit, vmap and grad, "
    "in a grid's numbers, K, the initial state and a model's parameters; call anything else outside them"
)


def _first_place(mask: np.ndarray) -> list[int]:
    """The index of the first true entry, as a list since that prints like a subscript. It is empty for one number."""
    return np.argwhere(mask)[0].tolist()


def real_array(name: str, value: object) -> np.ndarray:
    """A float64 copy of `value`, which may still hold NaN."""
    try:
        array = np.asarray(value)
        # NumPy would convert all of these without complaint: complex numbers, text, None and masked entries.
        if array.dtype.kind in "cSU" or value is None or np.ma.is_masked(value):
            raise TypeError
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        if "Tracer" in type(error).__name__:  # by name, since the command line starts without JAX
            raise TypeError(f"{name} is traced, but {CANNOT_TRACE}") from None
        raise TypeError(f"{name} must hold real numbers in a regular shape, got {value!r:.80}") from None


def finite_array(name: str, value: object, *, least: float | None = None) -> np.ndarray:
    array = real_array(name, value)
    bad = ~np.isfinite(array)
    if least is not None:
        bad |= array < least
    if bad.any():
        where = _first_place(bad)
        expected = "finite" if least is None else f"finite and at least {least:g}"
        raise ValueError(f"{name} must be {expected}, but {name}{where or ''} is {array[tuple(where)]:g}")
    return array


def number_or_vector(name: str, value: object, *, least: float | None = None) -> np.ndarray:
    array = finite_array(name, value, least=least)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a number or a non-empty 1-D array, got shape {array.shape}")
    return array


def number(name: str, value: object, *, least: float | None = 0.0) -> float:
    array = finite_array(name, value, least=least)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def positive(name: str, value: object) -> float:
    result = number(name, value, least=None)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def whole(name: str, value: Any, *, least: int = 0) -> int:
    if getattr(value, "shape", None) == ():  # a NumPy or JAX scalar
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) % 1:
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    result = int(value)  # type: ignore[call-overload]
    if result < least:
        raise ValueError(f"{name} must be at least {least}, got {result}")
    return result


def index_array(name: str, value: object) -> np.ndarray:
    if getattr(value, "dtype", None) == np.bool_:
        raise TypeError(f"{name} must hold indices, got a boolean mask; use np.flatnonzero(mask)")
    array = finite_array(name, value)
    bad = (array != np.round(array)) | (np.abs(array) > _LARGEST_EXACT_INTEGER)
    if bad.any():
        where = _first_place(bad)
        raise ValueError(f"{name} must hold integer indices, but {name}{where or ''} is {array[tuple(where)]:g}")
    return array.astype(np.int64)


def in_range(name: str, indices: np.ndarray, count: int, kind: str) -> None:
    """Refuse indices outside 0..count-1, which JAX would silently clamp."""
    bad = (indices < 0) | (indices >= count)
    if bad.any():
        where = _first_place(bad)
        raise ValueError(
            f"{name}{where[:1] or ''} refers to {kind} {indices[tuple(where)]}, "
            f"but the grid has {count} {kind}s, numbered from 0"
        )


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value
