"""Calls from compiled JAX programs to code on the host.

Data that kernels read stays where the user put it. A program receives only an integer handle to
it, so X is never copied to a device and a program serves every X of its shape.
"""

import contextlib
import itertools
import signal
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

_handles = itertools.count()
_residents: "weakref.WeakValueDictionary[int, Resident]" = weakref.WeakValueDictionary()


class Resident:
    """An object on the host that programs reach through its `handle`.

    Once `failure` is set, calls to it return at once, and long loops should end.
    """

    def __init__(self) -> None:
        self.handle = next(_handles)
        self.failure: BaseException | None = None
        _residents[self.handle] = self


def call(
    function: Callable[..., Any], handle: jax.Array, results: Any, *args: Any, in_place: int = 0
) -> Any:
    """`function(resident, *args)` on NumPy views, giving arrays shaped like the pytree `results`.

    The first `in_place` arrays among `args` share their memory with the first results. The function
    may write to them and return them, which copies nothing. It must keep no view of any argument.
    """

    def callback(_: Any, outputs: Any, handle: Any, *buffers: Any) -> None:
        resident = _residents[int(np.asarray(handle))]
        targets = [np.asarray(output) for output in jax.tree.leaves(outputs)]
        if resident.failure is None:
            # An error must not escape: other devices would wait for ever in their next collective.
            try:
                leaves, structure = jax.tree.flatten(buffers)
                views = targets[:in_place] + [np.asarray(leaf) for leaf in leaves[in_place:]]
                with np.errstate(all="ignore"):
                    values = function(resident, *jax.tree.unflatten(structure, views))
                for target, value in zip(targets, jax.tree.leaves(values), strict=True):
                    if value is not target:
                        target[...] = value
                return
            except Exception as error:
                resident.failure = resident.failure or error
        for target in targets:
            target[...] = 0

    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), results)
    aliases = {index + 1: index for index in range(in_place)}
    return buffer_callback(callback, shapes, input_output_aliases=aliases)(handle, *args)


@contextlib.contextmanager
def supervised(residents: Sequence[Resident]) -> Iterator[None]:
    """Raise, after the block, what failed on the host during it. Ctrl-C counts as a failure."""

    def interrupt(*_: Any) -> None:
        for resident in residents:
            resident.failure = KeyboardInterrupt()

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    for resident in residents:
        if resident.failure is not None:
            raise resident.failure
