"""Argument checks, warnings, text tables, progress bars and safe file writing.
Nothing here knows what a grid is."""
