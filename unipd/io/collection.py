"""Find or download a named data set of the LIBSVM collection (Chang and Lin)."""

import bz2
import os
from contextlib import nullcontext
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from tqdm import tqdm

from unipd.runtime.storage import atomic

ADDRESS = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"

SETS = {
    "a1a": "binary/a1a",
    "a1a.t": "binary/a1a.t",
    "covtype": "binary/covtype.libsvm.binary.scale.bz2",
    "cpusmall": "regression/cpusmall",
    "dna.scale": "multiclass/dna.scale",
    "epsilon": "binary/epsilon_normalized.bz2",
    "heart_scale": "binary/heart_scale",
    "housing_scale": "regression/housing_scale",
    "ijcnn1": "binary/ijcnn1.bz2",
    "leu": "binary/leu.bz2",
    "mushrooms": "binary/mushrooms",
    "news20": "multiclass/news20.bz2",
    "rcv1": "binary/rcv1_train.binary.bz2",
    "real-sim": "binary/real-sim.bz2",
    "w8a": "binary/w8a",
    "webspam": "binary/webspam_wc_normalized_unigram.svm.xz",
}


def data_folder() -> Path:
    """Where data sets are kept: UNIPD_DATA, or else ~/.cache/unipd."""
    return Path(os.environ.get("UNIPD_DATA") or "~/.cache/unipd").expanduser()


def fetch(name: str, *, download: bool = True) -> Path:
    """The path of a data set in the UNIPD_DATA folder, downloaded first if it is not there."""
    folder = data_folder()
    for suffix in (".bz2", ".xz", ".gz", ""):
        if (path := folder / f"{name}{suffix}").is_file():
            return path
    if name not in SETS:
        raise FileNotFoundError(
            f"{name} is not in {folder}, and is none of the sets that can be downloaded: "
            f"{', '.join(SETS)}."
        )
    url = f"{ADDRESS}/{SETS[name]}"
    path = folder / (name + (".xz" if url.endswith(".xz") else ".bz2"))
    advice = f"Save {url} as {folder / name}, or set UNIPD_DATA to a folder that has it."
    if not download:
        raise FileNotFoundError(f"{name} is not in {folder}. {advice}")
    try:
        _download(url, path)
    except (OSError, HTTPException) as error:
        raise FileNotFoundError(f"{name} could not be downloaded ({error}). {advice}") from error
    return path


def _download(url: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with urlopen(url, timeout=30) as response, atomic(path) as file:
        if response.headers.get_content_type() == "text/html":
            raise OSError("the answer was a web page")
        with (
            nullcontext(file) if url.endswith(path.suffix) else bz2.open(file, "wb") as sink,
            tqdm(
                desc=path.name, total=response.length, unit="B", unit_scale=True, disable=None
            ) as bar,
        ):
            while block := response.read(1 << 20):
                sink.write(block)
                bar.update(len(block))
        if response.length:  # a sized read does not raise when the connection drops
            raise OSError(f"the connection closed {response.length} bytes early")
