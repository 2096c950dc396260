"""Prices of many parameter sets at once, by matrix products and elementwise work on any device."""
