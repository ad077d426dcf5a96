"""Locked states, modes and H2 norms of a user's model, against SciPy on independent equations and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, optimize

import kuragrid as kg
from kuragrid.statics.any_model import equations
from tests.example_models import EXAMPLES, Adaptive, Mixed, mixed_grid, ring, scipy_states

slow = pytest.mark.slow
THREE = [pytest.param(name, marks=() if name == "mixed" else slow) for name in EXAMPLES]
PAIR = kg.Grid([(0, 1)], [1.0, -1.0])


class Unchanged(kg.Model):
    pass


class Reference:
    """The locked state from SciPy's root finder after a run, and central differences about it."""

    def __init__(self, name):
        self.model, self.grid, self.K, self.rates = EXAMPLES[name]
        run = scipy_states(self.rates, self.model, self.grid, self.K, [40.0])
        self.end = {name: values[0] for name, values in run.items()}
        has_inertia = self.grid.inertia > 0
        self.moves = {name: np.ones(values.shape, bool) for name, values in self.end.items()}
        self.moves |= {name: has_inertia for name in ("frequencies", "voltage") if name in self.end}
        n = self.grid.n_nodes
        turn = np.arange(len(self.pack(self.end))) < n

        def balance(unknowns):
            return np.append(self.slope(unknowns[:-1]) - unknowns[-1] * turn, unknowns[:n].mean())

        guess = self.pack(self.end) - turn * self.end["phases"].mean()
        root = optimize.root(balance, np.append(guess, 0), method="lm", tol=1e-14).x
        self.x = root[:-1]
        self.frequency = root[-1]
        self.jacobian = differences(self.slope, self.x)

    def pack(self, state):
        return np.concatenate([np.asarray(state[name])[self.moves[name]] for name in self.end])

    def slope(self, x, power=None):
        state = {name: np.array(values) for name, values in self.end.items()}
        for name, values in state.items():
            values[self.moves[name]], x = np.split(x, [self.moves[name].sum()])
        grid = self.grid if power is None else self.grid.replace(power=power)
        return self.pack(self.rates(0, state, grid, self.K, self.model))


def differences(function, x):
    return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(len(x))]).T / 2e-5


def distance(some, others):
    assert len(some) == len(others)
    gaps = np.abs(some[:, None] - others)
    return gaps[optimize.linear_sum_assignment(gaps)].max()


@pytest.mark.parametrize("name", THREE)
def test_state_modes_and_h2_match_scipy(name):
    expected = Reference(name)
    grid = expected.grid
    state = kg.steady_state(grid, expected.K, model=expected.model)
    assert state.stable
    np.testing.assert_allclose(expected.pack(state.states), expected.x, atol=1e-9)
    np.testing.assert_allclose(state.states["frequencies"], expected.frequency, atol=1e-9)

    values = np.linalg.eigvals(expected.jacobian)
    values = values[(np.abs(values) > 1e-6) & (values.imag >= 0)]
    found = kg.modes(grid, expected.K, model=expected.model)
    assert distance(found.eigenvalues, values) < 1e-7
    np.testing.assert_allclose(sum(found.variable_shares.values()), 1)
    np.testing.assert_allclose(found.participation.sum(axis=1), 1)

    n = grid.n_nodes
    sigma = np.linspace(0.5, 1.5, n)
    inputs = differences(lambda power: expected.slope(expected.x, power), grid.power) * sigma
    without_turn = linalg.null_space([np.arange(len(expected.x)) < n])
    B = without_turn.T @ inputs
    covariance = linalg.solve_continuous_lyapunov(without_turn.T @ expected.jacobian @ without_turn, -B @ B.T)
    variance = np.diag(without_turn @ covariance @ without_turn.T)[:n]
    response = kg.h2_norm(grid, expected.K, "phases", sigma, model=expected.model)
    np.testing.assert_allclose(response.variance, variance, rtol=1e-7)


