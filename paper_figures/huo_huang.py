"""Huo and Huang on Dis-dfSDCA. One worker straggles: with chance 0.2, by up to 10 jobs' time."""

import numpy as np
from sklearn.preprocessing import normalize

import unipd
from paper_figures.sheet import Sheet
from unipd import algorithms as alg
from unipd import local, plot
from unipd import operators as op

TIME = "simulated time"
NOTE = "One worker straggles. The unit of time is one worker's pass over all the data."


def convergence(study):
    """Figure 2: the gap against time and against epochs."""
    sheet, panels = Sheet("Huo and Huang, Figure 2: ridge regression, λ = 0.1", 2, 3, NOTE), {}
    for data, K in zip(_sets(study), (4, 8, 16), strict=True):
        panels[f"{data.title}\nK = {K}"] = {
            f"{method.name}, H = {H}": _ridge(study, data, method, K)
            for H in study.pick((100, 1000), tiny=(10,))
            for method in _methods(H)
        }
    for x in TIME, "epochs":
        for title, runs in panels.items():
            sheet.curves(title, runs, x)
    return sheet


def speedup(study):
    """Figure 3: the serial time to a relative gap of 1e-8, over the time with K workers."""
    H, counts = study.pick(1000, tiny=10), study.pick((2, 4, 8, 16), tiny=(2, 4))
    *small, large = _sets(study)
    sheet = Sheet(f"Huo and Huang, Figure 3: speed-up, H = {H}", 2, 2, NOTE)
    for data in small:
        times = {
            method.name: np.array([_ridge(study, data, method, K)[TIME][-1] for K in (1, *counts)])
            for method in _methods(H)
        }
        gains = {name: time[0] / time[1:] for name, time in times.items()}
        ax = plot.sweep(counts, gains, "workers", "speed-up", ax=sheet.panel(data.title))
        ax.set(yscale="linear", ylim=(0, None))
        ax.set_xticks(counts, counts)
        ax.set_xticks([], minor=True)
    for K in counts[-2:]:
        runs = {method.name: _ridge(study, large, method, K) for method in _methods(H)}
        sheet.curves(f"{large.title}\nK = {K}", runs, TIME)
    return sheet


def pca(study):
    """Figure 4: equation 39, at the paper's μ and at one that makes every term non-convex."""
    (n, d), lam = study.pick((10_000, 100), tiny=(240, 40), full=(500_000, 500)), 1e-4
    rng = np.random.default_rng(0)
    Z, b = rng.standard_normal((n, d)), rng.standard_normal(d)
    Z = normalize(Z - Z.mean(axis=0))
    sheet = Sheet(f"Huo and Huang, Figure 4: a step of PCA, {n:,} × {d}", 2, 2, NOTE)
    for mu in 100.0, 0.1:

        def term(w, x, mu=mu):
            return ((mu - lam) * w @ w - (x @ w) ** 2) / 2 - b @ w

        problem = unipd.FiniteSum(term, Z, lam, shape=d, smoothness=max(mu, 1 - mu))
        best = -b @ np.linalg.solve(mu * np.eye(d) - Z.T @ Z / n, b) / 2
        for K in 4, 8:
            runs = {
                method.name: _run(study, f"PCA {n} {d} {mu}", problem, method, K, 30)
                for method in (alg.DualFreeSDCA(), alg.AsyncSVRG())
            }
            sheet.curves(f"μ = {mu:g}, K = {K}", runs, TIME, "primal", optimum=best)
    return sheet


def _sets(study):
    return study.data("ijcnn1"), study.data("covtype", 24_000), study.data("rcv1", 24_000, 1700)


def _methods(H):
    return alg.DualFreeSDCA(H), alg.CoCoA(local=local.CoordinateDescent(steps=H))


def _ridge(study, data, method, K):
    problem = unipd.Problem(data.X, op.Squared(data.y), op.Ridge(0.1))
    run = _run(study, data.title, problem, method, K, 1_000_000)
    if not isinstance(method, alg.CoCoA):
        return run | {"epochs": run["messages"] * method.steps / len(data.y)}
    # The library's CoCoA computes Xᵀv afresh each round. The paper's has no such pass to pay for.
    epoch = method.local.steps * K / len(data.y)
    return run | {"epochs": epoch * run["round"], TIME: run[TIME] * epoch / (1 + epoch)}


def _run(study, name, problem, method, K, rounds):
    stragglers = unipd.Stragglers(probability=0.2 * (K > 1))  # the serial run has none
    options = {"tol": study.pick(1e-8, tiny=0.1), "workers": K, "stragglers": stragglers}
    run = study.solve(name, problem, method, study.pick(rounds, tiny=20), **options)
    return run | {TIME: run["clock"]}
