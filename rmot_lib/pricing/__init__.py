"""The jobs that take one call: from a chain to its bounds."""
