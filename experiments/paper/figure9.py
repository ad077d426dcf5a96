"""Figure 9: the frequency gap against the size of the peak."""

import kuragrid as kg

from .study import K_PEAK, Study


def draw(study: Study) -> None:
    axes = study.figure(study.spain_name, 1, 3, (14, 4.3), sharey=True)
    for panel, (name, K) in zip(axes, study.peak_couplings.items(), strict=False):
        kg.plot.peak(study.peak(study.spain_pair, K), panel, labels=["original", "optimised"]).set_title(name)
    placed = [study.peak(grids[1:], K_PEAK) for grids in (study.spain.initial_grid, study.spain.grid)]
    kg.plot.peak(placed, axes[2], labels=["original", "optimised"])
    axes[2].set_title(f"K = 4, generators placed at random {study.scale.placements} times")
    study.save(axes, "figure9")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
