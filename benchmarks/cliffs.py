"""A sweep of losses and penalties for performance cliffs: `python -m benchmarks.cliffs`.

Clarabel gets as long as unipd took, which shows whether it is faster. On the ten cases that took
the most passes it gets longer, so that its time can be listed.
"""

import argparse
import json
import time
import warnings

import unipd
from benchmarks import cliff_peer, separable
from benchmarks.cliff_cases import CASES
from benchmarks.race import OUT

LIMIT = 10.0  # seconds
BRIEF = 0.03  # a run longer than this is repeated, to leave compilation out
HEADER = "case", "status", "rounds", "passes", "seconds", "cvxpy", "its seconds", "Clarabel's"
HEADER += ("primal − cvxpy's",)


def _run(case, workers):
    problem, began = case.problem(), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=unipd.ConvergenceWarning):
        solution = unipd.solve(problem, workers=workers, max_seconds=LIMIT, progress=False)
    return {
        "seconds": time.perf_counter() - began,
        "status": str(solution.status),
        "rounds": solution.rounds,
        "passes": float(solution.history.passes[-1]),
        "primal": solution.primal,
        "dual": solution.dual,
    }


def _failure(error):
    return {"status": f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"}


def ours(case, workers):
    try:
        first = _run(case, workers)
        return _run(case, workers) if BRIEF < first["seconds"] < LIMIT else first
    except Exception as error:
        return _failure(error)


def theirs(case, limit):
    try:
        return cliff_peer.solve(case, limit)
    except Exception as error:
        return _failure(error)


def _above(own, peer, bound):
    """How far a bound of unipd's is above the objective of the peer's model."""
    known = bound in own and peer.get("objective") is not None
    return own[bound] - peer["objective"] if known else None


def _false(own, peer):
    """Whether the peer's model is better than unipd's lower bound allows."""
    excess = _above(own, peer, "dual")
    return excess is not None and excess > 1e-9 * abs(own["dual"]) + 1e-12


def _slower(own, peer):
    solved = peer.get("status", "").startswith("optimal")
    return solved and own.get("seconds", 0) > peer["seconds"]


def cells(name, own, peer):
    def shown(value, style=".3g"):
        return "" if value is None else format(value, style)

    return [
        name,
        own["status"] + " FALSE BOUND" * _false(own, peer),
        *(shown(own.get(key), ",.0f") for key in ("rounds", "passes")),
        shown(own.get("seconds")),
        peer.get("status", ""),
        *(shown(peer.get(key)) for key in ("seconds", "clarabel")),
        shown(_above(own, peer, "primal"), ".1e"),
    ]


def section(title, header, rows):
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return f"## {title}\n\n" + ("\n".join(lines) if rows else "None.")


def report(results):
    """The sections on a list of (name, unipd's result, the peer's)."""
    failed = [x for x in results if x[1]["status"] != "certified"]
    slower = [x for x in results if _slower(*x[1:])]
    lists = {
        "Not certified": failed,
        "A lower bound above the objective of cvxpy's model": [
            x for x in results if _false(*x[1:])
        ],
        "The ten slowest in passes": sorted(results, key=lambda x: -x[1].get("passes", 0))[:10],
        "Slower than the whole of cvxpy, where that found an optimum": sorted(
            slower, key=lambda x: x[2]["seconds"] / x[1]["seconds"]
        ),
    }
    compared = sum(peer.get("objective") is not None for *_, peer in results)
    return [
        f"{len(results) - len(failed):,} of {len(results):,} cases are certified. cvxpy has a "
        f"model for {compared:,}, and is faster on {len(slower):,}.",
        *(section(title, HEADER, [cells(*x) for x in rows]) for title, rows in lists.items()),
    ]


def sweep(cases, workers, no_peer):
    results = {}
    for case in cases:
        own = ours(case, workers)
        results[case] = case.name, own, {} if no_peer else theirs(case, own.get("seconds", LIMIT))
        print(*cells(*results[case]), sep=" | ", flush=True)
    slowest = sorted(cases, key=lambda case: -results[case][1].get("passes", 0))[:10]
    for case in () if no_peer else slowest:
        results[case] = *results[case][:2], theirs(case, LIMIT)
    return list(results.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", default=[], metavar="TEXT", help="cases whose name has all of these")
    add("--no-peer", action="store_true", help="do not run cvxpy")
    add("--workers", type=int, metavar="K", help="the workers of unipd.solve")
    options = parser.parse_args()

    def chosen(name):
        return all(text in name for text in options.only)

    cases, names = [x for x in CASES if chosen(x.name)], list(filter(chosen, separable.CASES))
    if not cases and not names:
        parser.error(f"No case matches. Names read like {CASES[0].name}.")
    OUT.mkdir(exist_ok=True)
    parts, rows = ["# Cliffs"], []
    if cases:
        print(*HEADER, sep=" | ")
        results = sweep(cases, options.workers, options.no_peer)
        (OUT / "cliffs.json").write_text(json.dumps(results, indent=1))
        parts += report(results)
        print(parts[1])
    for name in names:
        rows.append([name, *separable.measure(name)])
        print(*rows[-1], sep=" | ", flush=True)
    if rows:
        header = "case", "seconds", "rounds", "outcome"
        parts.append(section("LogisticRegression on separable data", header, rows))
    (OUT / "cliffs.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
