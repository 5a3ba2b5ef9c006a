"""Wu and Wang, "On the Relationship Between CoCoA and ADMM"."""

import functools
import itertools

import numpy as np
from scipy.sparse.linalg import svds

import unipd
from benchmarks.datasets import synthetic
from paper_figures.sheet import Sheet
from unipd import algorithms as alg
from unipd import local, plot
from unipd import operators as op

PENALTIES = {"ridge": 0.0, "L1": 1.0}  # as l1_ratio, so that both share their compiled programs
GAP = "relative gap"


def relations(study):
    """Figure 1, with each relation measured."""
    (X, y), K, lam, exact = synthetic(iid=False, n=40, d=12), 4, 0.5, local.Exact()
    methods = {
        (0, 1): alg.CoCoA(local=exact),
        (1, 1): alg.ProximalADMM(1 / lam, local=exact),
        (2, 1): alg.ConsensusADMM(lam / K, local=exact),
        (1, 0): alg.LinearizedProximalADMM(1 / lam),
        (2, 0): alg.LinearizedConsensusADMM(lam / K),
    }

    @functools.cache
    def duals(place, penalty):
        problem = unipd.Problem(X, op.Squared(y), op.ElasticNet(lam, PENALTIES[penalty]))
        states = unipd.iterate(problem, methods[place], workers=K, devices=1)
        return np.array([state.v for state in itertools.islice(states, 20)])

    sheet = Sheet("Wu and Wang, Figure 1: how the methods are related")
    sheet.figure.set_size_inches(10, 3.6)
    ax = sheet.panel("with the largest difference in v over 20 rounds of least squares, K = 4")
    ax.set(xlim=(-0.2, 2.35), ylim=(-0.45, 1.45))
    ax.set_axis_off()
    boxes = {}
    for place, method in methods.items():
        frame = {"boxstyle": "round,pad=0.6", "fc": "white", "ec": plot.style(method.name)["color"]}
        name = method.name.replace("Linearized", "Linearized\n")
        boxes[place] = ax.text(*place, name, ha="center", va="center", bbox=frame | {"lw": 2})

    def link(first, second, arrow, above, below=""):
        ends = {"patchA": boxes[first].get_bbox_patch(), "patchB": boxes[second].get_bbox_patch()}
        ax.annotate("", second, first, arrowprops={"arrowstyle": arrow, **ends})
        x, y = np.add(first, second) / 2
        side = {"x": x, "ha": "center"} if below else {"x": x + 0.03, "ha": "left"}
        ax.text(y=y + 0.04, s=above, va="bottom" if below else "center", **side)
        ax.text(y=y - 0.05, s=below, va="top", fontsize="small", color="0.3", **side)

    for first, second, condition, penalties in [
        ((0, 1), (1, 1), "ρ = 1/λ", ["ridge"]),
        ((1, 1), (2, 1), "βK = 1/ρ", PENALTIES),
        ((1, 0), (2, 0), "βK = 1/ρ", PENALTIES),
    ]:
        apart = {g: np.abs(duals(first, g) - duals(second, g)).max() for g in penalties}
        link(first, second, "<->", condition, "\n".join(f"{g}: {x:.0e}" for g, x in apart.items()))
        pair = f"{methods[first].name} and {methods[second].name}"
        sheet.numbers += [(pair, g, "rounds", 20, "difference", x) for g, x in apart.items()]
    for column in 1, 2:
        link((column, 1), (column, 0), "->", "B → τI")
    return sheet


def parameters(study):
    """Figure 2: η and τ matter little until they are too small; ρ and β matter much."""
    data, K, rounds = study.data("a1a"), 10, study.pick(500, tiny=5)
    problem = unipd.Problem(data.X, op.Hinge(data.y), op.ElasticNet(1 / len(data.y), 0.0))
    blocks = np.array_split(np.arange(len(data.y)), K)
    tau = max(svds(data.X[rows], 1, random_state=0)[1][0] ** 2 for rows in blocks)
    proximal = functools.partial(alg.ProximalADMM, local=_solver(study))
    methods = [  # with the name and value of the step size, and of the safe η or τ
        (proximal, "ρ", 10.0, "η", K),
        (alg.LinearizedProximalADMM, "ρ", 10.0, "η", K * tau),
        (alg.LinearizedConsensusADMM, "β", 0.01, "τ", tau),
    ]
    sheet = Sheet(f"Wu and Wang, Figure 2: SVM on {data.title}, K = {K}", 2, 3, _note(study))

    def panel(setting, variants):
        runs = {
            label: study.solve(data.title, problem, method, rounds, workers=K)
            for label, method in variants.items()
        }
        name = next(iter(variants.values())).name
        sheet.curves(f"{name}, {setting}", _relative(runs), y=GAP, ordered=True)

    for method, step, size, name, safe in methods:
        variants = {f"{x:g} {name}*": method(size, x * safe) for x in (4, 1, 0.8, 0.5, 0.1)}
        panel(f"{step} = {size:g}", variants)
    for method, step, size, name, safe in methods:
        sizes = size * np.logspace(-2, 2, 5)
        panel(f"the safe {name}*", {f"{step} = {x:g}": method(x, safe) for x in sizes})
    return sheet


