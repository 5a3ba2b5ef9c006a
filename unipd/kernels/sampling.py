"""Random choices that depend only on a seed and a counter.

`mix` runs unchanged on NumPy, numba and JAX integers, so a kernel and its twin, on any number of
devices, draw the same coordinates.
"""

from typing import Any

import numpy as np

from unipd.kernels.compiler import inlined, kernel


def mix(seed: Any, counter: Any) -> Any:
    """Output number `counter` of the SplitMix64 generator; both arguments are uint64."""
    x = seed + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def skipped(seed: Any, count: int) -> np.uint64:
    """The seed whose output number k is this seed's number count + k."""
    return np.uint64((int(seed) + count * 0x9E3779B97F4A7C15) % 2**64)


def scale(bits: Any, bound: Any) -> Any:
    """Turn 64 random bits into a number below `bound`, which is a uint64 below 2³²."""
    return ((bits >> np.uint64(32)) * bound) >> np.uint64(32)


def picks(seed: Any, counters: Any, bound: Any) -> Any:
    """The twin of `pick`, for NumPy or JAX integers of any shape."""
    return scale(mix(seed, counters.astype(np.uint64)), bound.astype(np.uint64)).astype(int)


_mix, _scale = inlined(mix), inlined(scale)


@inlined
def pick(seed: int, counter: int, bound: int) -> np.int64:
    """A random number below `bound`."""
    return np.int64(_scale(_mix(np.uint64(seed), np.uint64(counter)), np.uint64(bound)))


@kernel
def shuffle(order: np.ndarray, seed: int, counter: int) -> None:
    """Permute `order` in place, using one draw for each entry from `counter` on."""
    for position in range(order.size):
        other = position + pick(seed, counter + position, order.size - position)
        order[position], order[other] = order[other], order[position]


@kernel
def draw(members: np.ndarray, count: int, seed: int) -> np.ndarray:
    """`count` of the members, with replacement."""
    drawn = np.empty(count if members.size else 0, members.dtype)
    for position in range(drawn.size):
        drawn[position] = members[pick(seed, position, members.size)]
    return drawn
