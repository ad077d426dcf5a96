"""What 5, 10, 20 or any number of changes do for Spain at K = 8, with and without a limit on length."""

import argparse
import time

import kuragrid as kg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("re_europe", help="a copy of RE-Europe")
    spain = kg.datasets.spain(parser.parse_args().re_europe)
    print("| changes | new lines | 1 − r | K_c | seconds |\n|---|---|---|---|---|")
    for name, constraints in (("any length", []), ("up to 150 km", [kg.constraints.MaxLength(150)])):
        for budget in (5, 10, 20, None):
            start = time.perf_counter()
            result = kg.optimize(spain, 8, max_changes=budget, constraints=constraints)
            figures = (
                f"{1 - result.r:.3e} | {kg.critical_coupling(result.grid):.2f} | {time.perf_counter() - start:.0f}"
            )
            print(f"| {budget or f'any ({len(result.changes)})'} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
