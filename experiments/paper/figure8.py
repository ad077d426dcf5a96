"""Figure 8: frequencies through one consumption peak."""

import numpy as np

import kuragrid as kg

from .study import Study


def draw(study: Study) -> None:
    power = study.spain_start.power
    during = np.where(power < 0, -6.0, power)
    episode = kg.Schedule([250, 280], [during, power])
    times = np.linspace(240, 300, 1201)
    axes = study.figure(f"{study.spain_name}: consumers draw 6 from t = 250 to 280", 2, 2, (12, 7), sharey=True)
    for column, K in zip(axes.T, study.peak_couplings.values(), strict=True):
        for panel, grid, name in zip(column, study.spain_pair, ("original", "optimised"), strict=True):
            panel.plot([250, 280], [during.mean()] * 2, "k--", zorder=3, label="ω = Δ/(αN)")
            kg.plot.trajectory(kg.simulate(grid, K, times, power=episode), panel, quantity="frequencies")
            panel.set_title(f"{name}, K = {K:.3g}")
    study.save(axes, "figure8")


if __name__ == "__main__":
    draw(Study.from_command_line(__doc__))
