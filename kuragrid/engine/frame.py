"""The rotating frame, in which a locked state of the built-in model stands still and its phases stay small."""

from dataclasses import replace

import numpy as np

from .members import Members, Rows


def frame_frequency(members: Members) -> np.ndarray:
    """A member's own "frequency" where that is known, and else the one at which it would lock with no losses."""
    damping = members.grid.damping.sum()
    if not damping:
        return np.zeros(len(members))
    if "frequency" in members.own:
        return members.own["frequency"].values
    return (members.power.table.sum(axis=1) / damping)[members.power.index]


def phase_offsets(members: Members, *, whole_turns: bool = True) -> Rows:
    """What is taken off the initial phases, since small ones keep their digits in 32 bits.

    That is the first node's phase and, with `whole_turns`, each node's whole turns against it.
    """
    phases = members.state["phases"]
    first = phases.table[:, :1]
    if not whole_turns:
        return Rows(first, phases.index)
    turns = np.rint((phases.table - first) / (2 * np.pi))
    return Rows(first + 2 * np.pi * turns, phases.index)


def in_frame(members: Members, *, whole_turns: bool = True) -> Members:
    if len(members.state["phases"].table) > len(members):
        members = members.compact()
    frequency = frame_frequency(members)
    phases = members.state["phases"]
    if not (frequency.any() or phases.table.any()):
        return members

    def less(rows: Rows, per_unit: np.ndarray | float) -> Rows:
        if np.ptp(frequency):
            return Rows.each(rows.values - frequency[:, None] * per_unit)
        return Rows(rows.table - frequency[0] * per_unit, rows.index)  # shared rows stay shared

    state = {
        "phases": Rows(phases.table - phase_offsets(members, whole_turns=whole_turns).table, phases.index),
        "frequencies": less(members.state["frequencies"], 1.0),
    }
    # In the frame, damping takes a constant power from each node.
    return replace(members, state=members.state | state, power=less(members.power, members.grid.damping))
