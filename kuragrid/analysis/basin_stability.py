"""After a large kick at one node, does the grid lock again?"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy.special import ndtri

from ..engine.batching import run
from ..engine.executors import each
from ..engine.job import Outputs
from ..engine.members import Members, Rows
from ..engine.numerics import Effort, Numerics
from ..engine.status import warn_of_failures
from ..grid import Grid
from ..models import Model
from ..results.checkpoint import Checkpoint, keeping
from ..results.result import Result, array_field, axis_field
from ..support import checks
from ..support.errors import warn
from ..support.files import PathLike
from ..support.memory import require_memory
from ..support.progress import progress_bar
from .ensemble import Couplings, Ensemble, Grids, couplings
from .questions.averages import averages
from .questions.kicks import Kicks, Verdict, fading_time
from .starts import States, at_rest, model_setting, own_model
from .steady_state import locked_states, required_states

_BYTES_A_KICK, _BYTES_A_VERDICT = 56, 8
_RUN_TIME = 100  # in units of 1 / α
_WAVE_ELEMENTS = 2_000_000  # kicks times nodes in memory at once
ABSENT = -2  # the verdict for a node that a smaller grid of a list does not have


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BasinStability(Result):
    """One entry per kicked node.

    Attributes:
        nodes: the indices of the kicked nodes.
        stability: (..., node), the share of decided kicks after which the grid locks again.
        interval: (..., node, 2), a Wilson confidence interval, widened to cover undecided kicks going either way.
        survivability, survivability_interval: the same for no frequency ever leaving the band.
        undecided: (..., node), the number of kicks with no verdict by `t_end`.
        verdict: (..., node, sample), a `kg.Verdict` code for each kick.
        phase_kicks, frequency_kicks: (node, sample).

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1], damping=0.5)
    >>> kg.basin_stability(ring, K=4, samples=10).stability.shape
    (3,)
    """

    K: Float[np.ndarray, "*K"] = axis_field("K")
    nodes: Int[np.ndarray, " node"] = array_field("node", batched=False)
    stability: Float[np.ndarray, "*batch node"] = array_field("node")
    interval: Float[np.ndarray, "*batch node 2"] = array_field("node", "end")
    survivability: Float[np.ndarray, "*batch node"] = array_field("node")
    survivability_interval: Float[np.ndarray, "*batch node 2"] = array_field("node", "end")
    undecided: Int[np.ndarray, "*batch node"] = array_field("node")
    verdict: Int[np.ndarray, "*batch node sample"] = array_field("node", "sample")
    phase_kicks: Float[np.ndarray, "node sample"] = array_field("node", "sample", batched=False)
    frequency_kicks: Float[np.ndarray, "node sample"] = array_field("node", "sample", batched=False)

    @property
    def node_labels(self) -> tuple[Any, ...]:
        return tuple(self.grids[0].labels[node] for node in self.nodes)


def wilson(successes: Any, trials: Any, confidence: float = 0.95) -> np.ndarray:
    """The Wilson score interval of a share, along a new last axis."""
    z = ndtri((1 + confidence) / 2)
    centre, margin = successes + z**2 / 2, z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4)
    return np.clip(np.stack([centre - margin, centre + margin], axis=-1) / (np.asarray(trials)[..., None] + z**2), 0, 1)


def basin_stability(
    grids: Grids,
    K: Couplings,
    *,
    model: Model | None = None,
    nodes: Int[ArrayLike, " kicked"] | Sequence[int] | None = None,
    samples: int = 500,
    max_frequency: float = 10,
    max_phase: float = np.pi,
    band: float | None = None,
    t_end: float | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: Checkpoint | PathLike | None = None,
    progress: bool | None = None,
    **effort: Unpack[Effort],
) -> BasinStability:
    """Kick one node of the locked state at a time, and count how often the grid locks again.

    Args:
        grids: one `Grid`, or a list, which adds the first axis.
        K: the coupling: a number, or a 1-D array, which adds an axis. 1 is a real grid as built.
        model: equations of your own. They first settle for 100 / α. Each kick then runs to `t_end`, and has locked
            if no line slips in the last quarter of that time.
        nodes: the indices of the nodes to kick; all by default.
        samples: kicks per node, uniform within ±`max_phase` and ±`max_frequency`. A node without inertia takes
            only the kick in phase.
        max_frequency: the largest kick in frequency, in radians per unit of time.
        max_phase: the largest kick in phase, in radians.
        band: a kick is survived if no frequency ever departs further than this; by default `max_frequency`.
        t_end: kicks with no verdict by then are undecided; by default 100 / α. Here α counts the nodes with inertia.
        confidence: the level of `interval`.
        seed: fixes the random draws.
        executor, checkpoint: as for `continuation`.
        progress: whether to show a bar; by default only in terminals and notebooks.
        effort: see `kg.Settings`. `precision="fast"` takes leapfrog steps, and misjudges up to a few percent of kicks.

    A kick has locked once all motion has died, or, with no losses and inertia at every node, once its energy is too
    low for any line to slip again. It is lost once it has kept slipping, without slowing, over 4 / α, or 12 / α in
    those other cases. The result has shape (grid, K, node), without the axes that were not batched.

    Raises:
        ValueError: if a grid has no locked state at K. The message gives the K that it needs.

    >>> pendulum = kg.Grid([(0, 1)], [0.25, -0.25], damping=0.1)
    >>> low, high = kg.basin_stability(pendulum, K=0.5, nodes=[0]).interval[0]
    >>> bool(low < 0.15 < high)
    True
    """
    ensemble, K, numerics = Ensemble.of(grids), couplings(K), Numerics.of("basin_stability", effort, Effort)
    model = own_model(model)
    samples, seed = checks.whole("samples", samples, least=1), checks.whole("seed", seed)
    reach = np.array([checks.number("max_phase", max_phase), checks.number("max_frequency", max_frequency)])
    band = (reach[1] or np.inf) if band is None else checks.positive("band", band)
    t_end = None if t_end is None else checks.positive("t_end", t_end)
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, got {confidence}")
    kicked = _kicked_nodes(nodes, ensemble)
    count = len(kicked) * samples
    needed = count * (_BYTES_A_KICK + _BYTES_A_VERDICT * len(ensemble.grids) * K.size)
    require_memory(needed, f"{count:,} kicks for each grid and K", "lower samples, or name fewer nodes")
    # Each node has its own stream, so its kicks do not depend on which others are studied.
    kicks = np.array([np.random.default_rng([seed, node]).uniform(-1, 1, (samples, 2)) * reach for node in kicked])
    flat_nodes, flat_kicks = np.repeat(kicked, samples), kicks.reshape(-1, 2)
    locked = [
        _locked_states(grid, np.atleast_1d(K), model, ensemble.name(index)) for index, grid in enumerate(ensemble.grids)
    ]
    places = []
    for index, grid in enumerate(ensemble.grids):
        present = np.flatnonzero(flat_nodes < grid.n_nodes)
        parts = np.array_split(present, -(-len(present) * max(grid.n_nodes, 30) // _WAVE_ELEMENTS))
        places += [(index, position, part) for position in range(K.size) for part in parts]
    shape = len(ensemble.grids), K.size, len(flat_nodes)
    found = {
        "verdict": np.full(shape, ABSENT, np.int8),
        "survived": np.full(shape, ABSENT, np.int8),
        "status": np.zeros(shape, np.int8),
    }
    settings = {
        "samples": samples,
        "max_phase": float(reach[0]),
        "max_frequency": float(reach[1]),
        "band": float(band),
        "t_end": t_end,
        "seed": seed,
        "precision": numerics.precision,
    }
    inputs = {"grids": ensemble.grids, "K": K, "nodes": kicked, "model": model, **settings}
    with (
        keeping(checkpoint, "basin_stability", inputs) as keeper,
        progress_bar("basin stability", len(places), progress, "wave") as bar,
    ):
        done, found = keeper.state or (0, found)
        bar.update(done)
        waves = (
            (
                ensemble.grids[index],
                np.atleast_1d(K)[position],
                {name: values[position] for name, values in locked[index].items()},
                flat_nodes[part],
                flat_kicks[part],
                band,
                t_end,
                numerics,
                model,
            )
            for index, position, part in places[done:]
        )
        for place, outputs in zip(places[done:], each(_run_wave, waves, executor), strict=True):
            for name, values in outputs.items():
                found[name][place] = values
            keeper.reached((done := done + 1, found))
            bar.update()
    ensemble = ensemble.along("K", K)
    verdict, survived, status = (
        array.reshape(*ensemble.sizes.values(), len(kicked), samples) for array in found.values()
    )
    warn_of_failures(status)
    undecided = (verdict == Verdict.UNDECIDED).sum(axis=-1)
    if undecided.any():
        warn(f"{undecided.sum()} of {verdict.size} kicks are undecided; see .undecided, or raise t_end")
    stability, interval = _share(verdict, confidence)
    survivability, survivability_interval = _share(survived, confidence)
    return BasinStability(
        K=K[()],
        nodes=kicked,
        stability=stability,
        interval=interval,
        survivability=survivability,
        survivability_interval=survivability_interval,
        undecided=undecided,
        verdict=verdict,
        phase_kicks=kicks[..., 0],
        frequency_kicks=kicks[..., 1],
        **ensemble.header(**settings, **model_setting(model), confidence=float(confidence)),
    )


def _kicked_nodes(nodes: Any, ensemble: Ensemble) -> np.ndarray:
    if nodes is None:
        return np.arange(max(grid.n_nodes for grid in ensemble.grids))
    kicked = np.atleast_1d(checks.index_array("nodes", nodes))
    if kicked.ndim != 1 or not kicked.size:
        raise ValueError(f"nodes must be a non-empty list of node indices, got shape {kicked.shape}")
    checks.in_range("nodes", kicked, min(grid.n_nodes for grid in ensemble.grids), "node")
    return kicked


def _locked_states(grid: Grid, K: np.ndarray, model: Model | None, name: str) -> States:
    """Every variable, shape (K, node)."""
    states = required_states(grid, K, name) if model is None else locked_states(grid, K)
    built_in = {"phases": states["phases"], "frequencies": states["frequency"][:, None] + np.zeros(grid.n_nodes)}
    if model is None:
        return built_in
    # The built-in model's state, where it has one, is a gentler start than rest.
    start = at_rest(grid, model)
    start |= {key: np.where(states["stable"][:, None], values, start[key]) for key, values in built_in.items()}
    time = _RUN_TIME * fading_time(grid)
    (end,) = averages([Members.on(grid, K, **start)], 0.75 * time, 0.25 * time, Numerics(), True, model)  # type: ignore[arg-type]
    if (failed := end["slipped"] | (end["status"] != 0)).any():
        raise ValueError(
            f"there is no locked state to start from at K = {K[failed].max():g}: "
            f"under {type(model).__name__}, {name} keeps slipping"
        )
    return {key: end[key] for key in start}


def _run_wave(
    grid: Grid,
    K: float,
    locked: States,
    nodes: np.ndarray,
    kicks: np.ndarray,
    band: float,
    t_end: float | None,
    numerics: Numerics,
    model: Model | None,
) -> Outputs:
    frequency = np.full(len(nodes), locked["frequencies"].mean())
    own = {"node": nodes, "phase_kick": kicks[:, 0], "frequency_kick": kicks[:, 1], "frequency": frequency}
    members = Members.on(
        grid, np.full(len(nodes), K), own={name: Rows.each(values) for name, values in own.items()}, **locked
    )  # type: ignore[arg-type]
    job = Kicks(numerics=numerics, model=model, band=band, t_end=t_end or _RUN_TIME * fading_time(grid))
    return run(job, [members])[0]


def _share(verdict: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    yes, no, samples = (verdict == 1).sum(axis=-1), (verdict == 0).sum(axis=-1), verdict.shape[-1]
    interval = np.stack(
        [wilson(yes, samples, confidence)[..., 0], wilson(samples - no, samples, confidence)[..., 1]], axis=-1
    )
    return yes / np.where(yes + no > 0, yes + no, np.nan), np.where(verdict[..., :1] == ABSENT, np.nan, interval)
