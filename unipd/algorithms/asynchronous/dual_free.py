"""Dis-dfSDCA (Huo and Huang, Algorithms 2 to 4). As elsewhere in unipd, v is the paper's −α."""

import dataclasses
import math
from typing import Any

import numpy as np

from unipd.algorithms.asynchronous.cluster import Cluster
from unipd.algorithms.asynchronous.rounds import Outcome, Roles, play
from unipd.algorithms.asynchronous.server import ServerMethod, State
from unipd.algorithms.asynchronous.terms import SumTerms, Terms
from unipd.kernels.papers import dual_free as kernels
from unipd.local.subproblem import Turn
from unipd.runtime import exchange, ledger


def worker_rule(
    terms: Terms, batch: np.ndarray, w: np.ndarray, v: np.ndarray, eta: float
) -> np.ndarray:
    """κ_i = ∇φ_i(w) − v_i and v_i += ηλn·κ_i on the batch, in place. The message is Σ κ_i."""
    beta = eta * terms.lam * terms.n
    if terms.compiled is not None:
        return kernels.message(terms.compiled, batch, w, v, beta)
    kappa = terms.slopes(batch, w) - v[batch]
    v[batch] += beta * kappa
    return terms.combine(batch, kappa)


def server_rule(w: np.ndarray, message: np.ndarray, eta: float) -> np.ndarray:
    """w − η·message, which keeps w = −(1/λn) Σ v_i once every message has arrived."""
    return w - eta * message


class DualFreeSDCA(ServerMethod):
    """Asynchronous dual-free SDCA, for a smooth loss with `Ridge`, or a `FiniteSum`.

    One worker with steps=1 is the serial method.

    Args:
        steps: H, the rows that a worker draws for each message, without replacement.
        eta: η. Given it, the method runs as printed. The default allows for H and the delays.
        messages: T, the messages of a round. By default, enough for a pass over the data.
        max_delay: τ, the most updates that a message may have missed. By default 16(K − 1).
        threads: Whether each worker is a thread. Otherwise delays follow a seeded schedule.
    """

    def default_steps(self, cluster: Cluster) -> float:
        terms = cluster.terms
        if not terms.convex:
            return super().default_steps(cluster)
        # The largest H that at most halves the step of H = 1.
        growth = np.max(terms.block_smoothness(cluster.sizes) / cluster.sizes)
        room = terms.lam * terms.n / cluster.interference + terms.smoothness
        return 1 + room / growth if 0 < growth < math.inf else terms.n

    def tuned(self, cluster: Cluster) -> Cluster:
        terms, n = cluster.terms, cluster.terms.n
        if isinstance(terms, SumTerms):
            # v moves only ηλn of the way, so a tiny λ would stall it however convex P is.
            share = max(2 / math.sqrt(n), cluster.steps * cluster.interference / n)
            shift = max(0.0, min(share, 1.0) * terms.smoothness - terms.lam)
            terms = SumTerms(terms.problem, shift)
            cluster = dataclasses.replace(cluster, terms=terms)
        noise = 0.0 if terms.convex else 4 * terms.smoothness * (terms.smoothness / terms.lam)
        eta = 1 / (terms.lam * n + cluster.interference * cluster.batch_smoothness + noise)
        return dataclasses.replace(cluster, eta=eta)

    def init(self, cluster: Any, prepared: None, w: Any, v: Any) -> State:
        terms = cluster.terms
        if isinstance(terms, SumTerms):  # it starts from w alone, so v is made to match
            rows = np.arange(terms.n)
            v = terms.slopes(rows, w) if w.any() else np.zeros((terms.n, *w.shape))
            ledger.charge(passes=float(w.any()))
            return State(w, v - (v.mean(axis=0) + terms.lam * w))
        ledger.charge(passes=1.0)
        total = terms.processes.total(terms.combine(np.arange(len(v)), v))
        return State(-total / (terms.lam * terms.n), v)

    def step(self, cluster: Any, state: State, turn: Turn) -> State:
        v, schedule = state.v.copy(), self.schedule(cluster, turn, cluster.messages)
        simulated = not self.threads and cluster.terms.processes.count == 1
        if simulated and cluster.terms.compiled is not None:
            outcome = _simulated(cluster, state.w, v, turn.seed, schedule)
        else:
            roles = _roles(cluster, v, turn.seed)
            outcome = play(cluster, roles, schedule, state.w, threads=self.threads)
        return state._replace(v=v).after(cluster, outcome)


def _roles(cluster: Cluster, v: np.ndarray, seed: Any) -> Roles:
    """The two rules, for a round that changes v in place."""
    draw, workers = cluster.sampler(seed), cluster.members

    def work(worker: int, job: int, w: np.ndarray) -> np.ndarray:
        return worker_rule(cluster.terms, draw(worker, job), w, v, cluster.eta)

    def update(w: np.ndarray, _: int, message: np.ndarray) -> np.ndarray:
        return server_rule(w, message, cluster.eta)

    def server(link: exchange.Link, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return exchange.serve(link, workers, update, w, cluster.messages, cluster.max_delay)

    return Roles(server, work, lambda worker, _: cluster.batch(worker))


def _simulated(
    cluster: Cluster, w: np.ndarray, v: np.ndarray, seed: Any, schedule: kernels.Schedule
) -> Outcome:
    """The same round in one kernel, since a short job takes far less than a step of Python."""
    terms, eta, w = cluster.terms, cluster.eta, w.copy()
    order, bounds = np.concatenate(list(cluster.members.values())), np.cumsum([0, *cluster.sizes])
    beta = eta * terms.lam * terms.n
    figures = kernels.simulate(terms.compiled, order, bounds, seed, schedule, w, v, eta, beta)
    return Outcome(w, *figures)
