"""A TCP connection from each process to every other, for messages whose sizes vary.

A compiled collective has one fixed shape, so each new size would cost a compilation, and padding.
"""

import contextlib
import secrets
import selectors
import socket
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

#: A message opens with its length, and one of this length says that its sender has finished.
_FAREWELL = -1
_TOKEN = 16


class LostContact(ConnectionError):
    """Another process is gone."""


class Sockets:
    """Connects this process, on the interface by which it reaches the coordinator.

    `introduce` gathers a few bytes from each process by some other means. A connection counts only
    if it opens with the token that was introduced, so that a stray one cannot take a place.
    """

    def __init__(
        self, index: int, coordinator: str, introduce: Callable[[str], list[str]], wait: float
    ) -> None:
        self.peers: dict[int, socket.socket] = {}
        family, host = _own_address(coordinator)
        with socket.create_server((host, 0), family=family, backlog=socket.SOMAXCONN) as server:
            own = f"{host} {server.getsockname()[1]} {secrets.token_hex(_TOKEN // 2)}"
            cards = [card.split() for card in introduce(own)]
            for other, (address, port, token) in enumerate(cards[:index]):
                if address in ("0.0.0.0", "::"):
                    address = coordinator.rpartition(":")[0].strip("[]")
                self.peers[other] = socket.create_connection((address, int(port)), wait)
                self.peers[other].sendall(f"{token}{index:8}".encode())
            server.settimeout(wait)
            while len(self.peers) < len(cards) - 1:
                self._admit(server.accept()[0], cards[index][2], wait)
        for peer in self.peers.values():
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setblocking(False)

    def _admit(self, caller: socket.socket, token: str, wait: float) -> None:
        caller.settimeout(wait / 10)
        greeting = b""
        with contextlib.suppress(OSError):
            while len(greeting) < _TOKEN + 8 and (more := caller.recv(_TOKEN + 8 - len(greeting))):
                greeting += more
        if greeting[:_TOKEN] == token.encode():
            self.peers[int(greeting[_TOKEN:])] = caller
        else:
            caller.close()

    def swap(
        self,
        outgoing: Callable[[int], Sequence[np.ndarray]],
        incoming: Callable[[int, int], Sequence[np.ndarray]],
    ) -> None:
        """Send each peer the arrays `outgoing(peer)`, and receive into `incoming(peer, size)`."""
        self._move({peer: _framed(outgoing(peer)) for peer in self.peers}, incoming)

    def close(self) -> None:
        """Wait until all have finished. One that has not is told so."""
        farewell = np.array([_FAREWELL], np.int64)
        self._move({peer: _views([farewell]) for peer in self.peers}, None)
        for peer in self.peers.values():
            peer.close()

    def _move(self, unsent: Mapping[int, list[memoryview]], incoming: Any) -> None:
        """Write and read at once, since two that both wrote first could fill their buffers."""
        sizes = {peer: np.zeros(1, np.int64) for peer in self.peers}
        unfilled = {peer: _views([size]) for peer, size in sizes.items()}
        waiting = list(self.peers)
        while waiting:
            for peer in waiting:
                _pump(self.peers[peer].send, unsent[peer])
                _pump(self.peers[peer].recv_into, unfilled[peer])
                if not unfilled[peer] and peer in sizes:
                    unfilled[peer] = _room(peer, int(sizes.pop(peer)[0]), incoming)
                    _pump(self.peers[peer].recv_into, unfilled[peer])
            waiting = [peer for peer in waiting if unsent[peer] or unfilled[peer]]
            with _Selector() as selector:
                for peer in waiting:
                    reads = selectors.EVENT_READ if unfilled[peer] else 0
                    writes = selectors.EVENT_WRITE if unsent[peer] else 0
                    selector.register(self.peers[peer], reads | writes)
                if waiting:
                    selector.select()


# It takes one call to the system, where the default takes one for each socket.
_Selector: Any = getattr(selectors, "PollSelector", selectors.SelectSelector)


def _own_address(coordinator: str) -> tuple[socket.AddressFamily, str]:
    host, _, port = coordinator.rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    if host in ("0.0.0.0", "[::]"):  # process 0 listens everywhere; the others know where it is
        return family, host.strip("[]")
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((host.strip("[]"), int(port)))  # this picks a route, and sends nothing
        return family, probe.getsockname()[0]


def _views(arrays: Sequence[np.ndarray]) -> list[memoryview]:
    return [array.data.cast("B") for array in arrays if array.size]


def _framed(arrays: Sequence[np.ndarray]) -> list[memoryview]:
    views = _views([np.array([sum(array.nbytes for array in arrays)], np.int64), *arrays])
    return [memoryview(b"".join(views))] if sum(map(len, views)) < 2**16 else views


def _room(peer: int, size: int, incoming: Any) -> list[memoryview]:
    """Where a message of this size goes, once it is known to be the one that was expected."""
    views = [] if incoming is None or size == _FAREWELL else _views(incoming(peer, size))
    if size == (_FAREWELL if incoming is None else sum(map(len, views))):
        return views
    fault = "has finished, and others have not" if size == _FAREWELL else "is at another step"
    raise RuntimeError(
        f"Process {peer} {fault}. All processes must make the same calls in the same order, on "
        "the same kind of processor."
    )


def _pump(transfer: Callable[[memoryview], int], views: list[memoryview]) -> None:
    """Send or fill as much of the views as is possible now, and drop that from the list."""
    while views:
        try:
            count = transfer(views[0])
        except BlockingIOError:
            return
        except OSError as error:
            raise LostContact(f"A connection failed: {error}") from None
        if not count:
            raise LostContact("Another process closed its connection.")
        views[:1] = [views[0][count:]] if count < len(views[0]) else []
