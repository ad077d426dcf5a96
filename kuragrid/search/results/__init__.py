"""What a search returns: the changes, the way to them, and the figures before and after."""
