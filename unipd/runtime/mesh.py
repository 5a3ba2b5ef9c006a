"""One program on many devices, and the collectives that join them.

Every array that a program takes or returns has a leading axis with one entry for each device. A
replicated value is simply equal along it, so no state needs to declare how it is laid out. A
process puts and fetches only the entries of its own devices.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.sharding import NamedSharding, PartitionSpec

from unipd.runtime import ledger
from unipd.runtime.processes import ALONE, Processes

AXIS = "devices"
Kind = TypeVar("Kind", bound=type)
_consumed: set[type] = set()


def _collective(operation: Callable[..., Any], x: Any, entries: Any) -> Any:
    flat, unflatten = ravel_pytree(x)  # JAX would send each leaf by itself
    ledger.charge(bytes=8.0 * (flat.size if entries is None else entries), collectives=1.0)
    return unflatten(operation(flat, AXIS))


def all_sum(x: Any, entries: Any = None) -> Any:
    """Sum a pytree over all devices, in one all-reduce of `entries` numbers besides padding."""
    return _collective(jax.lax.psum, x, entries)


def all_max(x: Any) -> Any:
    return _collective(jax.lax.pmax, x, None)


def slotted(x: jax.Array) -> jax.Array:
    """An array whose `all_sum` lists each device's x, so that a maximum can ride in a sum."""
    return jnp.zeros((jax.lax.axis_size(AXIS), *x.shape)).at[jax.lax.axis_index(AXIS)].set(x)


def consumed(kind: Kind) -> Kind:
    """Mark a type of pytree that a program overwrites, so that large arrays are not copied.

    Whoever passes one to a program must go on with the one that it returns.
    """
    _consumed.add(kind)
    return kind


def _is_consumed(node: Any) -> bool:
    return type(node) in _consumed


def _is_number(leaf: Any) -> bool:
    return eqx.is_array(leaf) or isinstance(leaf, float)


class Mesh:
    """The devices of a run: these of this process, and as many of each of the other processes."""

    def __init__(self, devices: Sequence[Any], processes: Processes = ALONE) -> None:
        self.devices = everyone = tuple(devices)
        if processes.count > 1:
            places = [jax.local_devices(backend=d.platform).index(d) for d in devices]
            own = (jax.local_devices(k, devices[0].platform) for k in range(processes.count))
            everyone = tuple(theirs[place] for theirs in own for place in places)
        self._mesh, self._sharding = _layout(everyone)
        if processes.count > 1:
            with _silenced():  # Gloo announces its first connection on standard output
                self.collective(jax.lax.psum, np.zeros(1))

    def put(self, pieces: Sequence[Any]) -> Any:
        """Place pytrees of NumPy arrays, alike in shape, one on each device."""

        def place(*leaves: Any) -> jax.Array:
            own = [np.array(leaf)[None] for leaf in leaves]

            def piece(where: Any) -> np.ndarray:
                return own[(where[0].start or 0) % len(own)]

            shape = (self._mesh.size, *own[0].shape[1:])
            return jax.make_array_from_callback(shape, self._sharding, piece)

        with jax.enable_x64(True):
            return jax.tree.map(place, *pieces)

    def collective(self, operation: Callable[..., Any], x: np.ndarray) -> np.ndarray:
        """A collective of `jax.lax` by itself, to which each device of this process brings x."""
        placed = self.put([x] * len(self.devices))
        with jax.enable_x64(True):
            return fetch(_compiled_collective(operation, self._mesh)(placed))[0].copy()

    def run(
        self, program: Callable[..., Any], shared: Any, *placed: Any
    ) -> tuple[Any, ledger.Cost]:
        """`program(shared, *placed)` on each device, and its mean cost in this process.

        Arrays and floats in `shared` are arguments; its other leaves select the compiled program.
        """
        leaves, structure = jax.tree.flatten(shared)
        numbers = [leaf if _is_number(leaf) else None for leaf in leaves]
        fixed = tuple(None if _is_number(leaf) else leaf for leaf in leaves)
        nodes, layout = jax.tree.flatten(placed, _is_consumed)
        kept = [None if _is_consumed(node) else node for node in nodes]
        spent = [node if _is_consumed(node) else None for node in nodes]
        compiled = _compiled(program, self._mesh, structure, fixed, layout)
        with jax.enable_x64(True):
            result, cost = compiled(numbers, kept, spent)
            return result, ledger.Cost(*fetch(cost).mean(axis=0).tolist())


def fetch(x: jax.Array) -> np.ndarray:
    """A placed array on the host, with its axis of this process's devices."""
    if getattr(x, "is_fully_addressable", True):
        return np.asarray(x)
    shards = sorted(x.addressable_shards, key=lambda shard: shard.index[0].start)
    return np.concatenate([np.asarray(shard.data) for shard in shards])


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    sys.stdout.flush()
    output = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)


@functools.cache
def _layout(devices: tuple[Any, ...]) -> tuple[jax.sharding.Mesh, NamedSharding]:
    mesh = jax.sharding.Mesh(np.array(devices), (AXIS,))
    return mesh, NamedSharding(mesh, PartitionSpec(AXIS))


@functools.cache
def _compiled_collective(operation: Callable[..., Any], mesh: jax.sharding.Mesh) -> Any:
    def on_device(x: jax.Array) -> jax.Array:
        return operation(x[0], AXIS)[None]

    each = PartitionSpec(AXIS)
    return jax.jit(jax.shard_map(on_device, mesh=mesh, in_specs=each, out_specs=each))


@functools.lru_cache(maxsize=256)
def _compiled(
    program: Callable[..., Any],
    mesh: jax.sharding.Mesh,
    structure: Any,
    fixed: tuple[Any, ...],
    layout: Any,
) -> Any:
    def on_device(numbers: list[Any], kept: list[Any], spent: list[Any]) -> Any:
        leaves = [b if a is None else a for a, b in zip(numbers, fixed, strict=True)]
        nodes = [b if a is None else a for a, b in zip(kept, spent, strict=True)]
        own = jax.tree.map(lambda x: x[0], jax.tree.unflatten(layout, nodes))
        with ledger.account() as account:
            result = program(jax.tree.unflatten(structure, leaves), *own)
        return jax.tree.map(_with_device_axis, (result, jnp.array(account.total)))

    each = PartitionSpec(AXIS)
    specs = (PartitionSpec(), each, each)
    mapped = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=each, check_vma=False)
    # While XLA still has its older loop emitters, they compile these programs in half the time.
    options = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None
    sharding = NamedSharding(mesh, each)
    return jax.jit(mapped, out_shardings=sharding, donate_argnums=2, compiler_options=options)


def _with_device_axis(x: Any) -> jax.Array:
    # A weakly typed result, fed back in, would compile the program a second time.
    return jnp.asarray(x, jnp.result_type(x))[None]
