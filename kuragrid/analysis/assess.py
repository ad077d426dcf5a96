"""How safe is a grid? Its margin to losing lock, its worst outages and its weakest nodes, in one study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..grid import Grid
from ..results.checkpoint import Checkpoint
from ..support import checks
from ..support.files import PathLike
from .arguments.ensemble import one_grid
from .assessing import sampling
from .assessing.assessment import Assessment as Assessment
from .assessing.conditions import Conditions, shared_conditions
from .assessing.machine_digest import digest
from .assessing.machines import line_capacity
from .assessing.screening import Screening, screen
from .basin_stability import BasinStability, basin_stability
from .cascade import Cascade, cascade
from .consumption_peak import consumption_peak

_KICKS_HZ = (1, 2, 4, 8)  # tried in turn on machines, until a kick is lost
_MODEL_KICK = 10.0  # the largest frequency kick, in the model's units, where there are no machines
_OUTAGE_SECONDS = 5.0
_OUTAGE_MODEL_TIME = 30.0


def assess(
    grid: Grid,
    K: float | None = None,
    *,
    limit: float | None = None,
    t_end: float | None = None,
    samples: int | None = None,
    max_frequency: float | None = None,
    most: int | None = None,
    damping: float | None = None,
    name: str | None = None,
    seed: int = 0,
    checkpoint: Checkpoint | PathLike | None = None,
) -> Assessment:
    """Screen every single outage, simulate the gravest, and kick the nodes most likely to be weak.

    A real grid, one with circuits, is tested as built, circuit by circuit at its ratings, with typical machines if it
    has none. The result's `assumptions` state every such choice.

    Args:
        grid: a `Grid`.
        K: by default 1 for a real grid that locks there, and otherwise twice K_c.
        limit: the flow at which every circuit trips; by default the ratings, or else 1.5 times the largest flow.
        t_end: how long each outage is followed; by default 5 s with machines, and otherwise 30.
        samples: kicks per node; by default 100, or fewer in a large or stiff real grid.
        max_frequency: the largest kick, in radians per unit of time. By default machines get 1 Hz, doubled up to
            8 Hz until a kick is lost, and other grids 10.
        most: the most nodes and outages to simulate; by default 300, or fewer in a large or stiff real grid.
        damping: of every node, in place of the grid's.
        name: what reports call the grid.
        seed: fixes the random draws.
        checkpoint: as for `basin_stability`. Each harder size of kick keeps a file of its own beside it.

    Raises:
        ValueError: if the grid has no locked state at the K given, or a line is over `limit` already.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1])
    >>> result = kg.assess(ring, K=4, damping=0.5, samples=10)
    >>> result.highest_flow.round(6).tolist(), result.n_over_limit.tolist()
    ([2.0, 1.0, 2.0], [1, 0, 1])
    """
    conditions = shared_conditions([one_grid(grid)], [name], K, limit, damping)
    options: dict[str, Any] = {"t_end": t_end, "samples": samples, "max_frequency": max_frequency, "most": most}
    return assess_together(conditions, [checkpoint], seed=seed, **options)[0]


def assess_together(
    conditions: Sequence[Conditions],
    checkpoints: Sequence[Checkpoint | PathLike | None],
    *,
    t_end: float | None,
    samples: int | None,
    max_frequency: float | None,
    most: int | None,
    seed: int,
) -> list[Assessment]:
    """Assess grids with the same kicks and the same numbers of tests, so that they can be compared."""
    real = conditions[0].is_real
    machines = real and all(each.grid.nominal_frequency and (each.grid.power > 0).any() for each in conditions)
    if t_end is None:
        t_end = _OUTAGE_SECONDS if machines else _OUTAGE_MODEL_TIME
    t_end = checks.positive("t_end", t_end)
    seed = checks.whole("seed", seed)
    counts = np.min([_default_counts(each, t_end, machines) for each in conditions], axis=0)
    n_outages, n_nodes = counts[:2] if most is None else [checks.whole("most", most, least=1)] * 2
    samples = checks.whole("samples", counts[2] if samples is None else samples, least=1)
    if max_frequency is not None:
        sizes = [checks.number("max_frequency", max_frequency)]
    else:
        sizes = [2 * np.pi * hertz for hertz in _KICKS_HZ] if machines else [_MODEL_KICK]

    screenings = [screen(each.grid, each.flows, each.limits) for each in conditions]
    outages = [_outages(each, found, n_outages, t_end) for each, found in zip(conditions, screenings, strict=True)]
    for level, size in enumerate(sizes):
        kicks = {"samples": samples, "max_frequency": size, "seed": seed}
        basins = [
            _kick(each, n_nodes, machines, checkpoint=_for_level(checkpoint, level), **kicks)
            for each, checkpoint in zip(conditions, checkpoints, strict=True)
        ]
        if any((each.stability < 1).any() for each in basins):
            break
    return [
        Assessment(
            grids=(each.grid,),
            axes=(),
            settings={"name": each.name, "limit": each.limit or "ratings", "t_end": t_end, **kicks},
            K=np.array(each.K)[()],
            critical_coupling=np.array(each.critical_coupling)[()],
            flows=each.flows,
            limits=each.limits,
            **screening._asdict(),
            **({} if machines else _peak(each)),
            outages=cascades,
            basins=kicked,
            machines=(swings := digest(each.grid)),
            assumptions=(
                *each.assumptions,
                *_outage_notes(each, cascades),
                _kick_note(kicked, sizes[:level]),
                *(swings.notes if swings else ()),
            ),
        )
        for each, screening, cascades, kicked in zip(conditions, screenings, outages, basins, strict=True)
    ]


def _default_counts(conditions: Conditions, t_end: float, machines: bool) -> tuple[int, int, int]:
    """Outages, nodes, and kicks per node."""
    grid = conditions.grid
    K = conditions.K
    if not conditions.is_real:
        return sampling.MOST, sampling.MOST, sampling.SAMPLES
    candidates = int((grid.power > 0).sum()) if machines else grid.n_nodes
    return sampling.outage_count(grid, K, t_end), *sampling.kick_counts(grid, K, candidates)


def _outages(conditions: Conditions, screening: Screening, count: int, t_end: float) -> Cascade:
    grid = conditions.grid
    K = conditions.K
    limit = conditions.limit
    if not conditions.is_real:
        assert limit is not None  # an idealised grid has no ratings, so it was given a common limit
        return cascade(grid, K, np.sort(np.argsort(-np.abs(conditions.flows), kind="stable")[:count]), limit, t_end)
    rows = sampling.gravest_outages(screening, conditions.limits, count)
    return cascade(grid, K, "circuits", limit or "ratings", t_end, circuits=rows, precision="fast")


def _kick(conditions: Conditions, count: int, machines: bool, **options: Any) -> BasinStability:
    grid = conditions.grid
    K = conditions.K
    if machines:  # a fault changes a rotor's speed; its angle cannot jump
        return basin_stability(grid, K, nodes=sampling.loosest_machines(grid, count), max_phase=0, **options)
    return basin_stability(grid, K, nodes=np.sort(np.argsort(line_capacity(grid), kind="stable")[:count]), **options)


def _for_level(given: Checkpoint | PathLike | None, level: int) -> Checkpoint | PathLike | None:
    if given is None or level == 0:
        return given
    checkpoint = given if isinstance(given, Checkpoint) else Checkpoint(given)
    path = Path(checkpoint.path)
    return replace(checkpoint, path=path.with_stem(f"{path.stem}-harder-{level}"))


def _peak(conditions: Conditions) -> dict[str, Any]:
    grid = conditions.grid
    K = conditions.K
    critical = conditions.critical_coupling
    if critical == 0:  # nothing flows, so there is no demand to raise
        return {}
    sizes = np.linspace(0, 1, 41) * np.abs(grid.power[grid.power < 0]).sum() / max((grid.power < 0).sum(), 1)
    sizes = sizes * K / critical
    while (peak := consumption_peak(grid, K, sizes)).locked[-1] and sizes[-1] < 1e6 * K / critical:
        sizes = 3 * sizes
    return {"peak_survived": peak.largest_survived, "peak_step": sizes[1]}


def _outage_notes(conditions: Conditions, outages: Cascade) -> list[str]:
    tested = len(outages.trip)
    count = len(conditions.flows)
    span = f"{outages.settings['t_end']:g} {'s' if conditions.grid.nominal_frequency else 'time units'}"
    if tested == count:
        sampled = f"All {count} single outages were simulated for {span}."
    elif conditions.is_real:
        sampled = (
            f"{tested} of the {count} single outages were simulated for {span}: those that cut off the most power, "
            "and those that leave a circuit most loaded. They are the gravest, not a fair sample."
        )
    else:
        sampled = f"The outages of the {tested} of {count} lines with the most flow were simulated for {span}."
    losses = "A flow is that at a line's more heavily loaded end. Settled flows after outages keep today's losses."
    is_lossy = conditions.grid.is_lossy
    if not conditions.is_real:
        return [sampled, losses] if is_lossy else [sampled]
    lines = (
        f"Lines have losses and voltages are constant. {losses}"
        if is_lossy
        else "Lines are lossless and voltages constant."
    )
    return [
        f"{lines} N−1 figures are the settled flows after every single-circuit "
        "outage, by DC distribution factors. Outages are counted and ranked by the flow at which each circuit trips.",
        sampled,
        "In a simulation a circuit trips the instant a swing touches its limit, and nothing is redispatched. Real "
        "protection waits, so cascades are a worst case. Demand lost is each island's shortfall, with no reserves.",
    ]


def _kick_note(basins: BasinStability, milder: list[float]) -> str:
    grid = basins.grids[0]
    kicked = len(basins.nodes)
    survival = "A kick is survived if no frequency ever departs by more than the largest kick."
    if basins.settings["max_phase"]:
        which = "Every node was" if kicked == grid.n_nodes else f"The {kicked} nodes with the least line capacity were"
        return f"{which} kicked in phase and frequency. {survival}"
    machines = np.count_nonzero(grid.power > 0)
    which = "Every machine was" if kicked == machines else f"The {kicked} of {machines} machines most loosely tied were"
    hertz = basins.settings["max_frequency"] / (2 * np.pi)
    harder = f" No kick within ±{milder[-1] / (2 * np.pi):g} Hz was lost, so they were made harder." if milder else ""
    return (
        f"{which} kicked in speed, by up to ±{hertz:.3g} Hz.{harder} For scale, a fully loaded machine with H = 5 s "
        "gains 1 Hz in a fault of 0.2 s at 50 Hz. Machines have no reactance of their own, nothing trips, and one that "
        f"slips poles and then locks again counts as stable, so stability is a best case. {survival}"
    )
