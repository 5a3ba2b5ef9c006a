"""Which penalties have a twin."""

from typing import Any

import numpy as np

from unipd.operators.penalties.elementwise import L1
from unipd.operators.penalties.norms import GroupL1, L2Norm, Nuclear
from unipd.operators.penalties.ordered import SortedL1, TotalVariation
from unipd.operators.protocol.function import Function
from unipd.operators.rules.sums import Fused, SparseGroup
from unipd.operators.sets.balls import L1Ball, L2Ball, LInfNorm, Simplex
from unipd.operators.twins.balls import Diamond, Mixtures, Round
from unipd.operators.twins.groups import Groups
from unipd.operators.twins.ordered import Chain, Ranks
from unipd.operators.twins.spectral import Spectrum
from unipd.operators.twins.twin import Norm, Twin

_SETS: dict[type, Any] = {L2Ball: Round, L1Ball: Diamond, Simplex: Mixtures}
#: The norms to which each sum adds an L1.
_SPARSIFIED: dict[type, tuple[type, ...]] = {
    SparseGroup: (GroupL1, L2Norm),
    Fused: (TotalVariation,),
}


def twin_of(f: Function, rows: int, columns: int) -> Twin | None:
    """The twin of f on arrays of this shape, if it has one and its weights are finite and fit.

    A subclass has none, since it may mean another function.
    """
    norm: Any = f
    if type(f) in _SETS:
        return _SETS[type(f)](float(norm.radius)) if 0 < norm.radius < np.inf else None
    alpha = np.zeros((1, 1))
    if type(f) in _SPARSIFIED:
        if type(norm.f) not in _SPARSIFIED[type(f)] or type(norm.g) is not L1:
            return None
        norm, alpha = norm.f, np.array(norm.g.lam, np.float64, order="C", ndmin=1)
        alpha = alpha.reshape(len(alpha), -1)
        if len(alpha) not in (1, rows) or alpha.shape[1] not in (1, columns):
            return None
    if type(norm) not in _TWINS:
        return None
    lam = np.array(norm.lam, np.float64)
    if not (np.isfinite(lam).all() and np.isfinite(alpha).all()):
        return None
    return _TWINS[type(norm)](norm, lam, alpha, rows, columns)


def _groups(f: GroupL1, lam: np.ndarray, alpha: np.ndarray, rows: int, _: int) -> Norm | None:
    if f.shape not in ((), (rows,)):
        return None
    labels = np.arange(rows) if f.groups is None else np.array(f.groups, np.int64)
    return Groups(labels, lam[labels] if lam.ndim else np.full(rows, lam), alpha)


def _length(f: L2Norm, lam: np.ndarray, alpha: np.ndarray, rows: int, _: int) -> Norm:
    return Groups(np.zeros(rows, np.int64), np.full(rows, lam), alpha, rests=False)


def _ranks(f: SortedL1, lam: np.ndarray, _: np.ndarray, rows: int, columns: int) -> Norm | None:
    return Ranks(lam, columns) if lam.size == rows * columns else None


def _largest(f: LInfNorm, lam: np.ndarray, _: np.ndarray, rows: int, columns: int) -> Norm:
    weights = np.zeros(rows * columns)
    weights[0] = lam
    return Ranks(weights, columns)


def _chain(f: TotalVariation, lam: np.ndarray, alpha: np.ndarray, rows: int, _: int) -> Norm | None:
    return Chain(np.full(rows - 1, lam), alpha.item()) if f.shape in ((), (rows,)) else None


_TWINS: dict[type, Any] = {
    GroupL1: _groups,
    L2Norm: _length,
    SortedL1: _ranks,
    LInfNorm: _largest,
    TotalVariation: _chain,
    Nuclear: lambda f, lam, *_: Spectrum(float(lam)),
}
