"""Run a user's model, which is written for one state, on every lane, and lend it the quick sum over lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from ...dynamics.neighbours import ScatterWiring, Shortcut, Term
from ...grid import Grid
from ...models import Model
from .system import State, System

_LINE_FIELDS = {"edges", "weights", "lag", "shift"}


@dataclass(frozen=True)
class Recipe:
    """The part of a model that is compiled in: all but its floats and arrays. It also holds the grids' units."""

    structure: Any
    constants: tuple[Any, ...]
    units: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, model: Model, grid: Grid) -> "Recipe":
        leaves, structure = jax.tree.flatten(model)
        units = tuple((name, getattr(grid, name)) for name in ("geographic", "base_power", "nominal_frequency"))
        return cls(structure, tuple(None if _is_parameter(leaf) else leaf for leaf in leaves), units)

    def build(self, parameters: Sequence[Array], dtype: Any) -> Model:
        given = (each.astype(dtype) if eqx.is_inexact_array(each) else each for each in parameters)
        return self.structure.unflatten(next(given) if leaf is None else leaf for leaf in self.constants)

    def each_member(self, system: System, t: Array, state: State) -> State:
        shape = system.K.shape

        def one(lane: Array, t: Array, state: State, K: Array, arrays: dict[str, Array]) -> State:
            grid = _MemberGrid.of(system, lane, arrays | dict(self.units))
            return _checked(system.model, state, system.model.rates(t, state, grid, K))

        inputs = jnp.arange(system.K.size).reshape(shape), t + system.zeros(), state, system.K, _grid_arrays(system)
        axes = (0, *jax.tree.map(lambda array: None if array.shape[-2:] == (1, 1) else -1, inputs[1:]))
        flat: Any = inputs[0].ravel(), *jax.tree.map(lambda array: _flattened(array, shape), inputs[1:])
        rates = jax.vmap(one, axes, -1)(*flat)
        return {name: rate.reshape(state[name].shape) for name, rate in rates.items()}


def _is_parameter(leaf: object) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, float)


def parameters_of(model: Model) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(model) if _is_parameter(leaf)]


def _flattened(array: Array, shape: tuple[int, ...]) -> Array:
    """With one batch axis, or with none if all lanes share it."""
    if array.shape[-2:] == (1, 1):
        return array[..., 0, 0]
    return jnp.broadcast_to(array, (*array.shape[:-2], *shape)).reshape(*array.shape[:-2], -1)


def _grid_arrays(system: System) -> dict[str, Array]:
    """Each lane's grid in full. XLA drops whatever the model does not read."""
    lines = system.wiring.lines
    swap = system.wiring.swap
    tiles = len(system.K)
    none = jnp.zeros_like(lines.weights)
    values = {name: (getattr(lines, name) // tiles).astype(jnp.int32)[..., None] for name in ("first", "second")}
    values |= {name: none if (given := getattr(lines, name)) is None else given for name in ("weights", "lag", "shift")}
    if swap is not None:
        is_swapped = jnp.arange(len(none))[:, None, None] == swap.line
        for name, old in values.items():
            if (new := getattr(swap, name)) is not None:
                values[name] = jnp.where(is_swapped, new[1].astype(old.dtype), old)
    edges = jnp.stack([values.pop("first"), values.pop("second")], axis=1)
    per_node = {"power": system.power, "inertia": system.inertia, "damping": system.damping}
    return {"edges": edges, **values, **per_node, **system.nodes.extras}


def _checked(model: Model, state: State, rates: Any) -> State:
    name = f"{type(model).__name__}.rates"
    if not isinstance(rates, dict) or rates.keys() != state.keys():
        got = sorted(rates) if isinstance(rates, dict) else type(rates).__name__
        raise ValueError(f"{name} must return a dict with the keys of start(), {sorted(state)}, but returned {got}")
    for key, rate in rates.items():
        if jnp.shape(rate) != state[key].shape or jnp.iscomplexobj(rate):
            raise ValueError(
                f"{name} must return real numbers of shape {state[key].shape} for {key!r}, "
                f"but returned {jnp.result_type(rate)} of shape {jnp.shape(rate)}"
            )
    return {key: jnp.asarray(rate, state[key].dtype) for key, rate in rates.items()}


@jax.tree_util.register_pytree_node_class
class _MemberGrid(Grid):
    """One lane's grid. Its arrays are traced, but it knows which terms the equation has."""

    @classmethod
    def of(cls, system: System, lane: Array, fields: dict[str, Any]) -> "_MemberGrid":
        grid = object.__new__(cls)
        blank = dict.fromkeys(("positions", "voltage", "names", "_given_circuits", "_given_case"))
        vars(grid).update(blank | fields, labels=tuple(range(len(system.power))), _system=system)
        vars(grid)["wiring"] = _MemberWiring(system, lane, ScatterWiring(grid))
        return grid

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], arrays: tuple[Any, ...]) -> Grid:
        return Grid.tree_unflatten(static, arrays)

    @property
    def is_lossy(self) -> bool:
        return vars(self)["_system"].is_lossy

    @property
    def has_inertialess_nodes(self) -> bool:
        return vars(self)["_system"].has_inertialess_nodes

    def replace(self, **changes: Any) -> Grid:
        changed = super().replace(**changes)
        if changes.keys() & {*_LINE_FIELDS, "inertia"}:
            return changed
        same_lines = object.__new__(_MemberGrid)
        vars(same_lines).update(vars(self) | {name: getattr(changed, name) for name in changes})
        return same_lines


@dataclass(frozen=True)
class _MemberWiring:
    """Steps out of the `vmap` over lanes, to sum for all of them at once."""

    system: System
    lane: Array
    plain: ScatterWiring

    def sum(
        self, term: Term, phases: Array, values: Sequence[Array], odd: bool = False, shortcut: Shortcut | None = None
    ) -> Array:
        like = self.system.power
        number = jax.ShapeDtypeStruct((), like.dtype)
        captured = jax.make_jaxpr(lambda *numbers: term(*numbers))(*[number] * (2 + len(values))).consts
        if any(type(each) is type(self.lane) for each in captured):  # such as K, which differs between lanes
            return self.plain.sum(term, phases, values, odd)

        @custom_vmap
        def total(lane: Array, arrays: list[Array]) -> Array:
            return arrays[0]  # only its shape is used, since `lane` is always batched

        @total.def_vmap
        def for_all(size: int, batched: list[Any], lane: Array, arrays: list[Array]) -> tuple[Array, bool]:
            arrays = [jnp.broadcast_to(each, (size, len(like))) for each in arrays]
            if not batched[0]:  # this is a vmap of the user's own
                return jax.vmap(lambda some: self.plain.sum(term, some[0], some[1:], odd))(arrays), True
            phases, *values = (each.T.reshape(like.shape) for each in arrays)
            return self.system.wiring.sum(term, phases, values, odd, shortcut).reshape(len(like), size).T, True

        return total(self.lane, [each.astype(like.dtype) for each in (phases, *values)])
