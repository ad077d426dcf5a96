"""Tell from a model's traced operations which shortcuts it allows."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal

from ..grid import Grid
from ..models import Model
from .device.recipe import Recipe, parameters_of

_SUMS = {"add", "add_any", "sub", "neg", "copy", "convert_element_type"}
_VARYING = ("edges", "weights", "power", "lag", "shift")  # between the members of a batch
_known: dict[Any, bool] = {}


class _Role(IntEnum):
    """How a value depends on the state."""

    CONSTANT = 0
    FORCE = 1  # on anything but the frequencies
    DAMPED = 2  # a force, plus each node's own frequency times a constant
    OTHER = 3


def is_second_order(model: Model, grid: Grid) -> bool:
    """Whether phases'' = force(t, phases) − decay·phases', with a constant decay at each node. It errs towards no."""
    recipe = Recipe.of(model, grid)
    parameters = parameters_of(model)
    key = recipe, grid.n_nodes, grid.n_lines, *map(jnp.shape, parameters)
    if key not in _known:
        _known[key] = _has_that_form(recipe, parameters, grid)
    return _known[key]


def depends_on_time(model: Model, grid: Grid) -> bool:
    """Whether `rates` reads its argument t. It errs towards yes."""
    with jax.core.eval_context():
        state = model.start(grid)
    traced = jax.make_jaxpr(lambda t, state, K: model.rates(t, state, grid, K))(0.0, state, 1.0)
    given = [_Role.FORCE, *[_Role.CONSTANT] * (len(state) + 1)]
    return _Role.FORCE in _roles(traced.jaxpr, given)


def _has_that_form(recipe: Recipe, parameters: list[Any], grid: Grid) -> bool:
    def rates(frequencies: Any, varying: Any, parameters: Any) -> Any:
        t, K, phases, arrays = varying
        model = recipe.build(parameters, float)
        state = {"phases": phases, "frequencies": frequencies}
        found = model.rates(t, state, grid.replace(**arrays), K)
        is_plain_speed = isinstance(found, dict) and found.keys() == state.keys() and found["phases"] is frequencies
        return [found["frequencies"]] if is_plain_speed else []

    zeros = np.zeros(grid.n_nodes)
    varying = 0.0, 1.0, zeros, {name: getattr(grid, name) for name in _VARYING}
    traced = jax.make_jaxpr(rates)(zeros, varying, parameters)
    given = [_Role.DAMPED, *[_Role.FORCE] * len(jax.tree.leaves(varying)), *[_Role.CONSTANT] * len(parameters)]
    return max(_roles(traced.jaxpr, given), default=_Role.OTHER) <= _Role.DAMPED


def _roles(jaxpr: Jaxpr, given: Sequence[_Role]) -> list[_Role]:
    """Of the outputs, from those of the inputs. A result takes the highest role of what goes into it."""
    roles = dict(zip(jaxpr.invars, given, strict=True))

    def role_of(variable: Any) -> _Role:
        return _Role.CONSTANT if isinstance(variable, Literal) else roles.get(variable, _Role.CONSTANT)

    for equation in jaxpr.eqns:
        name = equation.primitive.name
        inputs = list(map(role_of, equation.invars))
        role = max(inputs, default=_Role.CONSTANT)
        if role == _Role.DAMPED and name == "jit":
            roles.update(zip(equation.outvars, _roles(equation.params["jaxpr"].jaxpr, inputs), strict=True))
            continue
        is_product = name == "mul" and _Role.CONSTANT in inputs
        is_quotient = name == "div" and inputs[1] == _Role.CONSTANT
        is_linear = name in _SUMS or is_product or is_quotient
        if role == _Role.DAMPED and not (is_linear and _is_float(equation.outvars[0].aval)):
            role = _Role.OTHER
        roles.update(dict.fromkeys(equation.outvars, role))
    return list(map(role_of, jaxpr.outvars))


def _is_float(value: Any) -> bool:
    return value.dtype.kind == "f"
