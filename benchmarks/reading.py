"""Reading a large LIBSVM file takes at most 1.2 times as long as with scikit-learn."""

import bz2
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file

from unipd import io

TARGET, RUNS = 1.2, 3
FILES = [("w8a", 5, False), ("news20", 3, False), ("ijcnn1", 2, True)]  # name, copies, compressed


def seconds(load, path):
    start = time.perf_counter()
    load(path)
    return time.perf_counter() - start


def ratio(name, copies, compressed, folder):
    content = io.fetch(name).read_bytes()
    content = bz2.decompress(content) if content.startswith(b"BZh") else content
    path = folder / (f"{name}.bz2" if compressed else name)
    path.write_bytes((bz2.compress(content) if compressed else content) * copies)
    runs = [(seconds(io.load, path), seconds(load_svmlight_file, path)) for _ in range(RUNS)]
    ours, theirs = np.median(runs, axis=0)
    size = f"{copies} × {path.name}, {copies * len(content) / 1e6:.0f} MB"
    print(f"{size:26} unipd {ours:.2f} s  scikit-learn {theirs:.2f} s  ratio {ours / theirs:.2f}")
    return ours / theirs


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        worst = max(ratio(*file, Path(folder)) for file in FILES)
    if worst > TARGET:
        sys.exit(f"The worst ratio, {worst:.2f}, is above {TARGET}.")
