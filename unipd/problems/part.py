"""One process's part of a problem, and how the parts are made to fit together."""

from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from unipd.data.checks import as_matrix
from unipd.data.fingerprint import describe
from unipd.data.matrix import Matrix
from unipd.operators import Function, Multinomial
from unipd.operators.protocol.parameters import map_coordinates
from unipd.runtime.processes import Processes

Split = Literal["rows", "features"]


class Part(NamedTuple):
    """Where a process's X lies in the whole, which is all the parts in the order of processes."""

    processes: Processes
    side: Split
    first: int  #: the number of its first row, or feature
    shape: tuple[int, int]  #: of the whole


def part_of(X: Any, side: Split, processes: Processes) -> tuple[Matrix, Part]:
    """This process's X, checked and as wide as the widest part, and its place."""
    X, axis = X.stored if isinstance(X, Matrix) else X, int(side == "features")
    empty = np.ndim(X) == 2 and 0 in np.shape(X)
    matrix = Matrix.of(sp.csr_array(np.shape(X))) if empty else as_matrix(X)
    processes.agree(lambda: {"part": side})
    shapes = np.array(processes.gather(matrix.shape))
    sizes, across = shapes[:, axis], int(shapes[:, 1 - axis].max())
    n, d = (across, int(sizes.sum())) if axis else (int(sizes.sum()), across)
    if not (n and d):
        raise ValueError(f"No process has any {'columns' if n else 'rows'}: nothing to fit.")

    own = (n, matrix.shape[1]) if axis else (matrix.shape[0], d)
    # A sparse part may end at the last column that it uses; any other lack is a mistake.
    stretches = not sizes[processes.index] or (not axis and sp.issparse(matrix.stored))
    what = "the number of rows" if axis else "the number of columns"
    processes.agree(lambda: {what: across if stretches else matrix.shape[1 - axis]})
    if own != matrix.shape:
        rows = matrix.stored.tocsr()
        entries = (rows.data, rows.indices, rows.indptr)
        matrix = Matrix.of(sp.csr_array(entries, own) if rows.nnz else sp.csr_array(own))
    return matrix, Part(processes, side, int(sizes[: processes.index].sum()), (n, d))


def agreed_loss(loss: Function, rows: int, processes: Processes) -> Function:
    """The loss of a part of the rows, once it is known to be like the others'.

    A part without rows borrows another's first, from which its constants and its padding follow.
    """
    seen = loss.shape[1] if isinstance(loss, Multinomial) else 0
    if (classes := processes.largest(seen)) > seen > 0:
        loss = map_coordinates(loss, lambda y: np.pad(y, ((0, 0), (0, classes - seen))))
    processes.agree(lambda: {"the loss": outline(loss)})
    have = [count > 0 for count in processes.gather(rows)]
    lends = not all(have) and have.index(True) == processes.index
    offers = processes.gather([x[:1] for x in per_row(loss)] if lends else None)
    if not rows:
        lent = iter(next(offer for offer in offers if offer is not None))
        loss = map_coordinates(loss, lambda _: np.array(next(lent)))
    processes.agree(
        lambda: {
            "the loss's smoothness": describe(loss.smoothness),
            "the loss's strong convexity": describe(loss.strong_convexity),
        }
    )
    return loss


def per_row(loss: Function) -> list[np.ndarray]:
    """The parameters of a loss that have one entry for each row."""
    found: list[np.ndarray] = []
    map_coordinates(loss, found.append)
    return found


def outline(loss: Function) -> str:
    """The loss in words, without its entries for each row."""
    return describe(map_coordinates(loss, lambda x: " × ".join(["n", *map(str, x.shape[1:])])))
