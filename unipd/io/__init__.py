"""Data files and model files. Nothing here imports JAX."""

from unipd.io.collection import fetch
from unipd.io.reading import load

__all__ = ["fetch", "load"]
