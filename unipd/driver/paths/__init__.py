"""Solutions along a grid of λ."""
