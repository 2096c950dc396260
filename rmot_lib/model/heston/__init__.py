"""Rough Heston: its Riccati equation, critical moments and rate functions."""
