"""What a search is asked: the objective, the constraints, the coupling, and what a new line is."""
