"""Functions that are made from others."""
