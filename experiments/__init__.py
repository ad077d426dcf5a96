"""The paper's experiments and the benchmarks. Run them from the checkout with `python -m`."""
