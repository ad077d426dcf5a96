"""Figure 6: Spain before and after the climb."""

import kuragrid as kg

from .study import K_SPAIN, Study


def draw(study: Study) -> None:
    axes = study.figure(f"{study.spain_name}, K* = {K_SPAIN:g}", 1, 3, (15, 4.8), width_ratios=(3, 3, 2))
    kg.plot.before_after(study.spain, axes[:2])
    kg.plot.degree_distribution(kg.topology(study.spain_pair), axes[2], labels=["original", "optimised"])
    study.save(axes, "figure6")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
