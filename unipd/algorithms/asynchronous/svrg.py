"""Asynchronous distributed SVRG, the baseline of Huo and Huang's non-convex experiment."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from unipd.algorithms.asynchronous.cluster import Cluster
from unipd.algorithms.asynchronous.rounds import Roles, play
from unipd.algorithms.asynchronous.server import ServerMethod, State
from unipd.local.subproblem import Turn
from unipd.runtime import exchange


class AsyncSVRG(ServerMethod):
    """SVRG with a parameter server, for a smooth loss with `Ridge`, or a `FiniteSum`.

    A round gathers the mean gradient μ at a snapshot w̃. Then each message Σ ∇φ_i(w) − ∇φ_i(w̃), over
    H rows at a stale w, moves w by −η·(message + H·(μ + λw)), times its worker's block size over
    the mean size. It keeps no dual point: its v is 0. The arguments are those of `DualFreeSDCA`.
    """

    def tuned(self, cluster: Cluster) -> Cluster:
        terms, sizes = cluster.terms, cluster.sizes
        noise = 2 * terms.smoothness * (1.0 if terms.convex else math.sqrt(terms.n))
        bend = cluster.interference * cluster.batch_smoothness + noise + cluster.steps * terms.lam
        return dataclasses.replace(cluster, eta=sizes.mean() / sizes.max() / bend)

    def init(self, cluster: Any, prepared: None, w: Any, v: Any) -> State:
        return State(w, np.zeros_like(v))

    def step(self, cluster: Any, state: State, turn: Turn) -> State:
        terms, workers, snapshot_job = cluster.terms, cluster.members, cluster.messages
        draw, snapshots = cluster.sampler(turn.seed), {}

        def visits(worker: int, job: int) -> int:
            return len(workers[worker]) if job == snapshot_job else 2 * cluster.batch(worker)

        def work(worker: int, job: int, w: np.ndarray) -> np.ndarray:
            if job == snapshot_job:
                snapshots[worker] = w
                return terms.gradient(workers[worker], w)
            batch = draw(worker, job)
            change = terms.slopes(batch, w) - terms.slopes(batch, snapshots[worker])
            return terms.combine(batch, change)

        def update(mean: np.ndarray, w: np.ndarray, worker: int, message: np.ndarray) -> np.ndarray:
            # A few rows say little about the curvature, so they may move w only a little.
            weight = len(workers[worker]) * len(workers) / terms.n
            gradient = message / cluster.batch(worker) + mean + terms.lam * w
            return w - cluster.eta * cluster.steps * weight * gradient

        def server(link: exchange.Link, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean = exchange.gather(link, workers, snapshot_job, w) / terms.n
            rule = functools.partial(update, mean)
            return exchange.serve(link, workers, rule, w, cluster.messages, cluster.max_delay)

        schedule = self.schedule(cluster, turn, snapshot_job + 1)
        roles = Roles(server, work, visits)
        outcome = play(cluster, roles, schedule, state.w, threads=self.threads)
        return state.after(cluster, outcome, gathers=1)
