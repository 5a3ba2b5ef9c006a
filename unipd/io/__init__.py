"""Data files and model files. Nothing here imports JAX."""

from unipd.io.collection import fetch
from unipd.io.dataset import Dataset
from unipd.io.model import Model, load_model
from unipd.io.parts import read_part
from unipd.io.reading import load, read

__all__ = ["Dataset", "Model", "fetch", "load", "load_model", "read", "read_part"]
