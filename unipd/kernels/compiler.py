"""How kernels are compiled."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

# Sums may be reordered, which vectorises them. Infinities keep their meaning: bounds use them.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and cache on disk wherever that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of other kernels. It allocates nothing, so it counts no references to arrays."""
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "_nrt": False}
    return numba.njit(**options)(function)


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at this flat offset. An offset past the end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(array, offset), emit


prefetch: Any = intrinsic(_prefetch)


class _Notice(event.Listener):
    """Explains the wait, once, to someone watching a terminal."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(compilation.data["dispatcher"], "__module__", None) or ""
        if not self.given and module.startswith("unipd.") and sys.stderr and sys.stderr.isatty():
            self.given = True
            print(
                "unipd: compiling kernels for this machine; they are then cached.", file=sys.stderr
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
