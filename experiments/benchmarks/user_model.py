"""What a user's model costs: in simulations, beside the built-in one, and in the dense algebra of locked states."""

from collections.abc import Callable
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import kuragrid as kg
from kuragrid.dynamics import line_angles, node_sum, sine

from .measure import in_turns, machine, once, paper_swaps, timed


class Plain(kg.Model):
    def rates(self, t: Any, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> dict[str, jax.Array]:
        acceleration = kg.dynamics.acceleration(grid, state["phases"], state["frequencies"], K)
        return {"phases": state["frequencies"], "frequencies": acceleration}


class Adaptive(kg.Model):
    """Lines that grow stronger under load."""

    gain: float = 0.5
    line_variables = ("strength",)

    def start(self, grid: kg.Grid) -> dict[str, jax.Array]:
        return super().start(grid) | {"strength": jnp.ones(grid.n_lines)}

    def flows(self, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> jax.Array:
        return K * state["strength"] * sine(line_angles(grid, state["phases"]))

    def mismatch(self, t: Any, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> jax.Array:
        flow = self.flows(state, grid, K)
        return grid.power - node_sum(grid, flow, -flow)

    def rates(self, t: Any, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> dict[str, jax.Array]:
        target = 1 + self.gain * sine(line_angles(grid, state["phases"])) ** 2
        return super().rates(t, state, grid, K) | {"strength": target - state["strength"]}


class Idle(kg.Model):
    """The plain equation, carrying a variable on each line that does nothing."""

    line_variables = ("idle",)

    def start(self, grid: kg.Grid) -> dict[str, jax.Array]:
        return super().start(grid) | {"idle": jnp.ones(grid.n_lines)}

    def rates(self, t: Any, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> dict[str, jax.Array]:
        return super().rates(t, state, grid, K) | {"idle": jnp.zeros_like(state["idle"])}


def locked_states() -> None:
    model = kg.models.Voltage(reactance=0.02)
    small = kg.generate.erdos_renyi(100, 300, seed=0)
    for verb in (kg.modes, kg.h2_norm):
        print(f"Voltage, 100 nodes, {verb.__name__}: {timed(partial(verb, small, 3, model=model)).seconds:.2f} s")
    seconds = once(partial(kg.critical_coupling, small, model=model))[1]
    print(f"Voltage, 100 nodes, critical_coupling: {seconds:.1f} s")
    largest = kg.generate.erdos_renyi(666, 1998, seed=0)
    state, seconds = once(partial(kg.steady_state, largest, 3, model=model))
    print(f"Voltage, 666 nodes, steady_state: {seconds:.1f} s, compiling included; stable: {state.stable}")


def equal_steps(grid: kg.Grid) -> dict[str, Callable[..., Any]]:
    """Calls that take a model. At a fixed step, the solvers of both kinds of model evaluate the force six times."""
    K = np.linspace(0.5, 1, 256)
    return {
        "trajectories, both by Tsit5": partial(kg.simulate, grid, K, [50], dt=0.1, solver=diffrax.Tsit5()),
        "trajectories": partial(kg.simulate, grid, K, [50], dt=0.1),
        'trajectories, "fast"': partial(kg.simulate, grid, K, [50], dt=0.1, precision="fast"),
        'swaps, "fast"': partial(kg.score_swaps, grid, paper_swaps(grid, 256), 1.0, dt=0.1, precision="fast"),
    }


def main() -> None:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    calls = [partial(kg.score_swaps, grid, paper_swaps(grid, 256), 1.0, model=model) for model in (None, Plain())]
    difference = np.median(np.abs(calls[0]().r - calls[1]().r))
    built_in, own = in_turns(calls)
    print(f"{machine()}\n{own / built_in:.2f} times the built-in model's time; r differs by {difference:.0e}")
    for name, call in equal_steps(grid).items():
        calls = [partial(call, model=model) for model in (None, Adaptive(), Idle())]
        for each in calls:
            each()
        built_in, own, idle = in_turns(calls)
        print(f"line variables, {name}: {own / built_in:.2f} times its time, and {idle / built_in:.2f} if idle")
    locked_states()


if __name__ == "__main__":
    main()
