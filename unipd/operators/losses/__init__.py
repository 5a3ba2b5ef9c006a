"""Sums over samples."""

from unipd.runtime import moved

__getattr__ = moved.forwarder(__name__)
