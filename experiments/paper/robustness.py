"""S(m): the largest island as lines are removed."""

import kuragrid as kg
from kuragrid.analysis.giant_component import RULES

from .study import Study


def draw(study: Study) -> None:
    axes = study.figure("Line removal: mean and standard deviation over grids", 2, 3, (13, 7.5), sharey=True)
    for row, climb, name in zip(axes, (study.random, study.spain), ("Random grids", study.spain_name), strict=True):
        for panel, rule in zip(row, RULES, strict=True):
            kg.plot.giant_component(study.removal(climb, rule), panel, labels=["original", "optimised"])
            panel.set_title(f"{name}\nremoval: {rule.replace('_', ' ')}", fontsize="medium")
    study.save(axes, "robustness")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
