"""Norms that are not separable: their values, proxes, dual norms and Jacobians."""
