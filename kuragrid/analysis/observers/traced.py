"""Averages and trajectories under `jit`, `vmap` and `grad`. With nothing known on the host, there is no shortcut."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine.device.question import Question
from ...engine.members import Members
from ...engine.traced import run_traced
from .averages import Averages
from .averaging import Averaging
from .study import Study
from .time_scales import TSIT5_DECAY, TSIT5_SWING
from .trajectories import Recording, Trajectories


def traced_averages(job: Averages, members: Members) -> dict[str, Array]:
    times: list[Array] = [jnp.asarray(value, float) for value in (job.transient, job.window, 0.0)]
    raw = _run(job, Averaging(*times, job.model is None, False, False, False), members)  # type: ignore[call-arg, arg-type]
    disorder, _, square = _nan_if_failed(raw["averages"], raw["status"]).T
    return raw | {
        "disorder": disorder,
        "square_frequency": square,
        "v2": square / members.grid.damping_rate**2,
        "locked": (raw["frequency_variance"] < job.lock_tolerances(members) ** 2) & (raw["status"] == 0),
    }


def traced_trajectories(job: Trajectories, members: Members) -> dict[str, Array]:
    raw = _run(
        job, Recording(jnp.asarray(job.start, float), jnp.asarray(np.diff(job.times, prepend=0.0)), False), members
    )
    return raw | {name: _nan_if_failed(raw[name], raw["status"]) for name in members.state}


def _run(job: Study, question: Question, members: Members) -> dict[str, Array]:
    K = jnp.asarray(members.K)
    numerics = job.numerics
    pace = jnp.full(len(K), numerics.dt or jnp.inf) if numerics.dt or numerics.implicit else _stable_step(members)
    return run_traced(question, job.model, members, pace, numerics)


def _stable_step(members: Members) -> Array:
    """By Gershgorin's bound. Error control cannot see a derivative grow unstably about a state at rest."""
    grid = members.grid
    K = jnp.asarray(members.K)
    stiffness = 2 * jnp.zeros(grid.n_nodes).at[grid.edges.T.ravel()].add(jnp.tile(grid.weights, 2))
    inert = grid.inertia > 0
    mobility = 1 / jnp.where(inert, grid.inertia, grid.damping)
    swing = jnp.sqrt(K * jnp.max(stiffness * mobility * inert)) / TSIT5_SWING
    decay = jnp.maximum(K * jnp.max(stiffness * mobility * ~inert), jnp.max(grid.damping * mobility * inert))
    return 1 / jnp.maximum(swing, decay / TSIT5_DECAY)


def _nan_if_failed(values: Array, status: Array) -> Array:
    return jnp.where(status.reshape(-1, *[1] * (values.ndim - 1)) == 0, values, jnp.nan)
