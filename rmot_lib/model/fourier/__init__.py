"""Prices and densities from any characteristic function."""
