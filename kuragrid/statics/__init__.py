"""Locked states, K_c and Laplacian solves, on the host.
Nothing here knows of time."""
