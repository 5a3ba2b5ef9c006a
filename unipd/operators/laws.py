"""A check that a function's value, prox, conjugate and constants agree with each other."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from unipd.operators.protocol.function import Function
from unipd.operators.protocol.parameters import Numbers

#: The relative error allowed in a prox. Values are allowed what follows from it.
TOLERANCE = 1e-12


class Probe(NamedTuple):
    """What f does at a point x with a step t. In theory x = p + t·u, with u in ∂f(p)."""

    p: Numbers
    u: Numbers
    value_p: Numbers
    conj_u: Numbers
    value_x: Numbers
    conj_x: Numbers
    grad_p: Numbers
    conj_grad_u: Numbers


def probe(f: Function, points: np.ndarray, steps: np.ndarray) -> Probe:
    """Evaluate f at each of a stack of points, each with its own step."""
    with jax.enable_x64(True):
        gradients = f.differentiable, bool(f.strong_convexity > 0)
        return jax.device_get(_probe(f, points, steps, *gradients))


@partial(jax.jit, static_argnums=(3, 4))
def _probe(f: Function, x: Numbers, step: Numbers, smooth: bool, strong: bool) -> Probe:
    def at(x: Numbers, step: Numbers) -> Probe:
        p, u = f.prox(x, step), f.conj_prox(x / step, 1 / step)
        # The second point is u, pulled in by the error that Moreau's identity may leave in it.
        blur = TOLERANCE * jnp.linalg.norm(x) / step
        nearby = u * jnp.maximum(0, 1 - blur / jnp.maximum(jnp.linalg.norm(u), blur + 1e-300))
        value_p, value_x = jax.vmap(f)(jnp.stack([p, x]))
        conj = jax.vmap(f.conj)(jnp.stack([u, nearby, x]))
        gradients = f.grad(p) if smooth else None, f.conj.grad(u) if strong else None
        return Probe(p, u, value_p, conj[:2], value_x, conj[2], *gradients)

    return jax.vmap(at)(x, step)


def check(f: Function, shape: int | tuple[int, ...] | None = None, *, seed: int = 0) -> None:
    """Test f on arguments of this shape, and raise a ValueError that names each law it breaks.

    The points include zeros and ties, and the steps run from 1e-8 to 1e8. The shape defaults to
    the one that the parameters of f fix, or else to 5.
    """
    shape = (shape,) if isinstance(shape, int) else shape or f.shape or (5,)
    random = np.random.default_rng(seed)
    steps = np.repeat(10.0 ** np.array([0, -1, 1, -4, 4, -8, 8]), 8)
    points = random.normal(size=(len(steps), *shape))
    points[1::4], points[0::8] = np.round(points[1::4]), 0.0
    sizes = 10 ** random.uniform(-2, 1, len(steps)) * np.where(
        np.arange(len(steps)) % 2, 1, steps + 1
    )
    if broken := violations(f, (points.T * sizes).T, steps):
        raise ValueError(f"{f!r} fails its check:\n" + "\n".join(f"- {law}" for law in broken))


def violations(f: Function, points: np.ndarray, steps: np.ndarray) -> list[str]:
    """The laws that f breaks at these points, each with the first step at which it does."""
    with jax.enable_x64(True), np.errstate(invalid="ignore", over="ignore"):
        seen = probe(f, points, steps)
        return [
            f"{law} (at step {steps[np.argwhere(~kept)[0, 0]]:g})"
            for law, kept in _laws(f, points, steps, seen)
            if not kept.all()
        ]


def _size(x: np.ndarray, leading: int = 1) -> np.ndarray:
    return np.linalg.norm(x.reshape(*x.shape[:leading], -1), axis=-1)


def _laws(f: Function, x: np.ndarray, t: np.ndarray, seen: Probe) -> Iterator[tuple[str, Numbers]]:
    p, u, value = seen.p, seen.u, seen.value_p
    conj = np.where(np.isfinite(seen.conj_u[:, 0]), *seen.conj_u.T)
    blur_p = TOLERANCE * (1 + _size(x) + _size(p) + t * (1 + _size(u)))
    blur_u = blur_p / t
    yield "prox and conj_prox break Moreau's identity", _size(p + (u.T * t).T - x) <= blur_p
    yield "the prox lies outside the domain of the function", np.isfinite(value)
    yield "conj_prox lies outside the domain of the conjugate; give conj_domain", np.isfinite(conj)

    products = np.tensordot(p.reshape(len(p), -1), u.reshape(len(u), -1), (1, 1))
    blur = blur_p * (1 + _size(u)) + blur_u * (1 + _size(p))
    blur += 100 * TOLERANCE * (abs(value) + abs(conj))
    law = "value, prox and conjugate disagree: f(p) + f*(u) = p·u fails at a prox point"
    yield law, ~(abs(value + conj - np.diag(products)) > blur)

    primal, dual = np.concatenate([p, x]), np.concatenate([u, x])
    values, conjs = (
        np.append(value, seen.value_x)[:, None],
        np.append(seen.conj_u[:, 0], seen.conj_x),
    )
    products = primal.reshape(len(primal), -1) @ dual.reshape(len(dual), -1).T
    scale = abs(values) + abs(conjs) + np.outer(1 + _size(primal), 1 + _size(dual))
    kept = values + conjs >= products - 100 * TOLERANCE * scale
    law = "the value or the conjugate is too low or NaN: f(x) + f*(u) ≥ x·u fails"
    yield law, kept.reshape(2, len(x), -1).all(axis=0)

    # Between two points of the graph of ∂f. With equal steps, the first law is ‖Δp‖² ≤ Δp·Δx.
    dp, du = p[:, None] - p, u[:, None] - u
    inner, dp, du = (dp * du).reshape(len(p), len(p), -1).sum(axis=-1), _size(dp, 2), _size(du, 2)
    ep, eu = blur_p[:, None] + blur_p, blur_u[:, None] + blur_u
    inner += ep * du + eu * dp + ep * eu
    yield "the prox is not firmly non-expansive", inner >= 0
    if 0 < f.strong_convexity < np.inf:
        least = f.strong_convexity * np.maximum(dp - ep, 0) ** 2
        yield "strong_convexity is too large", inner >= least
        error = _size(seen.conj_grad_u - p)
        yield "conj.grad is wrong", error <= blur_p + blur_u / f.strong_convexity
    if f.smoothness < np.inf:
        yield "smoothness is too small", f.smoothness * inner >= np.maximum(du - eu, 0) ** 2
    if f.differentiable:
        curvature = f.smoothness if f.smoothness < np.inf else 1 + _size(u)
        yield "grad is wrong", _size(seen.grad_p - u) <= blur_u + curvature * blur_p

    sides = (("", f, p, blur_p, u, blur_u), ("conj_", f.conj, u, blur_u, p, blur_p))
    for prefix, side, point, near, slope, steep in sides:
        sizes = _size(slope, slope.ndim if f.separable else 2 if f.rowwise else 1)
        yield f"{prefix}lipschitz is too small", (side.lipschitz + steep >= sizes.T).T
        outside = _size(point - np.clip(point, *side.domain))
        yield f"{prefix}domain is too small", outside <= near
