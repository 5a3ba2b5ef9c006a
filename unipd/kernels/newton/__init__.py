"""The loops of Newton's method."""
