"""What the verbs make of their arguments: the grids and their axes, and the initial states."""