def test_batches_compile_nothing_and_a_missing_state_is_nan(tmp_path):
    grid = mixed_grid()
    kg.steady_state(grid, 3, model=Mixed())
    kernels = equations._value._cache_size(), equations._slopes._cache_size()
    with pytest.warns(kg.KuragridWarning, match="no stable locked state in 4 of 8"):
        found = kg.steady_state([grid, grid.swap(6, 0, 3)], [0.2, 3], model=Mixed(), vary={"model.reactance": [0, 0.1]})
    assert kernels == (equations._value._cache_size(), equations._slopes._cache_size())
    assert not jax.config.jax_enable_x64
    assert found.axes == ("grid", "reactance", "K")
    assert np.isnan(found.states["voltage"][:, :, 0]).all()
    np.testing.assert_array_equal(np.isnan(found.states["voltage"][0, 1, 1]), grid.inertia == 0)
    np.testing.assert_allclose(found.phases[0, 0, 1], kg.steady_state(grid, 3).phases, atol=1e-10)
    found.save(tmp_path / "state.nc")
    assert kg.load(tmp_path / "state.nc") == found


def test_unknown_flows_are_refused_when_read():
    state = kg.steady_state(mixed_grid(), 3, model=Mixed())
    assert "voltage" in repr(state)
    with pytest.raises(ValueError, match="changes the coupling but not the flows"):
        _ = state.flows
    with pytest.raises(ValueError, match="changes the coupling but not the flows"):
        kg.h2_norm(mixed_grid(), 3, "flows", model=Mixed())
    with pytest.raises(ValueError, match="infinite variance"):
        kg.h2_norm(mixed_grid(), 3, model=Mixed())


def test_refusals():
    class Forced(kg.Model):
        def mismatch(self, t, state, grid, K):
            return super().mismatch(t, state, grid, K) + jnp.sin(t)

    with pytest.raises(ValueError, match="depends on the time"):
        kg.modes(PAIR, 3, model=Forced())
    with pytest.raises(ValueError, match="limit is 2,000 variables"):
        kg.steady_state(ring(1001), 3, model=Unchanged())


@slow
def test_line_and_grid_variables_keep_their_axes(tmp_path):
    grids = [ring(6), ring(5)]
    state = kg.steady_state(grids, 2, model=Adaptive())
    dataset = state.to_xarray()
    assert (dataset["strength"].dims, dataset["price"].dims) == (("grid", "line"), ("grid",))
    np.testing.assert_allclose(state.states["price"], 0.1)
    np.testing.assert_allclose(state.flows[0] - np.roll(state.flows[0], 1), grids[0].power - 0.1, atol=1e-10)
    for result in state, kg.modes(grids, 2, model=Adaptive()):
        result.save(tmp_path / "result.nc")
        assert kg.load(tmp_path / "result.nc") == result
    starts = kg.steady_state(grids[0], [2, 3], model=Adaptive()).states
    again = kg.steady_state(grids[0], 2, model=Adaptive(), initial=starts)
    np.testing.assert_allclose(again.phases, state.phases[[0, 0]], atol=1e-10)


@slow
@pytest.mark.parametrize("changes", [{}, {"lag": 0.15, "inertia": [1, 0, 2, 0, 1, 1], "shift": 0.1}, {"damping": 0.02}])
def test_a_subclass_that_changes_nothing_gives_the_built_in_answers(changes):
    grid = ring().replace(**changes)
    own = {"model": Unchanged()}
    assert kg.critical_coupling(grid, **own) == pytest.approx(kg.critical_coupling(grid), rel=1e-7)
    for name in ("phases", "flows", "frequency", "r"):
        found = getattr(kg.steady_state(grid, [2, 3], **own), name)
        np.testing.assert_allclose(found, getattr(kg.steady_state(grid, [2, 3]), name), atol=1e-10)
    for name in ("eigenvalues", "shapes", "participation"):
        found = getattr(kg.modes(grid, 2, **own), name)
        np.testing.assert_allclose(found, getattr(kg.modes(grid, 2), name), atol=1e-7)
    for output in ("frequencies", "phases", "flows"):
        found = kg.h2_norm(grid, 2, output, 1.0 * (grid.inertia > 0), **own)
        expected = kg.h2_norm(grid, 2, output, 1.0 * (grid.inertia > 0))
        np.testing.assert_allclose([found.norm, *found.source_share], [expected.norm, *expected.source_share], 1e-8)


@slow
def test_a_winding_state_from_initial_phases():
    twisted = np.arange(6) * np.pi / 3
    expected = kg.steady_state(ring(), 8, initial=twisted).phases
    np.testing.assert_allclose(kg.steady_state(ring(), 8, initial=twisted, model=Unchanged()).phases, expected)


@slow
def test_real_grids_have_their_modes_in_hertz():
    found = kg.modes(kg.datasets.wscc9(), model=Unchanged())
    np.testing.assert_allclose(found.frequency, kg.modes(kg.datasets.wscc9()).frequency)
    assert "Hz" in repr(found)


