"""Real processes on this machine, joined over loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
exhaustive = pytest.mark.skipif(
    not os.environ.get("UNIPD_EXHAUSTIVE"), reason="set UNIPD_EXHAUSTIVE=1 to run it"
)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def start(*command, devices=1):
    """A process that compiles as carelessly as the tests do."""
    settings = {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(list(map(str, command)), cwd=ROOT, env=os.environ | settings, **pipes)


def start_all(count, module, *arguments, **options):
    """`python -m module` so many times, with the flags that join them."""
    flags = ["--coordinator", free_address(), "--processes", count, "--process-id"]
    command = [sys.executable, "-m", module, *arguments, *flags]
    return [start(*command, index, **options) for index in range(count)]


def mpiexec(count):
    """The launcher of the mpich package. Skips the test if that is not installed."""
    pytest.importorskip("mpi4py")
    if not (launcher := Path(sys.executable).with_name("mpiexec")).exists():
        pytest.skip("there is no mpiexec beside this Python")
    return [launcher, "-launcher", "fork", "-hosts", "127.0.0.1", "-n", count]


def finish(processes, seconds=600):
    """Each one's exit code, output and messages. None outlives this call."""
    try:
        streams = [process.communicate(timeout=seconds) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [
        subprocess.CompletedProcess(process.args, process.returncode, *texts)
        for process, texts in zip(processes, streams, strict=True)
    ]


def succeed(processes):
    ends = finish(processes)
    assert not any(end.returncode for end in ends), "\n".join(end.stderr for end in ends)
    return ends
