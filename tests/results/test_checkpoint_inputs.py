"""A checkpoint tells lags, shifts and models apart, and knows the same ones again."""

import subprocess
import sys

import pytest

import kuragrid as kg
from kuragrid.results.checkpoint import keeping

GRID = kg.Grid([(0, 1), (1, 2)], [2, -1, -1], lag=0.1, shift=[0, 0.2], inertia=[1, 0, 0])
SOURCE = """
import equinox as eqx, jax, jax.numpy as jnp, kuragrid as kg
GAIN = 3.0
@jax.jit
def helper(x, power=2):
    return x**power
class Base(kg.Model):
    @property
    def offset(self):
        return 0.25
class Forced(Base):
    strength: float
    table: jax.Array
    shape: object = eqx.field(static=True)
    def rates(self, t, state, grid, K):
        push = lambda: self.strength * jnp.sin(t) + GAIN * helper(t) + self.offset
        return {name: rate + push() for name, rate in super().rates(t, state, grid, K).items() if name in {"a", "b"}}
model = Forced(0.1, jnp.arange(4), jnp.tanh)
"""


def model_from(source):
    exec(source, namespace := {"__name__": "notebook"})
    return namespace["model"]


def resume(path, **inputs):
    with keeping(path, "run", inputs) as keeper:
        state = keeper.state
        keeper.reached(1)
    return state


@pytest.mark.parametrize("change", [{"lag": 0.11}, {"lag": 0}, {"shift": [0, -0.2]}, {"inertia": [1, 0, 1]}])
def test_a_changed_grid_is_noticed(tmp_path, change):
    resume(tmp_path / "run.npz", grids=GRID)
    assert resume(tmp_path / "run.npz", grids=GRID.replace()) == 1
    with pytest.raises(ValueError, match="other grids"):
        resume(tmp_path / "run.npz", grids=GRID.replace(**change))


@pytest.mark.parametrize(
    "edit",
    [
        ("Forced", "Pushed"),
        ("0.1", "0.2"),
        ("arange(4)", "ones(4)"),
        ("tanh", "exp"),
        ("jnp.sin", "jnp.cos"),
        ("rate + push", "rate - push"),
        ("0.25", "0.5"),
        ("3.0", "4.0"),
        ("power=2", "power=3"),
    ],
)
def test_a_changed_model_is_noticed(tmp_path, edit):
    resume(tmp_path / "run.npz", model=model_from(SOURCE))
    assert resume(tmp_path / "run.npz", model=model_from("\n\n" + SOURCE)) == 1
    with pytest.raises(ValueError, match="other model"):
        resume(tmp_path / "run.npz", model=model_from(SOURCE.replace(*edit)))


def test_a_checkpoint_without_a_model_is_from_the_built_in_one(tmp_path):
    resume(tmp_path / "run.npz", K=1)
    with pytest.raises(ValueError, match="other model"):
        resume(tmp_path / "run.npz", K=1, model=kg.models.Voltage())
    assert resume(tmp_path / "run.npz", K=1, model=kg.Model()) == 1


@pytest.mark.slow
def test_another_process_knows_the_model(tmp_path):
    program = f"{SOURCE}\nfrom kuragrid.results.checkpoint import keeping\n"
    program += "with keeping('run.npz', 'run', {'model': model}) as keeper: keeper.reached(7)"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert resume(tmp_path / "run.npz", model=model_from(SOURCE)) == 7
