"""A problem, its share on each process and device, and its certificate."""
