"""Many trades at once, on all cores."""
