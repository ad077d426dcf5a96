"""The page of `clearing_time`: the worst faults, a map of them, their swings and the modes."""

from dataclasses import replace

import numpy as np

from ..analysis.classical import required_case
from ..analysis.clearing_time import ClearingTimes
from ..analysis.faults import wording
from ..analysis.faults.fault import Fault
from ..analysis.modes import modes
from ..analysis.simulate import simulate
from ..grid import Grid
from ..grid.bus_grid import unreduced
from ..plot import machines, style
from ..support.display import rounded
from .page import WORST_FIRST, Bullets, Colouring, Figure, Highlight, Map, Page, Part, Section, Table, Text

_FAULTS_LISTED = 25
_MODES_LISTED = 8
_MARKED = 5
_STEPS_MS = (100, 150, 200, 300, 500)  # the boundaries between the map's colours
_TIMES_DRAWN = 301


def faults_page(result: ClearingTimes) -> Page:
    if result.variant_axes:
        raise ValueError(
            "a report shows the clearing times of one grid; call clearing_time for each by itself, and without vary"
        )
    grid = result.grids[0]
    longest = result.settings["max_duration"]
    times = np.ravel(result.time)
    separating = result.separating.reshape(len(result.faults), -1)
    listed = [row for row in result.ranking[:_FAULTS_LISTED] if np.isfinite(times[row])]
    rows = [
        [rank, _name(result, row), _shown(times[row], longest), wording.machines(grid, separating[row])]
        for rank, row in enumerate(listed, 1)
    ]
    caption = f"The {len(rows)} worst of {wording.census(times, longest)}."
    table = Table(["", "fault", "clearing time", "machines lost"], rows, caption)
    sections = [
        Section("", _verdict(result, times, separating)),
        Section("Worst faults", [Text(wording.MODEL_ERROR), table] if rows else []),
        Section("Map", [_map(result, times, listed)]),
        Section("Swings", _swings(result, times)),
        Section("Modes", _modes(grid)),
        Section("What was assumed", [Bullets(_assumptions(result))]),
    ]
    assert grid.case is not None
    subtitle = f"{len(grid.case.buses):,} buses, {grid.n_nodes:,} machines, {len(times):,} faults"
    return Page("Clearing times", [section for section in sections if section.parts], subtitle)


def _name(result: ClearingTimes, row: int) -> str:
    return wording.fault_name(required_case(result.grids[0]), result.faults[row])


def _shown(time: float, longest: float) -> str:
    return wording.milliseconds(time, longest) if time else "0 ms"


def _verdict(result: ClearingTimes, times: np.ndarray, separating: np.ndarray) -> list[Part]:
    worst = result.ranking[0]
    longest = result.settings["max_duration"]
    if not np.isfinite(times[worst]):
        return [Text(f"No fault loses a machine. There are {wording.census(times, longest)}.", lead=True)]
    lost = wording.machines(result.grids[0], separating[worst])
    lead = wording.worst_fault(_name(result, worst), times[worst], lost)
    at_once = int(np.count_nonzero(times == 0))
    parts: list[Part] = [Text(f"{wording.at_once(at_once)} {lead}" if at_once else lead, lead=True)]
    urgent = np.count_nonzero(times <= wording.USUAL_CLEARING)
    if urgent:
        usual = f"{1e3 * wording.USUAL_CLEARING:g} ms"
        text = f"Faults unstable within {usual}, a usual time for protection to act: {urgent}."
        parts.append(Text(text, warning=True))
    return parts


def _map(result: ClearingTimes, times: np.ndarray, listed: list[int]) -> Map:
    grid = unreduced(result.grids[0])
    longest = result.settings["max_duration"]
    by_bus = np.full(grid.n_nodes, np.nan)
    for fault, time in zip(result.faults, times, strict=True):
        node = grid.node_index.get(fault.bus)
        if node is not None:
            by_bus[node] = np.fmin(by_bus[node], time)
    notes = ["" if np.isnan(time) else f"clearing time {_shown(time, longest)}" for time in by_bus]
    highlights = []
    for rank, row in enumerate(listed[:_MARKED], 1):
        fault = result.faults[row]
        nodes = _marked_nodes(grid, fault)
        if nodes:
            note = f"{_name(result, row)}: {_shown(times[row], longest)}"
            highlights.append(Highlight(nodes, "opened in the worst faults", str(rank), note, outline=True))
    colouring = Colouring(
        "clearing time (ms)", 1e3 * by_bus, on="nodes", steps=_STEPS_MS, colours=WORST_FIRST, unknown="none found"
    )
    return Map(grid, [colouring], notes, highlights=highlights, caption="Each bus has the colour of its worst fault.")


def _marked_nodes(grid: Grid, fault: Fault) -> list[int]:
    """The ends of the circuit that the fault opens, or else its bus, as far as the map has them."""
    labels = fault.trip[:2] if fault.trip else (fault.bus,)
    return [grid.node_index[label] for label in labels if label in grid.node_index]


def _swings(result: ClearingTimes, times: np.ndarray) -> list[Part]:
    row = next((row for row in result.ranking if 0 < times[row] < np.inf), None)
    if row is None:
        return []
    too_late = times[row]
    just_in_time = too_late - result.settings["resolution"]
    durations = (just_in_time, too_late)
    faults = [replace(result.faults[row], start=0.0, duration=duration) for duration in durations]
    drawn_times = np.linspace(0, result.settings["t_end"], _TIMES_DRAWN)
    run = simulate(result.grids[0], K=1, times=drawn_times, fault=faults)
    in_time = "The worst fault that can be survived, cleared just in time."
    if _is_still_parting(run.phases[0]):
        in_time = (
            "The worst fault that has a clearing time, cleared just before it. The machines are still parting when "
            "the run ends, so a longer t_end may give a shorter clearing time."
        )
    captions = in_time, "The same fault, cleared too late."
    return [
        Figure(machines.swing_curves(run, style.axis(None, (5, 3.8)), index=index), caption)
        for index, caption in enumerate(captions)
    ]


def _is_still_parting(phases: np.ndarray) -> bool:
    """Whether a run ends with its rotors over half a turn apart, and further than ever before."""
    spread = np.ptp(phases, axis=-1)
    return bool(spread[-1] > np.pi and spread[-1] == spread.max())


def _modes(grid: Grid) -> list[Part]:
    found = modes(grid)
    rows = [
        [f"{found.frequency[mode]:.3f}", f"{rounded(found.damping_ratio[mode], 6):.2%}", found.leading_nodes(mode)]
        for mode in np.flatnonzero(found.frequency > 0)[:_MODES_LISTED]
    ]
    table = Table(["frequency (Hz)", "damping ratio", "machines most involved"], rows, "The slowest swings.")
    return [table, Figure(machines.spectrum(found), "Each mark is one mode.")] if rows else []


def _assumptions(result: ClearingTimes) -> list[str]:
    settings = result.settings
    return [
        wording.MODEL_LIMITS,
        f"A fault is unstable if the rotor angles spread beyond 360° within {settings['t_end']:g} s of its start. Its "
        f"clearing time is the first such duration, to {1e3 * settings['resolution']:g} ms; relays must be quicker.",
        "Generators hold their voltage set points in the power flow. Reactive limits count only as far as a solved "
        "file shows them.",
    ]
