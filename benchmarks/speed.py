"""`unipd.solve(problem)` to a certified 1e-6, beside each peer to an uncertified 1e-6.

`python -m benchmarks.speed [CASE ...]` writes benchmarks/out/speed.md and speed.png. Run it on a
quiet machine. Cases that are not named keep their last figures.
"""

import argparse
import json
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean

import unipd
from benchmarks import peers
from benchmarks.datasets import CASES, objective, problem_of

OUT = Path(__file__).parent / "out"
FLOOR = 0.1  # a ratio counts as at least this, so that one easy win cannot carry the mean


def timed(case, **options):
    """The seconds of one call, and its solution."""
    began = time.perf_counter()
    solution = unipd.solve(problem_of(case, **options))
    if solution.status != "certified":
        raise RuntimeError(f"{case.name} was not certified:\n{solution}")
    return time.perf_counter() - began, solution


def compare(case):
    _ = case.lam  # loads the data
    first, solution = timed(case)
    # Peers aim at the objective that unipd reached, which is no harder than the true optimum.
    target, trials = objective(case, solution.w), {}
    for peer in peers.peers(case):
        # A peer that needs more than this is not the fastest, whatever its exact time.
        limit = 1 + 1.5 * min((seconds for _, seconds in trials.values()), default=8.0)
        if trial := peers.measure(case, peer, target, limit=limit, runs=1):
            trials[peer] = trial
    least = min(seconds for _, seconds in trials.values())
    entrants = {"unipd": lambda: unipd.solve(problem_of(case))}
    for peer, (tol, seconds) in trials.items():
        if seconds <= 1.5 * least:
            entrants[peer] = partial(peers.peers(case)[peer](case), tol)
    # They take turns, so that a change in the machine's speed meets them all.
    turns = [[timeit.timeit(run, number=1) for run in entrants.values()] for _ in range(3)]
    times = dict(zip(entrants, np.median(turns, axis=0).tolist(), strict=True))
    warm = times.pop("unipd")
    return {"first": first, "warm": warm, "method": solution.algorithm.name, "peers": times}


def fastest(result):
    return min((seconds, peer) for peer, seconds in result["peers"].items())


def table(results):
    lines = ["| case | method | unipd, s | first call, s | fastest peer | its time, s | ratio |"]
    lines.append("|---" * 7 + "|")
    ratios = []
    for name, result in results.items():
        seconds, peer = fastest(result)
        ratios.append(result["warm"] / seconds)
        lines.append(
            f"| {name} | {result['method']} | {result['warm']:.3g} | {result['first']:.2g} "
            f"| {peer} | {seconds:.3g} | {ratios[-1]:.2f} |"
        )
    mean = gmean(np.maximum(ratios, FLOOR))
    return "\n".join([*lines, "", f"Geometric mean {mean:.2f}, largest {max(ratios):.2f}.", ""])


def draw(results, path):
    figure = Figure(figsize=(6.5, 1 + 0.3 * len(results)), layout="constrained")
    axes = figure.subplots()
    ratios = np.array([result["warm"] / fastest(result)[0] for result in results.values()])
    labels = [f"{name} ({fastest(result)[1]})" for name, result in results.items()]
    axes.barh(labels, ratios - 1, left=1, color=np.where(ratios < 1, "#0072B2", "#D55E00"))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="unipd's time over the fastest peer's")
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    saved = OUT / "speed.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    OUT.mkdir(exist_ok=True)
    for name in parser.parse_args().cases:
        results[name] = compare(CASES[name])
        print(name, results[name], flush=True)
        saved.write_text(json.dumps(results, indent=1))
    results = {name: results[name] for name in CASES if name in results}
    (OUT / "speed.md").write_text(table(results))
    draw(results, OUT / "speed.png")
    print(table(results))


if __name__ == "__main__":
    main()
