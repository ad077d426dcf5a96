"""Linear estimates of what a change would do, for thousands of changes from one factorisation."""
