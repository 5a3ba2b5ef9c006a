"""Largest eigenvalues of Gram matrices, which set the safe step sizes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import linalg

from unipd.data.part import Part
from unipd.runtime.hosts import ALONE, Hosts

#: Up to this many entries, a block is made dense and its spectrum is exact.
_DENSE = 1 << 20


def largest_eigenvalue(
    apply: Callable[[np.ndarray], np.ndarray], size: int, hosts: Hosts = ALONE
) -> float:
    """λmax of the sum of each host's semidefinite operator, rounded up."""
    if hosts is ALONE:
        return _lanczos(apply, size)
    # Lanczos restarts at random, so one process leads and the others answer.
    if hosts.index > 0:
        while (value := hosts.gather(None)[0]) is None:
            hosts.total(apply(hosts.total(np.zeros(size))))
        return value

    def ask(x: np.ndarray) -> np.ndarray:
        hosts.gather(None)
        return hosts.total(apply(hosts.total(x)))

    return hosts.gather(_lanczos(ask, size))[0]


def _lanczos(apply: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """λmax of a semidefinite operator by Lanczos, plus the residual, which bounds its error."""
    start = np.random.default_rng(0).standard_normal(size)
    scale = float(np.abs(apply(start)).max())
    if not 0 < scale < np.inf:
        return scale
    operator = linalg.LinearOperator((size, size), lambda x: apply(x.ravel()) / scale, dtype=float)
    values, vectors = linalg.eigsh(operator, 1, which="LA", v0=start, tol=1e-10)
    residual = np.linalg.norm(operator @ vectors[:, 0] - values[0] * vectors[:, 0])
    return scale * float(values[0] + residual) * (1 + 1e-12)


def _roots(part: Part, weights: np.ndarray | None) -> np.ndarray:
    return np.ones(part.shape[1]) if weights is None else np.sqrt(weights)


def block_norms(part: Part, weights: np.ndarray | None = None) -> np.ndarray:
    """λmax(X_k D X_kᵀ) for each worker of the part, from its own rows, rounded up."""
    roots = _roots(part, weights)

    def norm(members: np.ndarray) -> float:
        if len(members) * part.shape[1] <= _DENSE:
            block = part.dense_rows(members) * roots
            gram = block @ block.T if len(block) < len(roots) else block.T @ block
            finite = np.isfinite(gram).all()
            return float(np.linalg.eigvalsh(gram)[-1]) * (1 + 1e-12) if finite else np.inf
        image = np.zeros(part.shape[0])

        def apply(x: np.ndarray) -> np.ndarray:
            part.block_matvec(members, roots * x, image)
            return roots * part.block_rmatvec(members, image)

        return largest_eigenvalue(apply, part.shape[1])

    return np.array([norm(members) for members in part.members.values()])


def whole_norm(
    parts: Sequence[Part], weights: np.ndarray | None = None, hosts: Hosts = ALONE
) -> float:
    """λmax(X D Xᵀ)."""
    roots = _roots(parts[0], weights)

    def apply(x: np.ndarray) -> np.ndarray:
        return roots * sum(part.rmatvec(part.matvec(roots * x)) for part in parts)

    return largest_eigenvalue(apply, len(roots), hosts)


def overlap(
    parts: Sequence[Part], weights: np.ndarray | None = None, hosts: Hosts = ALONE
) -> float:
    """max_v ‖Xᵀv‖²_D / Σ_k ‖X_kᵀv_k‖²_D, which lies between 1 and K unless X = 0.

    It is λmax of the sum of the projections on the blocks' row spaces.
    """
    roots = _roots(parts[0], weights)
    projections = [_projection(p, members, roots) for p in parts for members in p.members.values()]
    return largest_eigenvalue(
        lambda x: sum((project(x) for project in projections), 0 * x), len(roots), hosts
    )


def _projection(
    part: Part, members: np.ndarray, roots: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    if len(members) * len(roots) <= _DENSE:
        _, values, basis = np.linalg.svd(part.dense_rows(members) * roots, full_matrices=False)
        basis = basis[values > 1e-12 * values[0]]
        return lambda x: basis.T @ (basis @ x)

    def forward(x: np.ndarray) -> np.ndarray:
        image = np.zeros(part.shape[0])
        part.block_matvec(members, roots * x, image)
        return image

    block = linalg.LinearOperator(
        part.shape, forward, lambda y: roots * part.block_rmatvec(members, y), dtype=float
    )
    return lambda x: linalg.lsqr(block, forward(x), atol=1e-10, btol=1e-10)[0]
