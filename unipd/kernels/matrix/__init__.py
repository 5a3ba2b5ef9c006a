"""Loops over the stored entries of X."""
