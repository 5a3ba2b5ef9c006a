"""Norms and other functions of the weights."""

from unipd.runtime import moved

__getattr__ = moved.forwarder(__name__)
