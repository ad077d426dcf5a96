"""Figure 1: a random grid before and after the climb."""

import kuragrid as kg

from .study import K_RANDOM, Study


def draw(study: Study) -> None:
    axes = study.figure(f"An Erdős–Rényi grid, optimised at K* = {K_RANDOM:g}", 1, 2, (11, 5))
    study.save(kg.plot.before_after(study.random, axes, index=study.example), "figure1")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
