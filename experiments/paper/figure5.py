"""Figure 5: phases on the circle and line loads."""

import kuragrid as kg

from .study import Study


def draw(study: Study) -> None:
    axes = study.figure("The grids of figure 1 at K = 2 and t = 20", 2, 2, (9, 7.5), height_ratios=(3, 2))
    for column, run, name in zip(axes.T, study.example_runs, ("original", "optimised"), strict=True):
        kg.plot.phase_circle(run.grids[0], run.phases[-1], column[0]).set_title(name)
        kg.plot.line_loads(run.grids[0], run.phases[-1], column[1])
    study.save(axes, "figure5")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
