"""Searches under the paper's rule, by which a moved line keeps its weight."""
