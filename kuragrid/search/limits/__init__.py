"""What a search may not do: the constraints as they apply to one grid, and the safeguards for real lines."""
