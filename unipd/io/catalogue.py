"""Losses and penalties by name, for the estimators and the command.

The names can be read without importing JAX.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from unipd.operators import Function

CLASSIFICATION = {
    "logistic": "Logistic",
    "hinge": "Hinge",
    "squared-hinge": "SquaredHinge",
    "smoothed-hinge": "SmoothedHinge",
}
REGRESSION = {
    "squared": "Squared",
    "absolute": "Absolute",
    "quantile": "Quantile",
    "huber": "Huber",
    "epsilon-insensitive": "EpsilonInsensitive",
    "poisson": "Poisson",
}
LOSSES = CLASSIFICATION | REGRESSION
PENALTIES = {"ridge": "Ridge", "l1": "L1", "elastic-net": "ElasticNet", "none": "Zero"}

_SYNONYMS = {"l2": "ridge", "lasso": "l1", "elasticnet": "elastic-net"}


def canonical(name: str) -> str:
    """The catalogue's spelling of a name such as "squared_hinge" or "L2"."""
    name = name.lower().replace("_", "-")
    return _SYNONYMS.get(name, name)


def maker(wanted: Any, role: str, names: Mapping[str, str]) -> Callable[..., "Function"]:
    """The constructor of this name. A function that makes a `Function` stands for itself."""
    from unipd import operators as op

    if isinstance(wanted, str) and canonical(wanted) in names:
        return getattr(op, names[canonical(wanted)])
    if callable(wanted) and not isinstance(wanted, op.Function):
        return wanted
    raise ValueError(
        f"{role}={wanted!r} is none of {', '.join(names)}. For another, pass its class from "
        "unipd.operators, or a function that builds it."
    )


def penalty(wanted: Any, lam: Any, l1_ratio: Any = 0.5, positive: bool = False) -> "Function":
    """The penalty of this name or constructor at strength λ, or a `Function` as it is."""
    from unipd import operators as op

    if isinstance(wanted, op.Function):
        g = wanted
    elif (make := maker("none" if wanted is None else wanted, "penalty", PENALTIES)) is op.Zero:
        g = op.Zero()
    else:
        g = make(lam, l1_ratio) if make is op.ElasticNet else make(lam)
    return g + op.NonNegative() if positive else g


def elastic_net(lam: Any, l1_ratio: Any, positive: bool = False) -> "Function":
    """The elastic net, or at either end of its range the plain ridge or L1."""
    name = "ridge" if np.all(l1_ratio == 0) else "l1" if np.all(l1_ratio == 1) else "elastic-net"
    return penalty(name, lam, l1_ratio, positive)


def class_losses(
    make: Callable[..., "Function"], codes: np.ndarray, classes: int, **parameters: Any
) -> list["Function"]:
    """The losses whose solutions, side by side, score these classes.

    Two classes need one. More need the multinomial loss, if the loss is logistic, and otherwise
    one for each class against the rest.
    """
    from unipd import operators as op

    if classes > 2 and make is op.Logistic:
        return [op.Multinomial(codes, classes)]
    positives = range(classes) if classes > 2 else [1]
    return [make(np.where(codes == k, 1.0, -1.0), **parameters) for k in positives]
