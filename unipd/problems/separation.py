"""Classes that a plane separates, on which a logistic loss falls for ever as w grows."""

import itertools

import numpy as np

from unipd.operators import Logistic, Multinomial
from unipd.problems.placement import Placement
from unipd.problems.views import HostView

#: A penalty is judged at this multiple of w, so that a bound near w counts.
_FURTHER = 10.0


def separates(placement: Placement, w: np.ndarray, tol: float) -> bool:
    """Whether w's scores part all classes, or some from the rest, at a penalty within `tol`."""
    problem, view, w = placement.problem, HostView(placement), w.reshape(len(w), -1)
    loss, rows = problem.loss, problem.matrix.shape[0]
    if not (isinstance(loss, Multinomial) or (isinstance(loss, Logistic) and not problem.outputs)):
        return False
    (penalty,) = view.total("features", [view.penalty.value(_FURTHER * w)])
    if not abs(penalty.sum()) <= _FURTHER**2 * tol * view.n:
        return False
    z, y = view.predictions(w)[:rows], loss.y[:rows] if loss.y.ndim else loss.y
    if isinstance(loss, Logistic):
        z, y = np.column_stack([0 * z, z]), np.outer(np.broadcast_to(y, rows), [-1, 1])
    members = (y.T > 0) & (problem.weights > 0)
    leads = (z[y > 0] - np.where(y > 0, -np.inf, z).max(axis=1))[members.any(axis=0)]
    least, most = view.least("rows", np.array([x.min(initial=np.inf) for x in (leads, -leads)]))
    if least >= 0 and most < 0:  # no row is wrong, and some are right
        return True
    # Each class's least and greatest score, of each class against the next.
    scores = z - np.roll(z, 1, axis=1)
    ends = [[x[own].min(axis=0, initial=np.inf) for own in members] for x in (scores, -scores)]
    least, most = view.least("rows", np.array(ends)) * [[[1]], [[-1]]]
    present = np.flatnonzero(np.isfinite(least[:, 0]))
    for k, upper in itertools.product(range(z.shape[1]), present):
        below = present[least[present, k] < least[upper, k]]
        top, bottom = most[below, k].max() if len(below) else np.inf, least[upper, k]
        if top < bottom and (problem.intercept or top < 0 < bottom):
            return True
    return False
