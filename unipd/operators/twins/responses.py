"""How a function f responds to a pull z: u = argmax_u u·z − f(u) − m/2·‖u − centre‖².

Arrays have a row for each sample or feature, and a column for each class or task.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from unipd.kernels.newton import response
from unipd.kernels.sweeps.coordinate import ENTROPY, LOWER, UPPER, A, B
from unipd.operators.protocol.form import Form
from unipd.operators.protocol.function import Function
from unipd.runtime import threads

#: How many numbers the cache holds.
_CACHED = 2**15
#: So many entries are worth a thread.
_STRETCH = 2**15


def in_stretches(job: Callable[[slice], Any], rows: int, columns: int) -> list[Any]:
    """`job` on stretches of the rows. They do not depend on the cores, so neither do its sums."""
    count = min(16, rows * columns // _STRETCH)
    if count < 2:
        return [job(slice(None))]
    stretches = [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]
    return threads.shared_out(lambda k: job(stretches[k]), count, threads.cores())


class Curvature(NamedTuple):
    """du/dz. For each row it is diag(rates) − ties·tiesᵀ."""

    rates: np.ndarray
    ties: np.ndarray | None = None

    def times(self, z: np.ndarray) -> np.ndarray:
        if self.ties is None:
            return self.rates * z
        return self.rates * z - self.ties * np.einsum("ik,ik->i", self.ties, z)[:, None]

    @property
    def diagonal(self) -> np.ndarray:
        return self.rates if self.ties is None else np.maximum(self.rates - self.ties**2, 0.0)

    @property
    def roots(self) -> np.ndarray:
        """For each row, an L with L·Lᵀ equal to its curvature."""
        roots = np.sqrt(self.rates)[:, :, None] * np.eye(self.rates.shape[1])
        if self.ties is None:
            return roots
        unit = self.ties / np.sqrt(np.where(self.rates > 0, self.rates, 1.0))
        return roots - self.ties[:, :, None] * unit[:, None]

    @property
    def arrays(self) -> list[np.ndarray]:
        return [array for array in self if array is not None]

    def of(self, rows: np.ndarray) -> "Curvature":
        return Curvature(*(array[rows] for array in self.arrays))


class Traits(NamedTuple):
    """What any entry of a function has."""

    kinks: bool = False
    bounds: bool = False  #: that can be reached
    entropy: bool = False  #: or anything else that is not piecewise quadratic
    curved: bool = False  #: a quadratic part
    varied: bool = False  #: another quadratic part than the first column has
    pins: bool = False  #: a domain of one point
    convexity: float = np.inf  #: the least curvature of an entry that is

    @property
    def rests(self) -> bool:
        return self.kinks or self.bounds

    @property
    def quadratic(self) -> bool:
        return not (self.rests or self.entropy)

    @property
    def shared(self) -> bool:
        """Whether all columns have one curvature, wherever they are."""
        return self.quadratic and not self.varied


class Response:
    """A function of one side. Where kernels know it, `table` has its form."""

    traits: Traits
    table: np.ndarray

    def __call__(self, centre: np.ndarray, m: np.ndarray, z: np.ndarray) -> tuple[Any, Curvature]:
        raise NotImplementedError

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """A copy of x, moved into the box around the domain."""
        return np.minimum(np.maximum(x, self.table[..., LOWER]), self.table[..., UPPER])

    @property
    def convexity(self) -> Any:
        """How much of a proximal term each entry makes needless."""
        return self.traits.convexity


class Tabled(Response):
    """A separable function with a form."""

    def __init__(self, table: np.ndarray) -> None:
        self.table, self.flat = table, table.reshape(-1, table.shape[-1])
        self.traits = Traits(*response.traits(table))

    def nearest(self, x: np.ndarray) -> np.ndarray:
        inside = x.copy()
        if self.traits.bounds or self.traits.entropy or self.traits.pins:
            response.clip(self.flat, inside.ravel())
        return inside

    def __call__(self, centre: np.ndarray, m: np.ndarray, z: np.ndarray) -> tuple[Any, Curvature]:
        u, rates = np.empty(z.shape), np.empty(z.shape)
        arrays = self.flat, centre.ravel(), m.ravel(), z.ravel(), u.ravel(), rates.ravel()
        in_stretches(lambda some: response.respond(*(x[some] for x in arrays)), z.size, 1)
        return u, Curvature(rates)

    @functools.cached_property
    def convexity(self) -> Any:
        return np.where(self.table[..., ENTROPY] > 0, np.inf, self.table[..., A])


class Softmax(Response):
    """Entropies whose rows sum to 0: the conjugate of the multinomial loss. It takes no m."""

    traits = Traits(entropy=True)

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def __call__(self, centre: np.ndarray, m: np.ndarray, z: np.ndarray) -> tuple[Any, Curvature]:
        return _softmax(self.table, z)


def _softmax(table: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, Curvature]:
    lower, entropy = table[..., LOWER], table[:, :1, ENTROPY]
    mass, entropy = -lower.sum(axis=1, keepdims=True), np.where(entropy > 0, entropy, 1.0)
    scores = (z - table[..., B]) / entropy
    shares = np.exp(scores - scores.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    # The sample's own class balances the others, which keeps the digits of a confident prediction.
    u = np.where(lower < 0, 0.0, mass * shares)
    u -= (lower < 0) * u.sum(axis=1, keepdims=True)
    return u, Curvature(mass / entropy * shares, np.sqrt(mass / entropy) * shares)


class Traced(Response):
    """A separable function that only JAX can evaluate. If f* is `smooth`, m is taken to be 0."""

    def __init__(self, f: Function, outputs: tuple[int, ...], smooth: bool) -> None:
        self.f, self.outputs, self.smooth = f, outputs, smooth
        self.traits = Traits(entropy=True, convexity=np.inf if smooth else 0.0)

    def __call__(self, centre: np.ndarray, m: np.ndarray, z: np.ndarray) -> tuple[Any, Curvature]:
        arrays = (x.reshape(len(x), *self.outputs) for x in (centre, m, z))
        with jax.enable_x64(True):
            u, rates = (np.array(x).reshape(z.shape) for x in _traced(self.f, self.smooth, *arrays))
        return u, Curvature(np.where(rates > 0, rates, 0.0))

    def nearest(self, x: np.ndarray) -> np.ndarray:
        return x.copy()  # it is only ever a centre, which may lie anywhere


@eqx.filter_jit
def _traced(f: Function, smooth: bool, centre: Any, m: Any, z: Any) -> Any:
    respond = f.conj.grad if smooth else lambda z: f.prox(centre + z / m, 1 / m)
    return jax.jvp(respond, (z,), (jnp.ones_like(z),))


def traceable(f: Function, outputs: tuple[int, ...], smooth: bool) -> bool:
    """Whether `Traced` can take the conjugate of this function of one row."""
    x = np.ones((1, *outputs))
    try:
        with jax.enable_x64(True):
            _traced(f.conj, smooth, x, x, x)
    except (TypeError, ValueError, NotImplementedError):  # as from a callback, or a custom_vjp
        return False
    return True


def table_of(
    form: Form, rows: int, outputs: tuple[int, ...], length: int = 0, rest: Form | None = None
) -> np.ndarray:
    """`Form.table` on the host, with an axis of columns, and the `rest` in rows up to `length`."""
    table = np.empty((max(rows, length), *outputs, len(form.columns)))
    columns = [np.asarray(x) for x in form.columns]
    # What is the same in all rows is written as a pattern, and the rest field by field, in
    # stretches that stay in the cache, since each field touches every line of it.
    stretch, fields = 1 + _CACHED // table[0].size, []
    row = np.zeros(table.shape[1:])
    for k, x in enumerate(columns):
        if x.ndim and len(x) != 1:
            fields.append((k, x))
        else:
            row[..., k] = x[0] if x.ndim else x
    pattern = row[None].repeat(min(stretch, rows), axis=0)

    def fill(some: slice) -> None:
        first, last, _ = some.indices(rows)
        for start in range(first, last, stretch):
            own = table[start : min(start + stretch, last)]
            own[...] = pattern[: len(own)]
            for k, field in fields:
                own[..., k] = field[start : start + len(own)]

    in_stretches(fill, rows, row.size // len(columns))
    if rest is not None:
        table[rows:] = rest.columns
    return table.reshape(len(table), -1, len(columns))
