"""Stochastic saddle-point steps on a ring of workers."""
