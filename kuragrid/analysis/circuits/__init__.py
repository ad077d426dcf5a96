"""What the circuits of a real grid carry, and when they trip."""
