"""Matsushima, Yun, Zhang and Vishwanathan on DSO. A fifth of the rows is held out for testing."""

import numpy as np
from sklearn.metrics import average_precision_score

import unipd
from paper_figures.sheet import Sheet
from paper_figures.study import PROJECTED, SECONDS, with_seconds
from unipd import algorithms as alg
from unipd import operators as op
from unipd import plot

PAPER = "Matsushima et al., Figure"
SCALED = "λ is scaled to keep the paper's λn."
NOTE = f"{PROJECTED}\n{SCALED} DSO's warm start is not timed."
BMRM = alg.BMRM(line_search=False)  # as Teo et al. state it
BATCH = 8


def scaling(study):
    """Figure 2: an epoch takes T_u/p + T_c on p machines of 4 cores."""
    data, machines = _webspam(study), np.array(study.pick((1, 2, 4, 8, 16), tiny=(1, 2)))
    epochs = study.pick(10, tiny=2, full=40)
    runs = [
        _run(study, data, op.Hinge, 1e-5, alg.DSO(), 4 * p, epochs, held_out_error)
        for p in machines
    ]
    seconds = np.array([run[SECONDS][-1] / epochs for run in runs])
    updates, communication = 2 * (seconds[0] - seconds[1]), 2 * seconds[1] - seconds[0]
    curves = {"DSO": seconds, "predicted from p = 1 and 2": updates / machines + communication}
    sheet = Sheet(f"{PAPER} 2: time of an epoch", note=PROJECTED)
    ax = sheet.panel(data.title)
    plot.sweep(machines, curves, "machines p, of 4 cores each", SECONDS, ax=ax)
    ax.set_xticks(machines, machines)
    ax.set_xticks([], minor=True)
    return sheet


def serial_svm(study):
    """Figure 3: one worker."""
    data = study.data("real-sim", 12_000, 3500)
    methods = {"DSO": alg.DSO(warm_start=0), "SGD": _sgd(data, 1), "BMRM": BMRM}
    sheet = Sheet(f"{PAPER} 3: SVM on one worker", 1, 2, SCALED)
    return _race(study, sheet, data, op.Hinge, (1e-5, 1e-6), methods, 1, "rounds")


def parallel_logistic(study):
    """Figure 4."""
    return _parallel(study, "4: logistic regression", op.Logistic, (1e-5,))


def parallel_svm(study):
    """Figure 5."""
    return _parallel(study, "5: SVM", op.Hinge, (1e-5, 1e-6))


def precision(study):
    """Figure 6. Its splice-site data takes 3 TB, so w8a, as rare in positives, stands in."""
    data, K = study.data("w8a"), study.pick(112, tiny=32)
    data = data._replace(name=f"{data.name} for splice sites", shrink=5e7 / len(data.y))
    sheet = Sheet(f"{PAPER} 6: SVM on {K} cores", note=PROJECTED)
    methods = {"DSO": alg.DSO(), "BMRM": BMRM}
    return _race(
        study, sheet, data, op.Hinge, (1e-5 / data.shrink,), methods, K, SECONDS, average_precision
    )


def _webspam(study):
    return study.data("webspam", 5000, 5000)


def _sgd(data, K):
    """AdaGrad; a round is an epoch, after which the workers average their models."""
    return alg.SGD(batch_size=BATCH, local_steps=max(1, int(0.8 * len(data.y)) // (K * BATCH)))


def _parallel(study, title, loss, lams):
    data, K = _webspam(study), 32
    methods = {"DSO": alg.DSO(), "SGD in parallel": _sgd(data, K), "BMRM": BMRM}
    sheet = Sheet(f"{PAPER} {title} on {K} cores", 1, len(lams), NOTE)
    return _race(study, sheet, data, loss, lams, methods, K, SECONDS)


def held_out_error(y, scores):
    return np.mean(np.where(scores > 0, 1, -1) != y)


def average_precision(y, scores):
    return average_precision_score(y, scores)


def _race(study, sheet, data, loss, lams, methods, K, x, measure=held_out_error):
    rounds = study.pick(40, tiny=3, full=200)
    for lam in lams:
        runs = {
            # A round of BMRM is a fraction of an epoch's work, so it gets more of them.
            label: _run(
                study, data, loss, lam, method, K, rounds * (1 + 2 * (method is BMRM)), measure
            )
            for label, method in methods.items()
        }
        ax = sheet.curves(f"{data.title}\nλ = {lam * data.shrink:.2g}", runs, x, "score")
        ax.set(xscale="log", yscale="linear", ylabel=measure.__name__.replace("_", " "))
    return sheet


def _run(study, data, loss, lam, method, K, rounds, measure):
    test = np.arange(len(data.y)) % 5 == 0
    problem = unipd.Problem(data.X[~test], loss(data.y[~test]), op.Ridge(lam * data.shrink))
    X, y, name = data.X[test], data.y[test], f"{data.title} {measure.__name__}"
    run = study.follow(name, problem, method, rounds, lambda w: measure(y, X @ w), workers=K)
    return with_seconds(run, K, data.shrink)
