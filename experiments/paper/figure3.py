"""Figure 3: topology along the climb."""

import kuragrid as kg

from .study import Study


def draw(study: Study) -> None:
    axes = study.figure("Random grids during the climb, one trial a step", 2, 2, (10, 7))
    for panel, measure in zip(axes.flat, ("degree_std", "mixed_share", "path_length", "clustering"), strict=True):
        kg.plot.topology_history(study.random.history, panel, measure=measure)
    study.save(axes, "figure3")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
