"""The data of the benchmarks and figures, and the twelve benchmark cases.

`python -m benchmarks.datasets` builds the large sets and prints the size of each case.
"""

import gzip
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import normalize

import unipd
from unipd import io
from unipd import operators as op
from unipd.io.collection import data_folder

WORDNET = Path("/usr/share/wordnet")
FASHION = Path("/usr/share/datasets/fashion-mnist")


def _installed(path, package):
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing. Run: sudo apt-get install {package}")
    return path


def _glosses(**vectorizer):
    """TF-IDF of WordNet's definitions (Princeton); +1 for animals, artifacts, people and plants."""
    texts, topics = [], []
    for part in ("noun", "verb", "adj", "adv"):
        for line in _installed(WORDNET / f"data.{part}", "wordnet-base").read_text().splitlines():
            if not line.startswith(" "):  # the licence is indented
                texts.append(line.partition("|")[2].strip())
                topics.append(int(line.split(maxsplit=2)[1]))
    order = np.random.default_rng(0).permutation(len(texts))
    X = TfidfVectorizer(min_df=2, **vectorizer).fit_transform([texts[i] for i in order])
    X.sort_indices()
    return X, np.where(np.isin(topics, (5, 6, 18, 20)), 1.0, -1.0)[order]


def fashion():
    """Fashion-MNIST (Zalando) in rows of length 1, and its ten classes."""

    def content(name, header):
        path = _installed(FASHION / name, "dataset-fashion-mnist")
        return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=header)

    images = content("train-images-idx3-ubyte.gz", 16).reshape(-1, 28 * 28)
    return normalize(images.astype(float)), content("train-labels-idx1-ubyte.gz", 8)


def _tops():
    """+1 for T-shirts, pullovers and shirts."""
    X, classes = fashion()
    return X, np.where(np.isin(classes, (0, 2, 6)), 1.0, -1.0)


STAND_INS = {
    "gloss-words": partial(_glosses, ngram_range=(1, 2)),
    "gloss-chars": partial(_glosses, analyzer="char_wb", ngram_range=(3, 5)),
    "fashion": _tops,
}


def load(name):
    """X and y of a stand-in, or of a set of the LIBSVM collection as its file has them."""
    if name not in STAND_INS:
        return io.load(io.fetch(name))
    path = data_folder() / f"{name}.npz"
    if not path.exists():
        X, y = STAND_INS[name]()
        arrays = {"X": X}
        if sparse.issparse(X):  # the layout of scipy.sparse.save_npz
            arrays = {
                key: getattr(X, key) for key in ("format", "shape", "data", "indices", "indptr")
            }
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := path.with_suffix(".part.npz"), y=y, **arrays)
        unfinished.replace(path)
    with np.load(path) as arrays:
        return arrays["X"] if "X" in arrays else sparse.csr_array(sparse.load_npz(path)), arrays[
            "y"
        ]


@lru_cache(maxsize=1)
def prepared(name):
    """A data set as the cases use it: news20 in two classes and rows of length 1, leu dense."""
    X, y = load(name)
    if name == "news20":
        return normalize(X), np.where(y <= 10, 1.0, -1.0)
    if name in ("mushrooms", "dna.scale"):  # their classes are numbered from 1
        return X, 2 * y - 3 if name == "mushrooms" else y - 1
    return X.toarray() if name == "leu" else X, y


