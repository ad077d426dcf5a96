"""Annealing steps on J in JAX. A proposal costs constant time, and an accepted swap n²."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...statics.moves import Response
from ..sensitivities.alignment import forms, squared_change

_KEEP_ONE_END = 0.7  # the share of proposals that do
_CONNECTED = 1e-7  # a smaller ratio of determinants is rounding: the swap splits the grid


class Limits(NamedTuple):
    """The rules as arrays. Pair tables are (n, n)."""

    power: Array  # (scenario, node)
    weights: Array
    movable: Array  # (m,)
    home: Array  # the start's weight for each pair
    buildable: Array
    lengths: Array
    partners: Array  # each row lists that node's possible partners first
    partner_counts: Array
    min_degree: Array
    max_degree: Array
    max_changes: Array
    total_length: Array


class Chain(NamedTuple):
    edges: Array
    linked: Array
    degrees: Array
    inverse: Array  # L⁺
    square: Array  # (L⁺)²
    x: Array  # (scenario, node): L⁺·power
    y: Array  # L⁺·x
    changes: Array
    length: Array


class Log(NamedTuple):
    """One row per step, with line -1 where no swap was accepted."""

    swaps: Array
    alignment: Array


class _Found(NamedTuple):
    """The best swap of the latest step, and whether it beats staying."""

    next_step: Array
    swap: Array
    wins: Array


def _combine(worst: bool, values: Array) -> Array:
    return values.max(axis=0) if worst else values.mean(axis=0)


def _bookkeeping(limits: Limits, chain: Chain, line: Array, new: Any) -> tuple[Array, Array, Array]:
    """The number of changes and their length after each swap, and whether its line may be built."""
    old = tuple(chain.edges[line].T)
    weight = limits.weights[line]
    was_new = limits.home[old] != weight
    is_new = limits.home[new] != weight
    length = chain.length + limits.lengths[new] * is_new - limits.lengths[old] * was_new
    return chain.changes + is_new - was_new, length, limits.buildable[new] | ~is_new


def _propose(
    settings: tuple[bool, bool], limits: Limits, chain: Chain, draws: Array, warmth: Array, on_energy: Array
) -> tuple[Array, Array]:
    """The winning swap of one batch, and whether it beats staying."""
    worst, constrained = settings
    m = len(chain.edges)
    n = len(chain.degrees)
    line = (draws[0] * m).astype(jnp.int32)
    kind = draws[1]
    anywhere = (draws[2] * n).astype(jnp.int32)
    old = tuple(chain.edges[line].T)
    weight = limits.weights[line]
    anchor = jnp.where(kind < _KEEP_ONE_END / 2, old[0], jnp.where(kind < _KEEP_ONE_END, old[1], anywhere))
    partner = (draws[3] * limits.partner_counts[anchor]).astype(jnp.int32)
    new = (anchor, limits.partners[anchor, partner])
    response = Response.of(weight, weight, *forms(chain.inverse, old, new))
    allowed = ~chain.linked[new] & (response.determinant > _CONNECTED)
    if constrained:
        changes, length, buildable = _bookkeeping(limits, chain, line, new)
        allowed &= limits.movable[line] & buildable & (changes <= limits.max_changes) & (length <= limits.total_length)
        for side in (0, 1):
            allowed &= (chain.degrees[new[side]] < limits.max_degree) | (new[side] == old[0]) | (new[side] == old[1])
            allowed &= (chain.degrees[old[side]] > limits.min_degree) | (old[side] == new[0]) | (old[side] == new[1])
    drops = [chain.x[:, pair[0]] - chain.x[:, pair[1]] for pair in (old, new)]
    first, second = response.times(*drops)
    now = jnp.sum(chain.x * jnp.where(on_energy, limits.power, chain.x), axis=1, keepdims=True)
    by_alignment = squared_change(response, forms(chain.square, old, new), chain.x, chain.y, old, new)
    by_energy = -first * drops[0] - second * drops[1]
    after = _combine(worst, now + jnp.where(on_energy, by_energy, by_alignment))
    # Metropolis's test, with the temperature in units of J / n; the swap that passes most clearly wins.
    margin = jnp.where(allowed, (after / _combine(worst, now) - 1) * n - warmth * draws[4], jnp.inf)
    best = jnp.argmin(margin)
    return jnp.stack([line[best], new[0][best], new[1][best]]), margin[best] < 0


def _accept(limits: Limits, chain: Chain, swap: Array) -> Chain:
    """Woodbury's identity, applied to L⁺, its square and both solutions."""
    line = swap[0]
    new = (swap[1], swap[2])
    old = tuple(chain.edges[line])
    weight = limits.weights[line]
    response = Response.of(weight, weight, *forms(chain.inverse, old, new))

    def rows(matrix: Array) -> Array:
        return jnp.stack([matrix[old[0]] - matrix[old[1]], matrix[new[0]] - matrix[new[1]]])

    def outer(left: Array, right: Array) -> Array:  # written out, so that it fuses and keeps full precision on a GPU
        return left[0][:, None] * right[0][None, :] + left[1][:, None] * right[1][None, :]

    fields = rows(chain.inverse)
    seconds = rows(chain.square)
    scaled = jnp.stack(response.times(*fields))
    crossed = seconds - outer(rows(seconds.T), scaled) / 2
    # Otherwise the compiler forms these rows again for every entry of the n × n updates.
    fields, scaled, crossed = lax.optimization_barrier((fields, scaled, crossed))
    x = chain.x - outer(rows(chain.x.T), scaled)
    y = (
        chain.y
        - outer(rows(chain.y.T), scaled)
        - outer(jnp.stack(response.times(*rows(chain.x.T))), 2 * crossed - seconds)
    )
    changes, length, _ = _bookkeeping(limits, chain, line, new)
    ends = jnp.stack([*old, *new])
    mirrored = jnp.stack([*old[::-1], *new[::-1]])
    return Chain(
        chain.edges.at[line].set(swap[1:]),
        chain.linked.at[ends, mirrored].set(jnp.array([False, False, True, True])),
        chain.degrees.at[ends].add(jnp.array([-1, -1, 1, 1])),
        chain.inverse - outer(fields, scaled),
        chain.square - outer(crossed, scaled) - outer(scaled, crossed),
        x,
        y,
        changes,
        length,
    )


