"""unipd to a certified 1e-6, beside each peer to an uncertified 1e-6.

`python -m benchmarks.speed [SUITE or RACE ...]` writes benchmarks/out/speed.md and speed.png. The
suites are first, intercept, wider and paths. Run it on a quiet machine. Races that are not named
keep their last figures.
"""

import argparse
import json
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gmean

from benchmarks import first, paths, race, wider
from benchmarks.datasets import CASES
from benchmarks.race import OUT

FLOOR = 0.1  # a ratio counts as at least this, so that one easy win cannot carry the mean
BRIEFEST = 3e-3  # a peer's time counts as at least this
SUITES = {
    "first": {name: partial(first.race, name) for name in CASES},
    "intercept": {f"{name}, intercept": partial(first.race, name, True) for name in CASES},
    "wider": wider.RACES,
    "paths": paths.RACES,
}


def fastest(result):
    return min((seconds, peer) for peer, seconds in result["peers"].items())


def ratio(result):
    return result["warm"] / max(fastest(result)[0], BRIEFEST)


def table(results):
    lines = [f"| case | unipd, s | fastest peer | its time, s | ratio | {race.GUEST}, s |"]
    lines.append("|---" * 6 + "|")
    for name, result in results.items():
        (seconds, peer), guest = fastest(result), result["guest"]
        cells = f"{result['warm']:.3g}", peer, f"{seconds:.3g}", f"{ratio(result):.2f}"
        lines.append(f"| {name} | {' | '.join(cells)} | {f'{guest:.3g}' if guest else ''} |")
    ratios = list(map(ratio, results.values()))
    mean = gmean(np.maximum(ratios, FLOOR))
    return "\n".join([*lines, "", f"Geometric mean {mean:.2f}, largest {max(ratios):.2f}.", ""])


def draw(results, path):
    figure = Figure(figsize=(7.5, 1 + 0.22 * len(results)), layout="constrained")
    axes = figure.subplots()
    ratios = np.array(list(map(ratio, results.values())))
    labels = [f"{name} ({fastest(result)[1]})" for name, result in results.items()]
    axes.barh(labels, ratios - 1, left=1, color=np.where(ratios < 1, "#0072B2", "#D55E00"))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="unipd's time over the fastest peer's", ymargin=0.01)
    axes.invert_yaxis()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SUITES))
    races = {name: build for suite in SUITES.values() for name, build in suite.items()}
    saved = OUT / "speed.json"
    results = json.loads(saved.read_text()) if saved.exists() else {}
    OUT.mkdir(exist_ok=True)
    for name in (x for named in parser.parse_args().names for x in SUITES.get(named, [named])):
        results[name] = race.run(name, races[name])
        print(name, results[name], flush=True)
        saved.write_text(json.dumps(results, indent=1))
    suites = [{x: results[x] for x in suite if x in results} for suite in SUITES.values()]
    text = "\n".join(table(suite) for suite in suites if suite)
    (OUT / "speed.md").write_text(text)
    draw({name: results[name] for name in races if name in results}, OUT / "speed.png")
    print(text)


if __name__ == "__main__":
    main()
