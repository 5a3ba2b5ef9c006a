"""Four processes in network namespaces, joined by veth pairs, beside the cost model.

`python -m benchmarks.network [CASE ...]` needs Linux, root, and Debian's iproute2, vde-switch and
vde-wirefilter. All that it sets up lives in namespaces of its own, which it removes at the end.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.distributed import certified, header, row
from benchmarks.team import team

HOSTS = 4
#: Milliseconds that each link adds each way. A message crosses two links.
DELAYS = 0, 1, 10
CASES = ["l1-quantile-cpusmall", "l1-svm-a1a", "svm-w8a", "logistic-fashion", "l1-logistic-news20"]
#: The numbers of the long sum that measures the time of a byte.
LONG = 100_000


def ip(space, *words):
    subprocess.run(["ip", "-n", space, *map(str, words)], check=True)


def address(index):
    return f"10.213.0.{index + 1}"


@contextlib.contextmanager
def namespace(name):
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        ip(name, "link", "set", "lo", "up")
        yield name
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@contextlib.contextmanager
def running(space, *command):
    """A program that ends when its standard input does, or is told to."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        ["ip", "netns", "exec", space, *command], stdin=subprocess.PIPE, **quiet
    )
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def delay(stack, hub, index, milliseconds):
    """Put a wire that delays between a host's link and the bridge. It needs no netem."""
    near, far, own = (f"{name}{index}" for name in ("near", "far", "own"))
    ip(hub, "link", "add", own, "up", "type", "bridge")
    for tap, bridge in (near, own), (far, "switch"):
        ip(hub, "tuntap", "add", tap, "mode", "tap")
        ip(hub, "link", "set", tap, "master", bridge, "up")
    ip(hub, "link", "set", f"link{index}", "master", own)
    plug = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "plug")
    stack.enter_context(running(hub, "vde_switch", "--hub", "--tap", near, "--sock", plug))
    time.sleep(0.5)
    wire = "wirefilter", "-v", f"{plug}:tap://{far}", "-d", str(milliseconds)
    stack.enter_context(running(hub, *wire))


@contextlib.contextmanager
def cluster(milliseconds):
    """The command that enters each host."""
    with contextlib.ExitStack() as stack:
        hub = stack.enter_context(namespace(f"unipd-{os.getpid()}"))
        ip(hub, "link", "add", "switch", "up", "type", "bridge")
        prefixes = []
        for index in range(HOSTS):
            host = stack.enter_context(namespace(f"{hub}-{index}"))
            ip(hub, "link", "add", f"link{index}", "type", "veth", "peer", "eth0", "netns", host)
            ip(hub, "link", "set", f"link{index}", "master", "switch", "up")
            ip(host, "address", "add", f"{address(index)}/24", "dev", "eth0")
            ip(host, "link", "set", "eth0", "up")
            if milliseconds:
                delay(stack, hub, index, milliseconds)
            # JAX's collectives listen where the host's name leads, so each host is named by that.
            enter = "ip", "netns", "exec", host, "unshare", "--uts", "sh", "-c"
            prefixes.append([*enter, f'hostname {address(index)} && exec "$@"', "sh"])
        yield prefixes


def main(cases):
    header("delay, ms", "case", "collectives", "MB", "measured, s", "model, s", "ratio")
    work = {}
    for milliseconds in DELAYS:
        with (
            cluster(milliseconds) as prefixes,
            team(HOSTS, address=f"{address(0)}:7000", prefixes=prefixes) as call,
        ):
            hop = call("total", size=1, repeats=20)[0]
            byte = (call("total", size=LONG, repeats=7)[0] - 2 * hop) / (8 * LONG)
            costs = f"A collective takes {1e3 * hop:.1f} ms, and a byte {1e9 * byte:.0f} ns."
            print(costs, file=sys.stderr)
            for name in cases:
                runs = [
                    certified(call("solve", name=name)[0]) for _ in range(2 if milliseconds else 4)
                ]
                found, seconds = runs[-1], np.median([run["seconds"] for run in runs[1:]])
                network = found["collectives"] * hop + found["bytes"] * byte
                model = work.setdefault(name, seconds - network) + network
                counts = f"{found['collectives']:.0f}", f"{found['bytes'] / 1e6:.1f}"
                cells = f"{seconds:.2f}", f"{model:.2f}", f"{seconds / model:.2f}"
                row(milliseconds, name, *counts, *cells)


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
