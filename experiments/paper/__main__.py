"""Draw the paper's nine figures and S(m), and check each of its claims."""

import time

from . import (
    claims_random,
    claims_spain,
    figure1,
    figure2,
    figure3,
    figure4,
    figure5,
    figure6,
    figure7,
    figure8,
    figure9,
    robustness,
)
from .study import QUICK, Study

FIGURES = (figure1, figure2, figure3, figure4, figure5, figure6, figure7, figure8, figure9, robustness)


def report(study: Study) -> str:
    lines = ["# The paper's claims", "", "Figures are mean ± standard deviation over the ensemble, as before → after."]
    if study.scale == QUICK:
        lines += ["", "This is a quick run, too small for its verdicts to mean anything."]
    for title, module in (("Random grids", claims_random), (study.spain_name, claims_spain)):
        lines += ["", f"## {title}", "", "| the paper says | we find | rule | verdict |", "|---|---|---|---|"]
        for statement, figures, rule, holds in module.claims(study):
            lines.append(f"| {statement} | {figures} | {rule} | {'holds' if holds else '**does not hold**'} |")
    return "\n".join([*lines, ""])


def main(study: Study) -> None:
    start = time.perf_counter()
    for figure in FIGURES:
        figure.draw(study)
    (study.out / "claims.md").write_text(report(study), encoding="utf-8")
    print(f"Wrote the figures and claims.md to {study.out} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
