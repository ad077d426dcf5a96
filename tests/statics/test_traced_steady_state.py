"""`steady_state` under JAX's transformations, against the untraced call and central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kuragrid as kg
from tests.statics.test_lossy_statics import varied

NAMES = ("weights", "power", "lag", "shift", "damping")


def figure(grid, values):
    state = kg.steady_state(grid.replace(**{name: values[name] for name in NAMES}), values["K"])
    return (state.r + state.frequency + state.phases[:, 2] + state.flows[:, 1] ** 2).sum()


@pytest.mark.parametrize(("terms", "wide"), [("", False), ("lag shift inertia", True)])
def test_derivatives_match_central_differences(terms, wide):
    grid, rng = varied(terms), np.random.default_rng(0)
    values = {name: getattr(grid, name) for name in NAMES} | {"K": np.array([2.0, 5.0])}
    with jax.enable_x64(wide):
        gradient = jax.device_get(jax.jit(jax.grad(lambda values: figure(grid, values)))(values))
        forward = float(jax.jit(jax.jacfwd(lambda K: figure(grid, values | {"K": K})))(values["K"])[0])
    assert gradient["K"].dtype == (np.float64 if wide else np.float32)
    assert forward == pytest.approx(gradient["K"][0], rel=1e-4)
    for name, value in values.items():
        step = 1e-5 * rng.normal(size=value.shape)
        up, down = (figure(grid, values | {name: value + sign * step}) for sign in (1, -1))
        assert gradient[name] @ step == pytest.approx((up - down) / 2, rel=1e-7 if wide else 1e-4), name


def test_lists_and_batches_give_the_untraced_states():
    grids, K = [varied("lag"), varied("shift", 6, 9)], np.array([[0.01, 3.0], [2.0, 4.0]])

    def arrays(K):
        state = kg.steady_state(grids, K)
        assert state.axes == ("grid", "K")
        return state.phases, state.flows, state.r, state.frequency, state.stable

    with pytest.warns(UserWarning, match="no stable locked state"):
        traced, plain = jax.device_get(jax.jit(jax.vmap(arrays))(K)), [arrays(row) for row in K]
    for found, *expected in zip(traced, *plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_concrete_arguments_inside_jit_and_a_grid_as_an_argument():
    grid = varied("lag")
    expected = kg.steady_state(grid, 3.0).r
    assert jax.jit(lambda x: x * kg.steady_state(grid, 3.0).r)(1.0) == pytest.approx(expected)
    assert jax.jit(lambda grid: kg.steady_state(grid, 3.0).r)(grid) == pytest.approx(expected)


@pytest.mark.slow
def test_second_derivative_of_the_lossy_pair_and_a_gradient_beside_an_unlocked_case():
    pair = kg.Grid([(0, 1)], [1, -1], lag=0.3)

    def exact(K):
        return jnp.cos(jnp.arcsin(1 / (K * np.cos(0.3))) / 2)

    second = jax.grad(jax.grad(lambda K: kg.steady_state(pair, K).r))(2.0)
    assert float(second) == pytest.approx(float(jax.grad(jax.grad(exact))(2.0)), rel=1e-4)
    with pytest.warns(UserWarning, match="gradient is 0"):
        slopes = jax.grad(lambda K: jnp.nansum(kg.steady_state(pair, K).r))(jnp.array([0.5, 2.0]))
    assert slopes.tolist() == pytest.approx([0, float(jax.grad(exact)(2.0))], rel=1e-4)
