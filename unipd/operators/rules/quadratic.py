"""A general convex quadratic."""

import numpy as np

from unipd.operators.penalties.elementwise import Linear, Ridge
from unipd.operators.protocol.derived import Rule
from unipd.operators.protocol.notation import bracketed
from unipd.operators.protocol.parameters import Numbers, as_parameter, namespace, traced
from unipd.operators.rules.arguments import Rotated
from unipd.operators.rules.sums import Tilted


class Quadratic(Rule):
    """g(w) = ½wᵀQw + b·w, for a positive semidefinite Q: a ridge along the eigenvectors of Q."""

    def __init__(self, matrix: Numbers, b: Numbers = 0.0) -> None:
        q = as_parameter(matrix)
        xp = namespace(q)
        if q.ndim != 2 or q.shape[0] != q.shape[1] or not (traced(q) or np.isfinite(q).all()):
            raise ValueError("Quadratic needs a square matrix of finite numbers.")
        values, vectors = xp.linalg.eigh((q + q.T) / 2)
        noise = 4 * len(q) * xp.finfo(q.dtype).eps * abs(values).max()
        if not traced(q) and values[0] < -noise:
            raise ValueError(
                f"Quadratic needs a positive semidefinite matrix, but this one has the eigenvalue "
                f"{values[0]:g}, so the function is not convex."
            )
        self.f = Tilted(Rotated(Ridge(xp.where(values > noise, values, 0.0)), vectors.T), Linear(b))

    def formula(self, x: str) -> str:
        return f"½⟨{x}, Q·{bracketed(x)}⟩ + ⟨b, {x}⟩"
