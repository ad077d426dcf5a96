"""Time and memory of a simulated step from 100 to 10,000 nodes."""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

import kuragrid as kg
from kuragrid.analysis.observers.averages import Averages
from kuragrid.engine.chunks import cut_into_chunks
from kuragrid.engine.compiling import compiled
from kuragrid.engine.device.loop import follow
from kuragrid.engine.devices import capacity
from kuragrid.engine.members import Members
from kuragrid.engine.numerics import Numerics
from kuragrid.engine.packing import pack
from kuragrid.support.display import text_table

from .measure import machine, timed

MEMBERS = 32
STEP = 0.25


def working_bytes(grid: kg.Grid) -> float:
    """What XLA allocates per member: arguments, scratch and results."""
    plan = Averages(numerics=Numerics("fast", dt=STEP), transient=50, window=50)
    members = Members.on(grid, np.ones(MEMBERS))
    alone = replace(capacity(), workers=1)
    method = plan.method(members)
    (chunk,) = cut_into_chunks(plan, [members], [method], [np.arange(MEMBERS)], alone)
    usage = (
        compiled(follow)
        .lower(*pack(plan, chunk, [members], [method.largest_step], on_cpu=alone.on_cpu))
        .compile()
        .memory_analysis()
    )
    return (usage.argument_size_in_bytes + usage.temp_size_in_bytes + usage.output_size_in_bytes) / MEMBERS


def sizes() -> None:
    rows = [("nodes", "µs a step and member", "ns a step, member and node", "bytes a member and node")]
    for n in (100, 316, 1000, 3162, 10_000):
        grid = kg.generate.barabasi_albert(n, 2)
        # So weak a coupling never settles, and every step is taken.
        seconds = timed(
            partial(kg.synchrony, grid, np.linspace(0.2, 0.3, MEMBERS), precision="fast", dt=STEP), 3
        ).seconds
        each = seconds / (100 / STEP) / MEMBERS
        rows.append((str(n), f"{each * 1e6:.1f}", f"{each / n * 1e9:.1f}", f"{working_bytes(grid) / n:.0f}"))
    print(text_table(rows))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())
    sizes()


if __name__ == "__main__":
    main()
