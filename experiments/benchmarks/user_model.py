"""The plain equation as a user's model, beside the built-in one, on unlocked swaps."""

from functools import partial
from typing import Any

import jax
import numpy as np

import kuragrid as kg

from .measure import in_turns, machine, paper_swaps


class Plain(kg.Model):
    def rates(self, t: Any, state: dict[str, jax.Array], grid: kg.Grid, K: Any) -> dict[str, jax.Array]:
        acceleration = kg.dynamics.acceleration(grid, state["phases"], state["frequencies"], K)
        return {"phases": state["frequencies"], "frequencies": acceleration}


def main() -> None:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    calls = [partial(kg.score_swaps, grid, paper_swaps(grid, 256), 1.0, model=model) for model in (None, Plain())]
    difference = np.median(np.abs(calls[0]().r - calls[1]().r))
    built_in, own = in_turns(calls)
    print(f"{machine()}\n{own / built_in:.2f} times the built-in model's time; r differs by {difference:.0e}")


if __name__ == "__main__":
    main()
