"""Figure 2: synchronisation diagrams of the random ensemble."""

import kuragrid as kg

from .study import K_RANDOM, Study


def draw(study: Study) -> None:
    title = f"{study.scale.networks} random grids, mean and standard deviation (K* = {K_RANDOM:g})"
    axes = study.figure(title, 2, 2, (10, 8), sharey="col")
    for row, diagram, name in zip(axes, study.random_diagrams, ("original", "optimised"), strict=True):
        for panel in kg.plot.synchronisation_diagram(diagram, row):
            panel.set_title(name)
    study.save(axes, "figure2")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