def synthetic(*, iid=True, support=None, n=3000, d=500, seed=0):
    """X and y = Xw + noise of Wu and Wang's Appendix D.1, which splits them among 30 workers.

    w is 1 in its first `support` places (all for ridge, 100 for the lasso) and 0 elsewhere.
    With `iid`, column j is normal with variance 1/j². Without, a third of the rows each is normal,
    Student's t with 5 degrees of freedom and uniform on [−5, 5], in random order.
    """
    rng = np.random.default_rng(seed)
    if iid:
        X = rng.standard_normal((n, d)) / np.arange(1, d + 1)
    else:
        third, rest = (n // 3, d), (n - 2 * (n // 3), d)
        parts = rng.standard_normal(third), rng.standard_t(5, third), rng.uniform(-5, 5, rest)
        X = rng.permutation(np.vstack(parts))
    return X, X[:, :support].sum(axis=1) + rng.standard_normal(n)


def table(n, d, targets=(), support=None, seed=0):
    """Normal columns, mixed by I + 0.3·N(0, 1) and scaled log-normally, and a signal of spread 1.

    The signal is linear in `support` of the columns, by default all. The generator comes third.
    """
    rng = np.random.default_rng(seed)
    scales = rng.lognormal(size=d)
    X = rng.standard_normal((n, d)) @ ((np.eye(d) + 0.3 * rng.standard_normal((d, d))) * scales)
    signal = (X / scales)[:, :support] @ rng.standard_normal((support or d, *targets))
    return X, signal / signal.std(axis=0), rng


@dataclass(frozen=True)
class Case:
    """min (1/n) Σ ℓ(x_i·w) + λ(r‖w‖₁ + (1 − r)/2·‖w‖²), with r = `l1_ratio` and no intercept."""

    name: str
    dataset: str
    loss: str
    l1_ratio: float
    strength: float  # λ, in units of `unit`
    unit: str  # "1", "1/n" or "λmax"
    q: float | None = None  # of the quantile loss

    @property
    def penalty(self):
        return {0: "ridge", 1: "l1"}.get(self.l1_ratio, "elastic-net")

    @property
    def data(self):
        return prepared(self.dataset)

    @cached_property
    def lam(self):
        X, y = self.data
        if self.unit == "λmax":  # the smallest λ at which the L1 solution is zero
            slope_at_zero = {"squared": 1.0, "logistic": 0.5}[self.loss]
            return float(self.strength * slope_at_zero * np.abs(X.T @ y).max() / len(y))
        return self.strength / len(y) if self.unit == "1/n" else self.strength


CASES = {
    case.name: case
    for case in [
        Case("svm-w8a", "w8a", "hinge", 0, 1, "1/n"),
        Case("svm-words", "gloss-words", "hinge", 0, 1, "1/n"),
        Case("svm-chars", "gloss-chars", "hinge", 0, 1, "1/n"),
        Case("svm-fashion", "fashion", "hinge", 0, 1, "1/n"),
        Case("logistic-chars", "gloss-chars", "logistic", 0, 1, "1/n"),
        Case("logistic-fashion", "fashion", "logistic", 0, 1, "1/n"),
        Case("enet-logistic-words", "gloss-words", "logistic", 0.5, 1e-6, "1"),
        Case("l1-logistic-news20", "news20", "logistic", 1, 1e-2, "λmax"),
        Case("lasso-words", "gloss-words", "squared", 1, 1e-3, "λmax"),
        Case("lasso-leu", "leu", "squared", 1, 1e-2, "λmax"),
        Case("l1-svm-a1a", "a1a", "hinge", 1, 1, "1/n"),
        Case("l1-quantile-cpusmall", "cpusmall", "quantile", 1, 1e-3, "1", q=0.8),
    ]
}

#: Cases that no constant was chosen on.
OTHERS = {
    case.name: case
    for case in [
        Case("svm-ijcnn1", "ijcnn1", "hinge", 0, 1, "1/n"),
        Case("l1-logistic-ijcnn1", "ijcnn1", "logistic", 1, 1e-3, "λmax"),
        Case("logistic-mushrooms", "mushrooms", "logistic", 0, 1, "1/n"),
        Case("l1-svm-mushrooms", "mushrooms", "hinge", 1, 1, "1/n"),
        Case("multinomial-dna", "dna.scale", "multinomial", 0, 1, "1/n"),
        Case("l1-multinomial-dna", "dna.scale", "multinomial", 1, 1, "1/n"),
        Case("svm-a1a.t", "a1a.t", "hinge", 0, 1, "1/n"),
        Case("l1-svm-a1a.t", "a1a.t", "hinge", 1, 1, "1/n"),
    ]
}


def problem_of(case, data=None, lam=None, **options):
    X, y = data or case.data
    losses = {"hinge": op.Hinge, "logistic": op.Logistic, "squared": op.Squared}
    losses["multinomial"] = op.Multinomial
    loss = op.Quantile(y, case.q) if case.loss == "quantile" else losses[case.loss](y)
    return unipd.Problem(X, loss, op.ElasticNet(lam or case.lam, case.l1_ratio), **options)


def objective(case, w, intercept=0.0, X=None):
    """The case's objective at w, in plain NumPy, so that one judge scores every solver."""
    y = case.data[1]
    z = (case.data[0] if X is None else X) @ w + intercept
    losses = {
        "hinge": lambda: np.maximum(0, 1 - y * z),
        "logistic": lambda: np.logaddexp(0, -y * z),
        "squared": lambda: (z - y) ** 2 / 2,
        "quantile": lambda: np.maximum(case.q * (y - z), (case.q - 1) * (y - z)),
    }
    penalty = case.l1_ratio * np.abs(w).sum() + (1 - case.l1_ratio) / 2 * (w @ w)
    return float(losses[case.loss]().mean() + case.lam * penalty)


if __name__ == "__main__":
    for case in CASES.values():
        X, _ = case.data
        print(f"{case.name:22}{X.shape!s:18}{X.size:12,} stored  λ = {case.lam:.4g}")
