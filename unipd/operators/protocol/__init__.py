"""What a function is, and what writing one takes."""
