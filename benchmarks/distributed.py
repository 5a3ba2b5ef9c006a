"""The default method, spread over processes and workers. It needs Linux.

`python -m benchmarks.distributed PART [CASE ...]`, where PART is one of:
time         two processes of one core each, beside one process with both
collectives  on 16 and 256 workers; with --peers, beside OWL-QN and self-tuned ADMM
memory       of two processes beside one, and at a tenth of the rows
admm         self-tuned ADMM on two processes, beside that of the checkout --beside
wire         the history's bytes, beside those that the network interface counts
"""

import argparse
import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

import unipd
from benchmarks import datasets
from benchmarks.datasets import CASES, OTHERS, problem_of
from benchmarks.team import METHODS, arranged, figures, team

#: A shorter time counts as this.
FLOOR = 0.1
#: A peer is cut off after this many seconds.
CUT_OFF = 10.0


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def certified(found):
    if found["status"] != "certified":
        raise RuntimeError(f"A run was not certified: {found}")
    return found


def time(given):
    layout = {
        "by_label": given.sorted,
        "first": given.unequal and 0.9,
        "intercept": given.intercept,
    }
    with contextlib.ExitStack() as stack:
        teams = [stack.enter_context(team(count)) for count in (1, 2)]
        if given.beside:
            teams.append(stack.enter_context(team(1, package=given.beside)))
        older = ["the other checkout, s", "one over that"] * bool(given.beside)
        header("case", "one process, s", "two, s", "ratio", *older)
        ratios = []
        for name in given.cases:

            def turn(name=name):
                return [
                    certified(call("solve", name=name, **layout)[0])["seconds"] for call in teams
                ]

            turn()  # compiles
            turns = []
            while len(turns) < given.repeats or np.sum(turns) < given.repeats:
                turns.append(turn())
            one, two, *other = np.median(turns, axis=0)
            ratios.append([max(two, FLOOR) / max(one, FLOOR), *(one / x for x in other)])
            older = [text for x in other for text in (f"{x:.3f}", f"{one / x:.2f}")]
            row(name, f"{one:.3f}", f"{two:.3f}", f"{ratios[-1][0]:.2f}", *older)
    print("Geometric mean", *gmean(ratios).round(2), "and largest", *np.max(ratios, 0).round(2))


def owners(count, workers, unequal):
    """With `unequal` parts, each worker has two thirds as many rows as the one before."""
    sizes = (2 / 3 if unequal else 1.0) ** (np.arange(workers) * 16 / workers)
    return np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(count) + 0.5) / count)


def collectives(given):
    peers = ["sums only", "OWL-QN", "ADMM"] * given.peers
    header("case", "16 workers", "MB from one", "256 workers", *peers)
    counts = []
    for name in given.cases:
        case = (CASES | OTHERS)[name]
        data = arranged(case, given.sorted)
        problem = problem_of(case, data, intercept=given.intercept)

        def run(method, workers, problem=problem, **limits):
            owner = owners(problem.shape[0], workers, True) if given.unequal else workers
            return figures(unipd.solve(problem, METHODS[method](), workers=owner, **limits))

        def cell(method):
            try:
                found = run(method, 16, max_seconds=CUT_OFF)
            except ValueError:
                return "cannot"
            unfinished = found["status"] != "certified"
            return f"{found['collectives']:,.0f}" + f" to {found['gap']:.0e}" * unfinished

        few, many = (certified(run("default", workers)) for workers in (16, 256))
        counts.append([few["collectives"], few["bytes"] / 1e6, many["collectives"]])
        row(name, *(f"{x:,.{int(x < 10)}f}" for x in counts[-1]), *map(cell, peers))
    print("Geometric mean", *gmean(counts).round(), "and largest", *np.max(counts, 0).round())


def memory(given):
    X, y = datasets.load("gloss-chars")
    header("case", "rows", "one process, MB", "each of two, MB", "ratio", "one, s", "two, s")
    with tempfile.TemporaryDirectory() as folder:
        tenth, part = str(Path(folder, "tenth.npz")), X[: len(y) // 10]
        arrays = {
            key: getattr(part, key) for key in ("format", "shape", "data", "indices", "indptr")
        }
        np.savez(tenth, y=y[: len(y) // 10], **arrays)
        for name in ("svm-chars", "logistic-chars"):
            for path, rows in (None, len(y)), (tenth, len(y) // 10):
                sizes, times = [], []
                for count in (1, 2):
                    with team(count) as call:
                        found = [*map(certified, call("peak", name=name, rows=rows, path=path))]
                    sizes.append(max(each["memory"] for each in found) / 1e6)
                    times.append(f"{found[0]['seconds']:.2f}")
                ratio = f"{sizes[1] / sizes[0]:.2f}"
                row(name, f"{rows:,}", *(f"{size:.0f}" for size in sizes), ratio, *times)


def wire(given):
    header("case", "collectives", "history, MB from each", "loopback, MB from each", "ratio")
    with team(2) as call:
        for name in given.cases:
            found = [call("solve", name=name, intercept=given.intercept)[0] for _ in range(2)][1]
            counted, sent = found["bytes"] / 1e6, found["sent"] / 2e6
            cells = f"{counted:.3f}", f"{sent:.3f}", f"{sent / counted:.3f}"
            row(name, f"{found['collectives']:.0f}", *cells)


def admm(given):
    """If the other has not certified 1e-6 at the cut-off, both aim at the gap that it reached."""
    header("case", "gap", "the other checkout, s", "rounds", "this one, s", "rounds", "ratio")
    ratios = []
    with team(2, package=given.beside) as other, team(2) as ours:
        for name in given.cases:
            for call in other, ours:
                call("solve", name=name, method="ADMM", max_rounds=3)  # compiles
            before = other("solve", name=name, method="ADMM", max_seconds=CUT_OFF / 2)[0]
            goal = max(before["gap"], 1e-6)
            now = certified(ours("solve", name=name, method="ADMM", tol=goal)[0])
            ratios.append(now["seconds"] / before["seconds"])
            cells = (text for x in (before, now) for text in (f"{x['seconds']:.2f}", x["rounds"]))
            row(name, f"{goal:.0e}", *cells, f"{ratios[-1]:.2f}")
    print(f"Geometric mean {gmean(ratios):.2f} and largest {max(ratios):.2f}")


def main():
    parts = {part.__name__: part for part in (time, collectives, memory, wire, admm)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    for flag, text in [
        ("--others", "other data than the twelve cases"),
        ("--sorted", "rows sorted by label"),
        ("--unequal", "parts of very unequal size: 9 to 1, or on many workers 440 to 1"),
        ("--intercept", "fit one"),
        ("--peers", "count other methods too"),
    ]:
        parser.add_argument(flag, action="store_true", help=text)
    parser.add_argument(
        "--beside", metavar="CHECKOUT", help="a folder with another unipd to time too"
    )
    parser.add_argument("--repeats", type=int, default=3, help="the least turns, and seconds")
    given = parser.parse_args()
    given.cases = list(OTHERS) if given.others else given.cases
    with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
        parts[given.part](given)


if __name__ == "__main__":
    main()
