"""Figure 7: synchronisation diagrams of Spain."""

import kuragrid as kg

from .study import K_SPAIN, Study


def draw(study: Study) -> None:
    axes = study.figure(study.spain_name, 2, 2, (10, 8), sharey="col")
    for row, diagram, name in zip(axes, study.spain_diagrams, ("original", "optimised"), strict=True):
        for panel in kg.plot.synchronisation_diagram(diagram, row, mark=K_SPAIN):
            panel.set_title(name)
    study.save(axes, "figure7")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
