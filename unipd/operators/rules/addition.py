"""What `f + g` means: find an arrangement of the addends in which the prox is exact."""

import dataclasses

from unipd.operators.penalties.elementwise import L1, Box, ElasticNet, Linear, Ridge, Zero
from unipd.operators.penalties.norms import GroupL1, L2Norm
from unipd.operators.penalties.ordered import TotalVariation
from unipd.operators.protocol.function import ALGEBRA, Function
from unipd.operators.protocol.parameters import Numbers, weighted
from unipd.operators.rules.scaled import Scaled
from unipd.operators.rules.sums import Boxed, Fused, Ridged, SparseGroup, Sparsified, Tilted

_SUMS = (Tilted, Ridged, Boxed, Sparsified)
_WEIGHTED = (L1, Ridge, GroupL1, L2Norm, TotalVariation)
#: Addends are put together in this order, after any other.
_ORDER = (L1, Box, Ridge, Linear)


def add(f: Function, g: Function) -> Function:
    if f.shape and g.shape and f.shape[0] != g.shape[0]:
        raise ValueError(f"{f!r} has {f.shape[0]} coordinates, but {g!r} has {g.shape[0]}.")
    first, *rest = sorted(_addends(f) + _addends(g), key=_rank) or [Zero()]
    for addend in rest:
        first = _extended(first, addend)
    return first


def _rank(f: Function) -> int:
    return next((rank for rank, kind in enumerate(_ORDER) if isinstance(f, kind)), -1)


def _addends(f: Function) -> list[Function]:
    if isinstance(f, Zero):
        return []
    if isinstance(f, _SUMS):
        return _addends(f.f) + _addends(f.g)
    if isinstance(f, ElasticNet):
        return [L1(weighted(f.l1_ratio, f.lam)), Ridge(weighted(1 - f.l1_ratio, f.lam))]
    if isinstance(f, Scaled):
        return [_times(f.factor, addend) for addend in _addends(f.f)]
    return [f]


def _times(factor: Numbers, f: Function) -> Function:
    if isinstance(f, _WEIGHTED):
        return dataclasses.replace(f, lam=weighted(factor, f.lam))
    if isinstance(f, Box):
        return Box(*Scaled(f, factor).domain)
    return Linear(factor * f.slope) if isinstance(f, Linear) else Scaled(f, factor)


def _extended(f: Function, g: Function) -> Function:
    match f, g:
        case L1(), L1():
            return L1(f.lam + g.lam)
        case Ridge(), Ridge():
            return Ridge(f.lam + g.lam)
        case Sparsified(), L1():
            return _extended(f.f, _extended(f.g, g))
        case GroupL1() | L2Norm(), L1():
            return SparseGroup(f, g)
        case TotalVariation(), L1():
            return Fused(f, g)
        case _, Box() if f.separable:
            return Boxed(f, g)
        case _, Ridge():
            return Ridged(f, g)
        case _, Linear():
            return Tilted(f, g)
    raise ValueError(
        f"The sum of {f!r} and {g!r} has no exact prox that follows from theirs. These sums do: "
        "anything plus Ridge or Linear, a separable function plus a Box, and L1 plus GroupL1, "
        "L2Norm or TotalVariation. For functions of separate coordinates, use Stacked."
    )


ALGEBRA.update({"+": add, "*": Scaled})
