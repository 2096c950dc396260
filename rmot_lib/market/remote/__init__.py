"""Quotes from the network: today's, and the pinned ones behind the published results."""
