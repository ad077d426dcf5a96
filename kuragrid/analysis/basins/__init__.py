"""The parts of `basin_stability` and `attractors`."""
