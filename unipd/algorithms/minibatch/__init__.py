"""The methods in which every worker moves a random batch of coordinates at once."""
