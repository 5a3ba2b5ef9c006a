"""X in blocks, dense or sparse: partitions and products."""
