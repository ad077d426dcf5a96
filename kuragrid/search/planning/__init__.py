"""Searches among real circuits, each with a reactance, a rating and a price of its own."""
