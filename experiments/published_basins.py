"""Two published answers: the classes of nodes of Menck and Kurths (2012), and the winding numbers of a ring."""

import argparse

import numpy as np

import kuragrid as kg

CLASS_LIMITS = (0.3, 0.8)
PUBLISHED_CLASSES = {"below 0.3": 0.15, "0.3 to 0.8": 0.78, "above 0.8": 0.07}
RING_NODES = 83
PUBLISHED_WIDTH = 1.63  # Delabays, Tyloo and Jacquod (2017)


def node_classes(count: int, samples: int) -> np.ndarray:
    """The share of each grid's nodes in each class, shape (grid, class)."""
    grids = [kg.generate.erdos_renyi(64, 80, seed=seed).replace(damping=0.1) for seed in range(count)]
    basins = kg.basin_stability(grids, 8, samples=samples, max_frequency=100, same_kicks=False, skip_unlocked=True)
    classes = np.digitize(basins.stability[~basins.skipped], CLASS_LIMITS)
    return (classes[..., None] == np.arange(len(PUBLISHED_CLASSES))).mean(axis=1)


def winding_width(samples: int) -> tuple[float, float]:
    """The standard deviation of the final winding number from uniform phases, and its standard error."""
    edges = [(node, (node + 1) % RING_NODES) for node in range(RING_NODES)]
    ends = kg.attractors(kg.Grid(edges, np.zeros(RING_NODES), inertia=0), K=1, samples=samples)
    width = np.sqrt(np.average(ends.winding[:, 0] ** 2, weights=ends.share))
    return width, width / np.sqrt(2 * samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=24)
    parser.add_argument("--samples", type=int, default=200, help="kicks a node")
    parser.add_argument("--starts", type=int, default=10_000, help="on the ring")
    given = parser.parse_args()
    width, error = winding_width(given.starts)
    print(f"width of the winding numbers: {width:.3f} ± {1.96 * error:.3f}, published {PUBLISHED_WIDTH}", flush=True)
    shares = node_classes(given.grids, given.samples)
    margins = 1.96 * shares.std(axis=0, ddof=1) / np.sqrt(len(shares))
    for (name, published), share, margin in zip(PUBLISHED_CLASSES.items(), shares.mean(axis=0), margins, strict=True):
        print(f"nodes with a stability {name}: {share:.1%} ± {margin:.1%}, published {published:.0%}")


if __name__ == "__main__":
    main()
