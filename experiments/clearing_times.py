"""Do the lines that raise r also lengthen the worst clearing times? Plans for each aim, on real cases."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kuragrid as kg

AIMS = {"r": "plan for r", "clearing_time": "plan for clearing time"}
COUNTED = 10  # of the faults that have a clearing time at the start


def judge(plan: kg.Plan) -> list[dict[str, float]]:
    """Every fault of each planned grid is screened afresh, those of the new lines included."""
    results = [kg.clearing_time(grid) for grid in plan.grid]
    counted = COUNTED + int(results[0].count(kg.FaultOutcome.UNSTABLE_AT_ONCE))
    rows = []
    for result, r in zip(results, plan.r.ravel(), strict=True):
        times = 1e3 * np.sort(np.minimum(result.time, 1))[:counted]
        rows.append({"r": r, "at once": (times == 0).sum(), "shortest": times[0], "mean": times.mean(), "of": counted})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("kuragrid-clearing-times"))
    parser.add_argument("--quick", action="store_true", help="one line on Kundur's system")
    options = parser.parse_args()
    names, lines = (["kundur"], 1) if options.quick else (["wecc", "npcc"], 5)
    figure, axes = plt.subplots(1, len(names), figsize=(4.5 * len(names), 3.4), layout="constrained", squeeze=False)
    print("| case | lines | r | unstable at once | shortest (ms) | mean of the worst (ms) |\n|---|---|---|---|---|---|")
    for name, ax in zip(names, axes[0], strict=True):
        case, dynamics = kg.datasets.case_files(name)
        grid = kg.io.inspect(case, machines=dynamics).grid
        judged = {aim: judge(kg.plan(grid, max_changes=lines, mode="add", objective=aim)) for aim in AIMS}
        shown = {"as built": judged["r"][0]} | {f"{lines}, {AIMS[aim]}": rows[-1] for aim, rows in judged.items()}
        for label, row in shown.items():
            figures = f"{row['r']:.4f} | {row['at once']} | {row['shortest']:.0f} | {row['mean']:.0f}"
            print(f"| {name.upper()} | {label} | {figures} |", flush=True)
        for aim, rows in judged.items():
            ax.plot([row["mean"] for row in rows], "o-", label=AIMS[aim])
        ax.set(title=name.upper(), xlabel="new lines", ylabel=f"mean of the {row['of']} worst clearing times (ms)")
        ax.set(xticks=range(lines + 1), ylim=(0, None))
        ax.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "clearing_times.png", dpi=110)


if __name__ == "__main__":
    main()
