"""Faults on the classical machine model: what a fault is, its swings, and the search for its clearing time.
The public verbs are one folder up."""
