"""Peak memory of the whole process while it scores 100,000 swaps."""

import kuragrid as kg

from .measure import machine, once, paper_swaps, peak_gigabytes


def main() -> None:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    result, seconds = once(lambda: kg.score_swaps(grid, paper_swaps(grid, 100_000), 1.0))
    print(machine())
    print(
        f"{result.r.size} swaps, {result.status.astype(bool).sum()} failed: {seconds:.0f} s, {peak_gigabytes():.2f} GB"
    )


if __name__ == "__main__":
    main()
