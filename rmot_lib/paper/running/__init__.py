"""Running notebooks, and saving, publishing and checking their results."""
