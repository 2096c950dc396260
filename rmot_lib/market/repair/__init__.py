"""Arbitrage in quotes: repaired within one expiry, or across all of them."""
