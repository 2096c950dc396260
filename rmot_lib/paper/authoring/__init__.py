"""What a notebook uses to get its inputs and show its results."""
