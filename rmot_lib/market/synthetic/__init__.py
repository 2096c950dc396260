"""The sample market, whose quotes are synthetic and whose truth is known."""
