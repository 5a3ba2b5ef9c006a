"""Largest eigenvalues of Gram matrices, which set the safe step sizes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import linalg

from unipd.data.store import BlockStore
from unipd.runtime.processes import ALONE, Processes

#: Up to this many entries, a block is made dense and its spectrum is exact.
_DENSE = 1 << 20
#: An eigenvalue is rounded up by this factor, so that a step that follows from it is safe.
_ROUND_UP = 1 + 1e-12
#: The relative tolerance of the iterative solvers, which serve the larger blocks.
_TOLERANCE = 1e-10
#: A singular value below this share of the largest is rounding error, and adds nothing to the rank.
_NEGLIGIBLE = 1e-12


def largest_eigenvalue(
    apply: Callable[[np.ndarray], np.ndarray], size: int, processes: Processes = ALONE
) -> float:
    """λmax of the sum of each process's semidefinite operator, rounded up."""
    if processes is ALONE:
        return _lanczos(apply, size)
    # Lanczos restarts at random, so one process leads and the others answer.
    if processes.index > 0:
        while (value := processes.gather(None)[0]) is None:
            processes.total(apply(processes.total(np.zeros(size))))
        return value

    def ask(x: np.ndarray) -> np.ndarray:
        processes.gather(None)
        return processes.total(apply(processes.total(x)))

    return processes.gather(_lanczos(ask, size))[0]


def _lanczos(apply: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """λmax of a semidefinite operator by Lanczos, plus the residual, which bounds its error."""
    start = np.random.default_rng(0).standard_normal(size)
    scale = float(np.abs(apply(start)).max())
    if not 0 < scale < np.inf:
        return scale
    operator = linalg.LinearOperator((size, size), lambda x: apply(x.ravel()) / scale, dtype=float)
    values, vectors = linalg.eigsh(operator, 1, which="LA", v0=start, tol=_TOLERANCE)
    residual = np.linalg.norm(operator @ vectors[:, 0] - values[0] * vectors[:, 0])
    return scale * float(values[0] + residual) * _ROUND_UP


def _roots(store: BlockStore, weights: np.ndarray | None) -> np.ndarray:
    return np.ones(store.shape[1]) if weights is None else np.sqrt(weights)


def block_norms(store: BlockStore, weights: np.ndarray | None = None) -> np.ndarray:
    """λmax(X_k D X_kᵀ) for each worker of the store, from its own rows, rounded up."""
    roots = _roots(store, weights)

    def norm(members: np.ndarray) -> float:
        if len(members) * store.shape[1] <= _DENSE:
            block = store.dense_rows(members) * roots
            gram = block @ block.T if len(block) < len(roots) else block.T @ block
            finite = np.isfinite(gram).all()
            return float(np.linalg.eigvalsh(gram)[-1]) * _ROUND_UP if finite else np.inf
        image = np.zeros(store.shape[0])

        def apply(x: np.ndarray) -> np.ndarray:
            store.block_matvec(members, roots * x, image)
            return roots * store.block_rmatvec(members, image)

        return largest_eigenvalue(apply, store.shape[1])

    return np.array([norm(members) for members in store.members.values()])


def whole_norm(
    stores: Sequence[BlockStore], weights: np.ndarray | None = None, processes: Processes = ALONE
) -> float:
    """λmax(X D Xᵀ)."""
    roots = _roots(stores[0], weights)

    def apply(x: np.ndarray) -> np.ndarray:
        return roots * sum(store.rmatvec(store.matvec(roots * x)) for store in stores)

    return largest_eigenvalue(apply, len(roots), processes)


def overlap(
    stores: Sequence[BlockStore], weights: np.ndarray | None = None, processes: Processes = ALONE
) -> float:
    """max_v ‖Xᵀv‖²_D / Σ_k ‖X_kᵀv_k‖²_D, which lies between 1 and K unless X = 0.

    It is λmax of the sum of the projections on the blocks' row spaces.
    """
    roots = _roots(stores[0], weights)
    projections = [_projection(s, members, roots) for s in stores for members in s.members.values()]
    return largest_eigenvalue(
        lambda x: sum((project(x) for project in projections), 0 * x), len(roots), processes
    )


def _projection(
    store: BlockStore, members: np.ndarray, roots: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    if len(members) * len(roots) <= _DENSE:
        _, values, basis = np.linalg.svd(store.dense_rows(members) * roots, full_matrices=False)
        basis = basis[values > _NEGLIGIBLE * values[0]]
        return lambda x: basis.T @ (basis @ x)

    def forward(x: np.ndarray) -> np.ndarray:
        image = np.zeros(store.shape[0])
        store.block_matvec(members, roots * x, image)
        return image

    block = linalg.LinearOperator(
        store.shape, forward, lambda y: roots * store.block_rmatvec(members, y), dtype=float
    )
    return lambda x: linalg.lsqr(block, forward(x), atol=_TOLERANCE, btol=_TOLERANCE)[0]
