"""Independent answers from SciPy, written with a dense adjacency matrix and none of the package's numerics."""

import numpy as np
from scipy.integrate import solve_ivp

import kuragrid as kg

TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-10}


def adjacency(grid):
    matrix = np.zeros((grid.n_nodes, grid.n_nodes))
    matrix[tuple(grid.edges.T)] = grid.weights
    return matrix + matrix.T


def swing(grid, K, power=None, matrix=None):
    n = grid.n_nodes
    matrix = adjacency(grid) if matrix is None else matrix
    power = grid.power if power is None else power

    def field(t, y):
        sin, cos, speed = np.sin(y[:n]), np.cos(y[:n]), y[n : 2 * n]
        pull = cos * (matrix @ sin) - sin * (matrix @ cos)
        return np.r_[speed, (power - grid.damping * speed + K * pull) / grid.inertia]

    return field


def start(grid, initial):
    return np.zeros(2 * grid.n_nodes) if initial is None else np.concatenate(initial)


def trajectory(grid, K, times, initial=None, power=None):
    """Phases and frequencies, shape (time, node)."""
    run = solve_ivp(swing(grid, K, power), (0, times[-1]), start(grid, initial), t_eval=times, **TIGHT)
    return np.split(run.y.T, 2, axis=1)


def averages(grid, K, transient=50, window=50, initial=None):
    """r, v² and the final (phases, frequencies)."""
    n, field = grid.n_nodes, swing(grid, K)
    alpha = grid.damping.sum() / grid.inertia.sum()

    def observed(t, y):
        return np.r_[field(t, y), abs(np.exp(1j * y[:n]).mean()), np.mean(y[n : 2 * n] ** 2) / alpha**2]

    y = solve_ivp(field, (0, transient), start(grid, initial), **TIGHT).y[:, -1]
    y = solve_ivp(observed, (0, window), np.r_[y, 0, 0], **TIGHT).y[:, -1]
    return y[-2] / window, y[-1] / window, (y[:n], y[n : 2 * n])


def mixed_grid(seed, n=20, m=34, weights=(0.5, 3), inertia=(0.5, 2), damping=(0.5, 2), imbalance=0.0):
    """A random grid with log-uniform weights, inertia and damping, and normal powers."""
    rng = np.random.default_rng(seed)

    def draw(ends, count):
        return np.exp(rng.uniform(*np.log(ends), count))

    power = rng.normal(size=n)
    return kg.generate.erdos_renyi(n, m, seed=seed).replace(
        power=power - power.mean() + imbalance,
        weights=draw(weights, m),
        inertia=draw(inertia, n),
        damping=draw(damping, n),
    )


def regular_bipartite(half, degree):
    edges = [(node, half + (node + shift) % half) for node in range(half) for shift in range(degree)]
    return kg.Grid(edges, [1] * half + [-1] * half)


def random_swaps(grid, count, seed=0):
    rng, linked = np.random.default_rng(seed), adjacency(grid) + np.eye(grid.n_nodes)
    pairs = np.argwhere(linked == 0)
    return np.c_[rng.integers(grid.n_lines, size=count), pairs[rng.integers(len(pairs), size=count)]]


def general(grid, K, weights=None):
    """The equation with every term, on dense matrices. It returns (φ', φ'') of (φ, frequencies)."""
    n, (first, second), inert = grid.n_nodes, grid.edges.T, grid.inertia > 0
    matrix, lag, shift = np.zeros((3, n, n))
    matrix[first, second] = matrix[second, first] = grid.weights if weights is None else weights
    lag[first, second] = lag[second, first] = grid.lag
    shift[first, second], shift[second, first] = grid.shift, -grid.shift

    def field(t, y):
        angles = y[:n, None] - y[None, :n] - shift - lag
        mismatch = grid.power - K * (matrix * (np.sin(lag) + np.sin(angles))).sum(axis=1)
        speed = np.where(inert, y[n : 2 * n], mismatch / np.where(inert, 1, grid.damping))
        return np.r_[speed, inert * (mismatch - grid.damping * speed) / np.where(inert, grid.inertia, 1)]

    return field


def follow(field, y, times, start=0.0):
    """The state and its rate of change, shape (time, variable)."""
    run = solve_ivp(field, (start, times[-1]), y, t_eval=times, method="DOP853", rtol=1e-11, atol=1e-11)
    return run.y.T, np.array([field(t, each) for t, each in zip(times, run.y.T, strict=True)])


def general_averages(field, y, n, transient=50, window=50):
    """r and the mean square frequency."""

    def observed(t, y):
        rates = field(t, y[:-2])
        return np.r_[rates, abs(np.exp(1j * y[:n]).mean()), np.mean(rates[:n] ** 2)]

    start, end = follow(observed, np.r_[y, 0, 0], [transient, transient + window])[0]
    return (end - start)[-2:] / window