def regression(study):
    """Figure 3: ridge regression and the lasso on the data of Appendix D.1."""
    (n, d), K = study.pick((3000, 500), tiny=(240, 20)), 30
    sheet = Sheet(f"Wu and Wang, Figure 3: {n:,} × {d}, K = {K}, λ = 1/n", 2, 2, _note(study))
    for (penalty, ratio), iid in itertools.product(PENALTIES.items(), (True, False)):
        X, y = synthetic(iid=iid, support=d // 5 if ratio else None, n=n, d=d)
        problem = unipd.Problem(X, op.Squared(y), op.ElasticNet(1 / n, ratio))
        title, guess = f"{penalty}, {'IID' if iid else 'non-IID'}", (4, 4) if iid else (-2, -2)
        _compare(study, sheet, title, problem, K, study.pick(150, tiny=4, full=500), guess)
    return sheet


def svm(study):
    """Figure 4: support vector machines on real data."""
    sets = {10: study.data("a1a"), 60: study.data("w8a"), 100: study.data("real-sim", 12_000, 3500)}
    sheet = Sheet("Wu and Wang, Figure 4: SVM, λ = 1/n", 2, 3, _note(study))
    for (penalty, ratio), (K, data) in itertools.product(PENALTIES.items(), sets.items()):
        problem = unipd.Problem(data.X, op.Hinge(data.y), op.ElasticNet(1 / len(data.y), ratio))
        title, guess = f"{data.title}\n{penalty}, K = {K}", {10: (2, 1), 60: (4, 4), 100: (6, 6)}[K]
        rounds = study.pick(500 if K == 10 else 150, tiny=4, full=500)
        _compare(study, sheet, title, problem, K, rounds, guess)
    return sheet


def _solver(study):
    return local.Exact() if study.size == "full" else local.CoordinateDescent(passes=3)


def _note(study):
    passes = getattr(_solver(study), "passes", None)
    how = f"by {passes} passes of coordinate descent" if passes else "exactly"
    return f"The gap is the best certified so far. Blocks are solved {how}."


def _relative(runs):
    """Every gap over the one best objective, so that equal gaps are drawn equal."""
    best = min(run["primal"][-1] for run in runs.values())
    return {label: run | {GAP: run["gap"] / best} for label, run in runs.items()}


def _compare(study, sheet, title, problem, K, rounds, guesses):
    """The five methods at the best ρ of a half-decade grid, and the self-tuned one."""
    solver = _solver(study)

    def run(method):
        return study.solve(f"{title} {problem.shape}", problem, method, rounds, workers=K)

    def best_rho(method, start):
        """Walk downhill among the ρ = 10^(k/2), from k = start."""

        def cost(k):
            history = run(method(10 ** (k / 2)))
            return history["round"][-1], history["gap"][-1]

        for _ in range(study.pick(12, tiny=1)):
            start, before = min((start, start - 1, start + 1), key=cost), start
            if start == before:
                break
        return 10 ** (start / 2)

    rho = best_rho(functools.partial(alg.ProximalADMM, local=solver), guesses[0])
    linearized = best_rho(alg.LinearizedProximalADMM, guesses[1])
    methods = [
        alg.ProximalADMM(rho, local=solver),
        alg.ConsensusADMM(1 / (rho * K), local=solver),
        alg.LinearizedProximalADMM(linearized),
        alg.LinearizedConsensusADMM(1 / (linearized * K)),
    ]
    if problem.penalty.strong_convexity > 0:
        methods.append(alg.CoCoA(local=solver))
    runs = {method.name: run(method) for method in methods}
    runs["Self-tuned ProximalADMM"] = run(alg.ProximalADMM(local=solver))
    sheet.curves(f"{title}, ρ = {rho:.3g}, linearized {linearized:.3g}", _relative(runs), y=GAP)
