"""How much the verdict on hysteresis depends on the seed of the sweep, and on judging it by r or by v²."""

import numpy as np

from .claims_random import LOOP
from .evidence import lasting_maximum, widest_gap
from .study import Study

SEEDS = range(3)
CLUMPS_END = 0.25  # the K above which r no longer remembers the two clumps


def main(study: Study) -> None:
    print(f"| grids | seed | gaps in r | from K = {CLUMPS_END} up | gaps in v² | mean loop area |\n{'|---' * 6}|")
    for name, grids in (("original", study.random.initial_grid), ("optimised", study.random.grid)):
        for seed in SEEDS:
            diagram = study.diagram(grids, seed=seed)
            in_r = diagram.backward.r - diagram.forward.r
            past_clumps = in_r[:, diagram.K >= CLUMPS_END]
            gaps = lasting_maximum(in_r), lasting_maximum(past_clumps), widest_gap(diagram)
            counts = " | ".join(str(np.count_nonzero(gap > LOOP)) for gap in gaps)
            print(f"| {name} | {seed} | {counts} | {diagram.hysteresis_area.mean():.3f} |")


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