def anneal_steps(
    settings: tuple[bool, bool],
    limits: Limits,
    chain: Chain,
    draws: Array,
    warmth: Array,
    on_energy: Array,
    first: Array,
    last: Array,
) -> tuple[Chain, Log]:
    """Run steps `first` to `last` of a segment. `settings` is (worst scenario counts, limits apply).

    `draws` has shape (step, 5, proposal): four uniform numbers and an exponential one. With `on_energy` the
    steps lower powerᵀ·L⁺·power instead of J, which the log still records.
    """

    # The inner loop only reads the chain, so the n × n arrays are touched once for each accepted swap.
    def next_swap(step: Array, chain: Chain) -> _Found:
        def is_looking(found: _Found) -> Array:
            return (found.next_step < last) & ~found.wins

        def look(found: _Found) -> _Found:
            step = found.next_step
            return _Found(step + 1, *_propose(settings, limits, chain, draws[step], warmth[step], on_energy))

        return lax.while_loop(is_looking, look, _Found(step, jnp.zeros(3, jnp.int32), jnp.array(False)))

    def take(carry: tuple[_Found, Chain, Log]) -> tuple[_Found, Chain, Log]:
        found, chain, log = carry
        chain = _accept(limits, chain, found.swap)
        alignment = _combine(settings[0], jnp.mean(chain.x**2, axis=1))
        step = found.next_step - 1
        log = Log(log.swaps.at[step].set(found.swap), log.alignment.at[step].set(alignment))
        return next_swap(found.next_step, chain), chain, log

    log = Log(jnp.full((len(draws), 3), -1, jnp.int32), jnp.zeros(len(draws)))
    with jax.numpy_rank_promotion("allow"):
        _, chain, log = lax.while_loop(lambda carry: carry[0].wins, take, (next_swap(first, chain), chain, log))
    return chain, log
