"""Models with jumps."""
