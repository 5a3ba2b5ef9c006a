"""Indicators of sets, and the functions that they are the conjugates of."""
