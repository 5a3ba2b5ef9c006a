"""Joining other processes through `jax.distributed`, and leaving them, in good order or not."""

import contextlib
import itertools
import json
import os
import socket
import sys
import traceback
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np

from unipd.runtime import ledger, mesh
from unipd.runtime.processes import joining, launched, lost_contact
from unipd.runtime.sockets import Sockets

#: A process that is silent for this many seconds counts as dead.
_SILENCE = 30
#: The bytes in which a process says where it listens.
_CARD = 128
#: A sum whose copies for all the others have fewer bytes is sent whole, which saves a hop.
_SHORT = 2**16


class Network(ledger.Counted):
    """Collectives over the processes' own connections, which fail at once if a process dies."""

    def __init__(self, coordinator: str, wait: float, mpi: Any) -> None:
        self.index, self.count, self.mpi = jax.process_index(), jax.process_count(), mpi
        self._sockets = Sockets(self.index, coordinator, self._introduce, wait)

    def _introduce(self, card: str) -> list[str]:
        everyone = mesh.Mesh(jax.local_devices(backend="cpu")[:1], self)
        rows = everyone.collective(jax.lax.all_gather, _bytes(f"{card:{_CARD}}"))
        return [row.tobytes().decode() for row in rows]

    def gather(self, value: Any) -> list[Any]:
        super().gather(value)
        texts = {self.index: _bytes(json.dumps(value, default=_plain))}
        self._sockets.swap(
            lambda _: [texts[self.index]],
            lambda peer, size: [texts.setdefault(peer, np.empty(size, np.uint8))],
        )
        return [json.loads(texts[index].tobytes()) for index in range(self.count)]

    def total(self, x: np.ndarray) -> np.ndarray:
        """Each process sums one slice of a long array for all, and all of a short one."""
        flat, result = np.ravel(super().total(x)), np.empty(x.size, x.dtype)
        whole = self.count == 2 or x.nbytes * (self.count - 1) < _SHORT
        ends = np.arange(self.count + 1) * x.size // self.count
        slices = [slice(None) if whole else slice(*pair) for pair in itertools.pairwise(ends)]
        own = slices[self.index]
        addends = [flat[own] if p == self.index else np.empty_like(flat[own]) for p in self._all]
        self._sockets.swap(lambda peer: [flat[slices[peer]]], lambda peer, _: [addends[peer]])
        np.add(addends[0], addends[1], out=result[own])
        for addend in addends[2:]:
            result[own] += addend
        if not whole:
            self._sockets.swap(lambda _: [result[own]], lambda peer, _: [result[slices[peer]]])
        return result.reshape(x.shape)

    def fill(self, pieces: Sequence[Sequence[np.ndarray]], workers: int = 0) -> None:
        super().fill(pieces, workers)
        self._sockets.swap(lambda _: pieces[self.index], lambda peer, _: pieces[peer])

    _all = property(lambda self: range(self.count))

    def leave(self) -> None:
        self._sockets.close()
        jax.distributed.shutdown()


@contextlib.contextmanager
def _unobtrusive_threads() -> Iterator[None]:
    """Keep the threads that start meanwhile from interrupting others, where Linux allows it.

    Gloo's listener spins for a lock that the thread it interrupted holds. On a single core, each
    compiled collective would last until the end of a time slice, which is milliseconds.
    """
    tasks = Path("/proc/self/task")
    before = set(tasks.glob("*"))
    yield
    for task in set(tasks.glob("*")) - before:
        with contextlib.suppress(OSError):
            os.sched_setscheduler(int(task.name), os.SCHED_BATCH, os.sched_param(0))


def _bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def _plain(value: Any) -> Any:
    return value.tolist()


@contextlib.contextmanager
def join(
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    *,
    wait: int = 50,
) -> Iterator[tuple[int, int]]:
    """Work with other processes inside a `with` block, which gives (process_id, processes).

    Enter it once, before anything uses JAX. Without arguments, the processes are those that
    `mpiexec` started, or else this one alone. If an exception leaves the block, it is printed and
    this process ends at once with a code that is not 0, so that no other waits for it.

    Args:
        coordinator: "HOST:PORT", where process 0 listens. Anyone who can reach it is trusted.
        processes: How many there are.
        process_id: This one's number, from 0.
        wait: The seconds to wait for the others to start.
    """
    mpi = None
    if (coordinator, processes, process_id) == (None, None, None):
        if (mpi := _communicator()) is None:
            yield 0, 1
            return
        coordinator, processes, process_id = _meeting_point(mpi), mpi.size, mpi.rank
    _check(coordinator, processes, process_id)
    if processes == 1:
        yield 0, 1
        return
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        initialization_timeout=wait,
        heartbeat_timeout_seconds=_SILENCE,
        coordinator_bind_address=coordinator,
    )
    try:
        with _unobtrusive_threads():
            network = Network(str(coordinator), wait, mpi)
        with joining(network):
            network.agree(lambda: {f"the version of {x}": _version(x) for x in ("unipd", "jax")})
            yield network.index, network.count
        network.leave()
    except BaseException as error:
        _abandon(error, process_id)


def _communicator() -> Any:
    if (count := launched()) == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise ValueError(
            "An MPI launcher started this process, and that needs mpi4py. Install the mpi extra, "
            "or give a coordinator."
        ) from None
    if MPI.COMM_WORLD.size != count:
        raise ValueError(
            f"The launcher started {count} processes, but mpi4py sees {MPI.COMM_WORLD.size}. Use "
            "the mpiexec of the MPI library that mpi4py loads."
        )
    return MPI.COMM_WORLD


def _meeting_point(mpi: Any) -> str:
    """A free port of rank 0, on loopback if no rank is elsewhere."""
    names, address = mpi.allgather(socket.gethostname()), None
    if mpi.rank == 0:
        with socket.create_server(("127.0.0.1" if len(set(names)) == 1 else names[0], 0)) as probe:
            address = "{}:{}".format(*probe.getsockname())
    return mpi.bcast(address)


def _check(coordinator: Any, processes: Any, process_id: Any) -> None:
    if None in (coordinator, processes, process_id):
        raise ValueError("Give the coordinator, the processes and the process id, or none of them.")
    host, _, port = str(coordinator).rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"The coordinator must be HOST:PORT of process 0, not {coordinator!r}.")
    if not (isinstance(processes, int) and isinstance(process_id, int)):
        raise TypeError("processes and process_id must be whole numbers.")
    if not 0 <= process_id < processes:
        raise ValueError(f"With {processes} processes there is no id {process_id}. Count from 0.")
    if process_id == 0 and processes > 1:
        try:  # JAX would crash on an address that it cannot bind
            family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
            socket.create_server((host.strip("[]"), int(port)), family=family).close()
        except OSError as error:
            raise ValueError(
                f"Process 0 cannot listen on {coordinator} ({error.strerror}). Give an address of "
                "its host, and a free port."
            ) from None


def _version(package: str) -> str | None:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return None


def _abandon(error: BaseException, index: Any) -> NoReturn:
    """End now. An orderly exit would wait for the others, which are waiting for this one."""
    code = error.code if isinstance(error, SystemExit) else 1
    try:
        if lost_contact(error):
            print(
                f"unipd: process {index} lost contact with another, whose own output "
                "may say why. Start all of them again; with a checkpoint, they resume.",
                file=sys.stderr,
            )
        elif not isinstance(error, SystemExit):
            traceback.print_exception(error)
        elif not isinstance(code, int | None):
            print(code, file=sys.stderr)
        sys.stderr.flush()
        sys.stdout.flush()
    finally:
        os._exit(code if isinstance(code, int) and code else 1)
