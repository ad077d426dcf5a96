"""Figure 4: phases in time from a random start."""

import kuragrid as kg

from .study import Study


def draw(study: Study) -> None:
    axes = study.figure("The grids of figure 1 at K = 2", 2, 1, (8, 6.5), sharey=True)
    for panel, run, name in zip(axes, study.example_runs, ("original", "optimised"), strict=True):
        kg.plot.trajectory(run, panel).set_title(name)
    study.save(axes, "figure4")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
