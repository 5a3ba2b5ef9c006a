"""The thesis on ProxCoCoA+: logistic regression on 8 machines of 8 cores."""

import itertools

import unipd
from paper_figures.sheet import Sheet
from paper_figures.study import PROJECTED, SECONDS, with_seconds
from unipd import algorithms as alg
from unipd import local
from unipd import operators as op

MACHINES, CORES = 8, 8


def elastic_net(study):
    """Figures 4.1 to 4.4."""
    return _race(study, "4.1 to 4.4: elastic net", 0.5, [alg.ProxCoCoA, alg.PrimalCoCoA])


def l1(study):
    """Figures 4.5 to 4.8."""
    return _race(study, "4.5 to 4.8: L1", 1.0, [alg.PrimalCoCoA])


def _race(study, title, l1_ratio, families):
    """Each core is a worker; or with the Wild solver, each machine is."""
    total, rounds = MACHINES * CORES, study.pick(100, tiny=3, full=1000)
    methods = {"OWL-QN": (alg.OWLQN(), total)}
    for family in families:
        methods[family.__name__] = family(local=local.CoordinateDescent(passes=1)), total
        methods[f"{family.__name__} Wild"] = family(local=local.Wild(CORES)), MACHINES
    sets = study.data("webspam", 2500, 5000), study.data("rcv1", 14_000, 1000)
    sheet = Sheet(f"The thesis, Figures {title}, {total} cores", 2, 2, PROJECTED)
    for data, lam in itertools.product(sets, (1e-4, 1e-6)):
        problem = unipd.Problem(data.X, op.Logistic(data.y), op.ElasticNet(lam, l1_ratio))
        runs = {
            label: with_seconds(
                study.solve(data.title, problem, method, rounds, timed=True, workers=K),
                total,
                data.shrink,
            )
            for label, (method, K) in methods.items()
        }
        # The thesis takes the best value that any method found; a longer run sharpens it.
        longer = study.solve(data.title, problem, alg.OWLQN(), 4 * rounds, workers=total)
        best = min(run["primal"][-1] for run in [longer, *runs.values()])
        sheet.curves(f"{data.title}\nλ = {lam:g}", runs, SECONDS, "primal", optimum=best)
    return sheet
