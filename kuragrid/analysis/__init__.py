"""One public question a file."""
