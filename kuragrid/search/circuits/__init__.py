"""What a real line is: where it may run, and its reactance, rating, length and cost."""
