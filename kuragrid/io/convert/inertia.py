"""Inertia and damping: from inertia constants where there are any, and otherwise the model's defaults."""

import numpy as np

from ..network import Network, ReadError, counted
from ..values import REFERENCE_MVA

_SHARE_WITHOUT_MACHINE = 0.1  # of the machines' mean inertia


def set_inertia(network: Network, H: float | None, frequency: float | None) -> None:
    """Fill in what the file leaves open. `H` is in seconds, for generators that have none, and `frequency` in Hz."""
    network.notes += network.inertia_notes
    energy = np.zeros(len(network.labels)) if network.stored_energy is None else network.stored_energy
    if H is not None and network.inertia is not None:
        network.note("H was not used, since the file gives every node's inertia")
    elif H is not None:
        energy = energy + _typical_energy(network, H)
        if not energy.any():
            raise ReadError("H needs a generator with a rating, a capacity or an output, and there is none")
    if energy.any():
        _set_from_energy(network, energy, frequency)
    elif frequency is not None:
        network.note("frequency was not used, since no inertia comes from an inertia constant H")
    default = REFERENCE_MVA / (network.base_power or REFERENCE_MVA)
    if default != 1 and (network.inertia is None or network.damping is None):
        network.note(
            f"inertia and damping, unless given, are {default:g}, which is 1 on {REFERENCE_MVA:g} MVA", routine=True
        )
    network.default_inertia = default


def keep_inertia_at_generators(network: Network) -> None:
    """The structure-preserving model: every other node keeps its damping and obeys a first-order equation."""
    if network.machine_inertia is not None:
        network.inertia = network.machine_inertia
    else:
        # A case lists its rotating machines. Elsewhere they are the nodes that generate.
        sizes = network.ratings_without_H if network.is_case else network.generation
        assert sizes is not None
        network.inertia = np.where(
            sizes > 0, network.default_inertia if network.inertia is None else network.inertia, 0.0
        )
    if not network.inertia.any():
        raise ReadError("model='structure_preserving' needs a generator with inertia, and there is none")
    others = counted((network.inertia == 0).sum(), "node")
    network.note(
        f"structure-preserving model: the {others} without a machine keep their damping but have no inertia",
        routine=True,
    )


def _typical_energy(network: Network, H: float) -> np.ndarray:
    """H times the ratings of the generators that have no inertia constant, by node."""
    ratings = network.ratings_without_H
    sized_by = network.ratings_sized_by
    if not network.is_case and network.generation is not None:
        lacks_H = np.ones(len(network.labels), bool) if network.stored_energy is None else network.stored_energy == 0
        stated = np.zeros(len(network.labels)) if ratings is None else ratings
        generates = lacks_H & (network.generation > 0)
        ratings = generates * np.where(stated > 0, stated, network.generation)
        sized_by = {"rating": (generates & (stated > 0)).sum(), "output": (generates & (stated <= 0)).sum()}
    if ratings is None or not ratings.any():
        network.note("H was not used, since no generator lacks an inertia constant")
        return np.zeros(len(network.labels))
    sizes = ", ".join(f"{count} by {basis}" for basis, count in sized_by.items() if count)
    network.note(f"gave H = {H:g} s to {counted(sum(sized_by.values()), 'generator')}, sized {sizes}", routine=True)
    return H * ratings


def _set_from_energy(network: Network, energy: np.ndarray, asked: float | None) -> None:
    """From each node's Σ H·rating in per-unit seconds, so that time is in seconds."""
    frequency = network.frequency if network.states_frequency or asked is None else asked
    if asked not in (None, frequency):
        network.note(f"kept the file's {frequency:g} Hz in place of frequency={asked:g}")
    assumed = " assumed; frequency= sets it" if asked is None and not network.states_frequency else ""
    machines = 2 * energy / (2 * np.pi * frequency)
    network.inertia = np.where(machines != 0, machines, _SHARE_WITHOUT_MACHINE * machines[machines != 0].mean())
    network.damping = network.inertia.copy() if network.damping is None else network.damping
    network.machine_inertia = machines
    network.nominal_frequency = frequency
    network.note(
        f"inertia is 2·H·rating / ω at {counted(np.count_nonzero(energy), 'node')} ({frequency:g} Hz{assumed}) and a "
        "tenth of their mean elsewhere; damping, unless given, is inertia × 1/s",
        routine=True,
    )
