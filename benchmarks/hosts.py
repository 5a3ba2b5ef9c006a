"""Two processes against one, a core each: a round of the papers' methods, and checkpoints.

`python -m benchmarks.hosts` measures on gloss-chars, and checks a cost model.
`python -m benchmarks.hosts traffic` counts what a round of each method sends. It needs Linux.
"""

import functools
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import unipd
from benchmarks import datasets
from unipd import algorithms as alg
from unipd import io, local
from unipd import operators as op
from unipd.driver.checkpoint import Checkpoints
from unipd.driver.loop import launch
from unipd.io.collection import data_folder
from unipd.runtime import mesh, processes

MEMORY, SPEED, CHECKPOINTS = 0.6, 1.5, 0.05
DATA = data_folder() / "gloss-chars.npz"
METHODS = {
    "CoCoA": alg.CoCoA(),
    "one-pass CoCoA": alg.CoCoA(local=local.CoordinateDescent(passes=1)),
}
MODELLED = "one-pass CoCoA"


def resident(field):
    """VmRSS, or its peak VmHWM, in MB."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def svm(X, y, **options):
    return unipd.Problem(X, op.Hinge(y), op.Ridge(1 / 117_659), **options)


def interleaved(actions, repeats):
    """The median seconds of each action's slowest process. Taking turns evens out a noisy host."""
    times = {name: [] for name in actions}
    for _ in range(1 + repeats):
        for name, action in actions.items():
            began = time.perf_counter()
            action()
            times[name].append(processes.joined().largest(time.perf_counter() - began))
    return {name: float(np.median(own[1:])) for name, own in times.items()}


def two_rounds(problem, method, workers):
    if problem is None:
        return lambda: None
    return functools.partial(launch(problem, method, workers, None, None, 0, 1).advance, 2)


def loaded(read, **options):
    """A problem, and the most memory that reading and checking it took."""
    before, data = resident("VmRSS"), read(DATA)
    return svm(data.X, data.y, **options), resident("VmHWM") - before


def checkpoint_share(problem):
    """Of 20 s of self-tuned ADMM, whose state is the largest. The last save counts too."""
    keep, times = Checkpoints.keep, []

    def timed(*args, **options):
        began = time.perf_counter()
        keep(*args, **options)
        times.append(time.perf_counter() - began)

    Checkpoints.keep = timed
    with tempfile.TemporaryDirectory(dir=DATA.parent) as folder:
        began = time.perf_counter()
        unipd.solve(
            problem, alg.ProximalADMM(), workers=2, tol=0, max_seconds=20, checkpoint=folder
        )
        share = sum(times) / (time.perf_counter() - began)
        size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 2**20
    return {"share": share, "saves": sum(t > 0.01 for t in times), "MB": size}


def measure():
    """In each of two processes. The first also works alone, while the other idles."""
    first = processes.joined().index == 0
    unipd.solve(svm(np.eye(2), [1, -1]), alg.CoCoA(), workers=2)  # loads the libraries
    shared, part_memory = loaded(io.read_part, part="rows")
    whole, memory = loaded(io.read) if first else (None, 0)
    X, y, d = shared.matrix.stored, shared.loss.y, shared.shape[1]
    actions = {
        "apart": two_rounds(svm(X, y), METHODS[MODELLED], 1),
        "bare": two_rounds(svm(X[:100], y[:100]), METHODS[MODELLED], 1),
    }
    for name, method in METHODS.items():
        actions[f"{name}, one"] = two_rounds(whole, method, 2)
        actions[f"{name}, two"] = two_rounds(shared, method, 2)
    found = {name: seconds / 2 for name, seconds in interleaved(actions, 11).items()}
    sums = {"all-reduce": np.ones(d), "latency": np.ones(1)}
    add = mesh.Mesh(jax.local_devices()[:1], processes.joined()).collective
    found |= interleaved({k: functools.partial(add, jax.lax.psum, x) for k, x in sums.items()}, 30)
    sizes = {"d": d, "nonzeros": sum(processes.joined().gather(X.nnz))}
    memories = {"one": memory, "two": processes.joined().largest(part_memory)}
    return found | sizes | memories | checkpoint_share(shared)


def measured():
    """What the first of two processes finds, each on a core of its own."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    started = [
        subprocess.Popen(
            [sys.executable, "-W", "ignore", "-m", "benchmarks.hosts", address, str(index)],
            stdout=subprocess.PIPE,
            preexec_fn=functools.partial(os.sched_setaffinity, 0, [core]),
        )
        for index, core in enumerate(sorted(os.sched_getaffinity(0))[:2])
    ]
    outputs = [process.communicate()[0] for process in started]
    return json.loads(outputs[0])


def model(found):
    """round = work/K + fixed + all-reduce, with the terms from runs that send nothing."""
    ms = {name: 1e3 * value for name, value in found.items()}
    work, fixed = 2 * (ms["apart"] - ms["bare"]), ms["bare"]
    print(
        f"model: {1e6 * work / found['nonzeros']:.1f} ns a non-zero, {fixed:.1f} ms fixed, "
        f"all-reduce {ms['all-reduce']:.1f} ms ({ms['latency']:.2f} for one number); it gives "
        f"{work + fixed:.0f} ms for one process, and {ms['apart'] + ms['all-reduce']:.0f} for two"
    )


def compare():
    if not DATA.exists():
        datasets.load("gloss-chars")
    found = measured()
    met = {"memory": found["two"] <= MEMORY * found["one"]}
    print(f"memory: {found['one']:.0f} MB in one process, {found['two']:.0f} MB in each of two")
    for name in METHODS:
        one, two = found[f"{name}, one"], found[f"{name}, two"]
        print(f"{name}: {1e3 * one:.0f} ms, then {1e3 * two:.0f} ms, speed-up {one / two:.2f}")
        met[name] = one >= SPEED * two
    print("checkpoints: {saves} of {MB:.0f} MB a process, {share:.1%} of the time".format(**found))
    met["checkpoints"] = found["share"] <= CHECKPOINTS
    model(found)
    if missed := [name for name, passed in met.items() if not passed]:
        sys.exit(f"Missed: {', '.join(missed)}.")


def traffic(n=1000, d=200, K=4, rounds=20):
    rng = np.random.default_rng(0)
    problem = unipd.Problem(rng.normal(size=(n, d)), op.Squared(rng.normal(size=n)), op.Ridge(0.1))
    kinds = [alg.CoCoA, alg.ProximalADMM, alg.PrimalCoCoA, alg.ProximalNewton, alg.DisAPCG, alg.DSO]
    kinds += [alg.DualFreeSDCA, alg.AsyncSVRG, alg.SGD, alg.OWLQN, alg.BMRM]
    print(f"n = {n}, d = {d}, K = {K}: numbers that a worker sends, and collectives")
    for kind in kinds:
        run = launch(problem, kind(), K, None, None, 0, 1)
        run.advance(rounds)
        cost = run.last_cost
        print(f"{kind.__name__:16}{cost.bytes / 8 / rounds:9.1f}{cost.collectives / rounds:6.1f}")
    cost = launch(problem, alg.CoCoA(), K, None, None, 0, 1).certify()[1]
    print(f"{'a check':16}{cost.bytes / 8:9.1f}{cost.collectives:6.1f}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            compare()
        case ["traffic"]:
            traffic()
        case [address, index]:
            with unipd.join(address, 2, int(index)):
                print(json.dumps(measure()))
        case _:
            sys.exit(__doc__)
