"""Ren and Zhu, "Distributed Accelerated Proximal Coordinate Gradient Methods"."""

import unipd
from paper_figures.sheet import Sheet
from paper_figures.study import COST_MODEL, SECONDS, with_seconds
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

NOTE = f"λ is scaled to keep the paper's λn.\n{COST_MODEL}"


def batches_and_workers(study):
    """Figure 1: the mini-batch size τ and the number of workers K."""
    data, rounds = study.data("epsilon", 1600), study.pick(1500, tiny=5, full=100_000)
    taus = study.pick((1, 10, 100), tiny=(1, 10), full=(10, 100, 1000))
    sheet = Sheet(f"Ren and Zhu, Figure 1: DisAPCG on {data.title}", 2, 2, NOTE)
    for title, settings in {
        "K = 4": {f"τ = {tau}": (tau, 4) for tau in taus},
        "τ = 10": {f"K = {K}": (10, K) for K in study.pick((1, 4, 16), tiny=(2, 4))},
    }.items():
        runs = {
            label: _run(study, data, 1e-6, _disapcg(tau), K, rounds)
            for label, (tau, K) in settings.items()
        }
        for x in "rounds", SECONDS:
            sheet.curves(title, runs, x, ordered=True)
    return sheet


def on_rcv1(study):
    """Figure 2."""
    return _race(study, 2, study.data("rcv1", 3200, 250))


def on_covtype(study):
    """Figure 3."""
    return _race(study, 3, study.data("covtype", 3200))


def _race(study, number, data):
    K, tau = 16, study.pick(100, tiny=10)
    rounds = study.pick(1500, tiny=5, full=200_000)
    methods = (
        _disapcg(tau),
        alg.DisDCA(tau, bound="support"),
        alg.CoCoA(local=local.CoordinateDescent(steps=tau)),
    )
    panels = {
        lam: {method.name: _run(study, data, lam, method, K, rounds) for method in methods}
        for lam in (1e-6, 1e-7, 1e-8)
    }
    sheet = Sheet(f"Ren and Zhu, Figure {number}: {data.title}, K = {K}, τ = H = {tau}", 2, 3, NOTE)
    for x in "rounds", SECONDS:
        for lam, runs in panels.items():
            sheet.curves(f"λ = {lam * data.shrink:.2g}, for the paper's {lam:g}", runs, x)
    return sheet


def _disapcg(tau):
    """With the step and the constant momentum of Algorithm 3."""
    return alg.DisAPCG(tau, bound="support", gamma0=0.0)


def _run(study, data, lam, method, K, rounds):
    problem = unipd.Problem(data.X, op.SmoothedHinge(data.y, 1.0), op.Ridge(lam * data.shrink))
    return with_seconds(study.solve(data.title, problem, method, rounds, timed=True, workers=K), K)
