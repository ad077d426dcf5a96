"""What makes a model the same in another process: its class, its parameters and the code that it runs."""

import dataclasses
import dis
import functools
import hashlib
import numbers
import sys
import types
from collections.abc import Iterator

import jax
import numpy as np

from ..grid import Grid

# Their code counts by name alone, so that an upgrade does not strand a checkpoint.
_LIBRARIES = {"kuragrid", "diffrax", "equinox", "jax", "jaxlib", "numpy", "scipy", *sys.stdlib_module_names}
_BOOKKEEPING = ("_abc_impl",)  # class attributes that Python adds, and that say nothing about the model


def is_model(value: object) -> bool:
    """By its methods, since `Model` lives in a higher layer."""
    return dataclasses.is_dataclass(value) and all(hasattr(value, name) for name in ("start", "rates", "mismatch"))


def changes_the_equation(value: object) -> bool:
    """Whether `value` is a model other than the base of all models."""
    return is_model(value) and any(map(is_model, type(value).__bases__))


def describe_model(model: object) -> object:
    return _Describer().describe(model)


def _is_from_library(value: object) -> bool:
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    return package in _LIBRARIES


def _global_names(code: types.CodeType) -> Iterator[str]:
    """The globals that the code reads, including those of the functions nested in it."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


class _Describer:
    """Turns objects into nested plain values that hold no addresses, and no order that could vary between processes."""

    def __init__(self) -> None:
        self._followed: list[object] = []  # classes and functions may refer to themselves

    def describe(self, value: object) -> object:
        if value is None or isinstance(value, str | bytes):
            return value
        if isinstance(value, Grid):
            return value.fingerprint
        if isinstance(value, numbers.Number | np.generic | np.ndarray | jax.Array):
            return self._array(value)
        if isinstance(value, dict):
            return sorted(repr(self.describe(item)) for item in value.items())
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, types.ModuleType):
            return value.__name__
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, self.describe(value.co_consts)
        for number, earlier in enumerate(self._followed):
            if earlier is value:
                return "as above", number
        self._followed.append(value)
        return self._object(value)

    def _array(self, value: object) -> object:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":  # not numbers
            return repr(array.tolist())
        as_one_type = array.astype(complex)  # so that 1 and 1.0 are the same parameter
        return array.shape, hashlib.sha256(as_one_type.tobytes()).hexdigest()

    def _object(self, value: object) -> object:
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, functools.partial):
            return self.describe((value.func, value.args, value.keywords))
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, types.MethodType):
            return self.describe((value.__func__, value.__self__))
        if isinstance(value, types.FunctionType) and not _is_from_library(value):
            return self._function(value)
        if hasattr(value, "__wrapped__"):  # by jax.jit, staticmethod and the like
            return self.describe(value.__wrapped__)
        if dataclasses.is_dataclass(value):
            field_values = [getattr(value, field.name) for field in dataclasses.fields(value)]
            return self.describe((type(value), field_values))
        if _is_from_library(type(value)) and not isinstance(value, types.SimpleNamespace):
            return getattr(value, "__name__", type(value).__name__)
        return self.describe((type(value), getattr(value, "__dict__", None)))

    def _class(self, kind: type) -> object:
        if _is_from_library(kind):
            return kind.__name__
        members = {
            name: member
            for name, member in vars(kind).items()
            if name == "__call__" or not (name.startswith("__") or name in _BOOKKEEPING)
        }
        return kind.__name__, self.describe(kind.__bases__), self.describe(members)

    def _function(self, function: types.FunctionType) -> object:
        """Its code, with the constants and helpers that it refers to."""
        code = function.__code__
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        used = [function.__globals__.get(name) for name in dict.fromkeys(_global_names(code))]
        return self.describe((code, function.__defaults__, function.__kwdefaults__, cells, used))
