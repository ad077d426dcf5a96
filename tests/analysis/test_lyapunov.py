"""Lyapunov exponents, against eigenvalues, the trace, and two SciPy trajectories."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from scipy.integrate import odeint

import kuragrid as kg
from kuragrid.results.checkpoint import Keeper
from tests.example_models import EXAMPLES, scipy_states

PAIR = kg.Grid([(0, 1)], [1, -1])
CHAOTIC = kg.Grid([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)], [1.0, -0.6, 0.4, -0.8], lag=1.5, damping=0.6)


def real_parts(field, y, free):
    """Of the eigenvalues of the Jacobian in the `free` entries, by central differences; largest first."""
    columns = [(field(y + step) - field(y - step))[free] / 2e-6 for step in 1e-6 * np.eye(len(y))[free]]
    return np.sort(np.linalg.eigvals(columns).real)[::-1]


def test_a_state_at_rest_has_the_real_parts_of_its_eigenvalues():
    """Nothing moves, so only the tangent vectors can limit the step. Over the window, one shrinks by exp(−5000)."""
    found = kg.lyapunov(PAIR.replace(power=[0, 0], damping=10), 8, "all", disturbance=0)
    np.testing.assert_allclose(found.exponents, [0, -2, -8, -10], atol=1e-6)
    assert (found.error < 1e-6).all() and found.to_xarray().exponents.dims == ("exponent",)


@pytest.mark.parametrize(
    ("count", "message"), [(5, "only 4 degrees of freedom"), (0, "count must"), ("every", "count must")]
)
def test_a_bad_count_is_named(count, message):
    with pytest.raises(ValueError, match=message):
        kg.lyapunov(PAIR, 2, count)


def test_a_traced_start_is_refused():
    with pytest.raises(TypeError, match="initial state is traced, but only"):
        jax.jit(lambda phases: kg.lyapunov(PAIR, 2, initial={"phases": phases}).exponents)(np.zeros(2))


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    arguments = {"grids": PAIR, "K": 0.9, "count": 4, "window": 20, "transient": 0}
    reached = Keeper.reached
    parts = []

    def interrupted(keeper, state):
        reached(keeper, state)
        parts.append(len(state[0]))
        if len(state[0]) == 4:
            raise KeyboardInterrupt

    whole = kg.lyapunov(**arguments)
    monkeypatch.setattr(Keeper, "reached", interrupted)
    with pytest.raises(KeyboardInterrupt):
        kg.lyapunov(**arguments, checkpoint=tmp_path / "run.npz")
    with ThreadPoolExecutor(1) as executor:
        assert kg.lyapunov(**arguments, checkpoint=tmp_path / "run.npz", executor=executor) == whole
    assert parts == list(range(1, 12))
    assert whole.exponents.sum() == pytest.approx(-2, abs=1e-6)


@pytest.mark.slow
def test_a_node_without_inertia_has_one_exponent_less():
    grids = [PAIR, PAIR.replace(inertia=[1, 0])]
    stiffness = np.sqrt(3)
    jacobian = [[0, 0, 1], [stiffness, -stiffness, 0], [-stiffness, stiffness, -1]]
    expected = [[0, -0.5, -0.5, -1], [*np.sort(np.linalg.eigvals(jacobian).real)[::-1], np.nan]]
    np.testing.assert_allclose(kg.lyapunov(grids, 2, "all").exponents, expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive", "mixed"])
@pytest.mark.users_compiler
def test_variables_of_lines_of_the_grid_and_of_some_nodes(name):
    model, grid, K, rates = EXAMPLES[name]
    end = {key: values[-1] for key, values in scipy_states(rates, model, grid, K, [100]).items()}
    stops = np.cumsum([values.size for values in end.values()])[:-1]

    def field(y):
        state = {key: part.reshape(end[key].shape) for key, part in zip(end, np.split(y, stops), strict=True)}
        found = rates(0, state, grid, K, model)
        return np.hstack([found[key] for key in end])

    free = [grid.inertia > 0 if key in ("frequencies", "voltage") else np.ones(end[key].size, bool) for key in end]
    expected = real_parts(field, np.hstack(list(end.values())), np.hstack(free))
    np.testing.assert_allclose(kg.lyapunov(grid, K, "all", model=model).exponents, expected, atol=4e-3)


class Braked(kg.Model):
    """Damping that grows with time, far beyond what the grid's numbers suggest."""

    growth: float

    def mismatch(self, t, state, grid, K):
        return super().mismatch(t, state, grid, K) - jnp.sqrt(self.growth) * t * state["frequencies"]


@pytest.mark.slow
def test_time_runs_on_and_a_failure_spares_the_others():
    with pytest.warns(kg.KuragridWarning, match="1 of 3 simulations.*diverged"):
        found = kg.lyapunov(PAIR, 2, 4, 10, transient=1, model=Braked(1.0), vary={"model.growth": [1, 1e4, -1]})
    np.testing.assert_allclose(found.exponents.sum(axis=1), [-2 * (1 + 6), -2 * (1 + 600), np.nan], rtol=1e-6)
    assert found.status.tolist() == [0, 0, kg.Status.DIVERGED]


def parting_rates(grid, K, parts, length=200, interval=5.0, distance=1e-6):
    """How fast two trajectories part, in each of several stretches after the first."""
    field = reference.general(grid, K)
    size = 2 * grid.n_nodes
    y = np.zeros(size)
    offset = np.random.default_rng(0).normal(size=size)
    growths = []

    def both(y, t):
        return np.r_[field(t, y[:size]), field(t, y[size:])]

    for _ in range(int((parts + 1) * length / interval)):
        start = np.r_[y, y + offset * (distance / np.linalg.norm(offset))]
        y, other = np.split(odeint(both, start, [0, interval], rtol=1e-8, atol=1e-8, mxstep=10**5)[1], 2)
        offset = other - y
        growths.append(np.log(np.linalg.norm(offset) / distance))
        y[: grid.n_nodes] %= 2 * np.pi
    return np.reshape(growths, (parts + 1, -1)).sum(axis=1)[1:] / length


@pytest.mark.slow
def test_chaos_against_two_trajectories():
    rates = parting_rates(CHAOTIC, 2, parts=8, length=100)
    found = kg.lyapunov(CHAOTIC, 2, "all", window=5000)
    assert found.exponents[0] > 10 * found.error[0]
    assert found.exponents[0] == pytest.approx(rates.mean(), abs=3 * rates.std(ddof=1) / np.sqrt(len(rates)))
    assert found.exponents.sum() == pytest.approx(-4 * 0.6, abs=1e-6)