@slow
def test_voltage_collapse_of_a_pair():
    # E = 1 / (1 + X·K·(1 − cos θ)), and the line carries K·E²·sin θ = 1.
    def most_carried(K):
        def negative_flow(angle):
            return -K * np.sin(angle) / (1 + 0.2 * K * (1 - np.cos(angle))) ** 2

        return -optimize.minimize_scalar(negative_flow, bounds=(0, 2), options={"xatol": 1e-10}).fun

    expected = optimize.brentq(lambda K: most_carried(K) - 1, 1, 5)
    model = kg.models.Voltage(reactance=0.2)
    assert kg.critical_coupling(PAIR, model=model) == pytest.approx(expected, rel=1e-7)
    assert kg.steady_state(PAIR, expected * (1 + 1e-6), model=model).stable


@slow
def test_a_pinned_node_sets_the_phases_and_the_frequency():
    class Pinned(kg.Model):
        def mismatch(self, t, state, grid, K):
            return super().mismatch(t, state, grid, K) - jnp.array([2.0, 0]) * jnp.sin(state["phases"] - 0.7)

    grid = PAIR.replace(power=[0.0, 1.0])
    state = kg.steady_state(grid, 2, model=Pinned())
    np.testing.assert_allclose(state.phases, 0.7 + np.pi / 6 * np.array([1, 2]))
    assert state.frequency == 0
    values = kg.modes(grid, 2, model=Pinned()).eigenvalues
    assert len(values) + np.count_nonzero(values.imag) == 4


@slow
def test_a_stable_state_is_found_beside_an_unstable_root():
    class Repulsive(kg.Model):
        def mismatch(self, t, state, grid, K):
            return super().mismatch(t, state, grid, -K)

    phases = kg.steady_state(PAIR, 2, model=Repulsive()).phases
    assert np.exp(1j * (phases[0] - phases[1])) == pytest.approx(np.exp(-5j * np.pi / 6))


@slow
@pytest.mark.parametrize("response", [lambda speed: speed, jnp.tanh])
def test_integral_control_gives_the_state_that_is_reached(response):
    class Integral(kg.Model):
        def start(self, grid):
            return super().start(grid) | {"push": jnp.zeros(grid.n_nodes)}

        def mismatch(self, t, state, grid, K):
            return super().mismatch(t, state, grid, K) + state["push"]

        def rates(self, t, state, grid, K):
            gains = jnp.linspace(0.2, 0.6, grid.n_nodes)
            return super().rates(t, state, grid, K) | {"push": -gains * response(state["frequencies"])}

    grid = mixed_grid()  # half of the frequencies that it reads are those of nodes without inertia
    state = kg.steady_state(grid, 2, model=Integral())
    run = kg.simulate(grid, 2, [200], model=Integral(), precision="high")
    np.testing.assert_allclose(state.states["push"], run.states["push"][0], atol=1e-6)
    assert kg.modes(grid, 2, model=Integral()).growth_rate.max() < -0.01


@slow
def test_an_angle_of_the_models_own_turns_with_the_phases():
    class Tracked(kg.Model):
        def start(self, grid):
            return super().start(grid) | {"estimate": jnp.zeros(grid.n_nodes)}

        def rates(self, t, state, grid, K):
            return super().rates(t, state, grid, K) | {"estimate": jnp.sin(state["phases"] - state["estimate"])}

    state = kg.steady_state(PAIR.replace(power=[1.0, 0.0]), 2, model=Tracked())
    assert state.frequency == pytest.approx(0.5)
    np.testing.assert_allclose(state.phases - state.states["estimate"], np.pi / 6)


@slow
def test_an_algebraic_loop_is_refused():
    class Loop(kg.Model):
        def mismatch(self, t, state, grid, K):
            return super().mismatch(t, state, grid, K) - 0.5 * state["frequencies"]

    with pytest.raises(ValueError, match="algebraic constraint"):
        kg.steady_state(PAIR.replace(inertia=[1, 0]), 2, model=Loop())


def test_nodes_that_take_no_part_in_a_mode_are_not_named():
    # In the slower mode of a chain of three, the ends swing about the middle.
    found = kg.modes(kg.Grid([(0, 1), (1, 2)], power=[0, 0, 0], damping=0.1), K=1)
    assert sorted(found.leading_nodes(0).split(", ")) == ["0 50%", "2 50%"]
