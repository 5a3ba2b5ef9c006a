"""The one step, its metric, and the self-tuning that wraps it."""
