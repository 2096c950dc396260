"""Each day's intervals against the next day's prices."""
