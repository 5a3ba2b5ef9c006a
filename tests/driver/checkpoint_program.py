"""A run that saves itself at every check, and can be told when to die of SIGKILL."""

import argparse
import itertools
import os
import signal
import threading

from numpy.lib import format as npy

import unipd
from tests.runtime.hosts_program import OWNERS, PASSES, own, shifted, svm
from unipd import algorithms as alg
from unipd.driver import checkpoint
from unipd.driver.run import Run

TUNED = alg.ProximalADMM(local=PASSES)


def solve(share, tuned=False, **options):
    problem, algorithm = (shifted, TUNED) if tuned else (svm, alg.CoCoA(local=PASSES))
    workers = OWNERS["rows"][own("rows", share)]
    return unipd.solve(
        problem(share), algorithm, workers=workers, devices=1, tol=0, max_rounds=90, **options
    )


def die(*_, **__):
    os.kill(os.getpid(), signal.SIGKILL)


def watch(given):
    """The rounds that this process starts from. The third seals its fate."""
    rounds, advance, write, writes = [], Run.advance, npy.write_array, itertools.count()

    def write_some(*args, **options):
        (write if next(writes) < 5 else die)(*args, **options)

    def watched(run, *args):
        rounds.append(run.round)
        if len(rounds) == 3 and given.die_after is not None:
            threading.Timer(given.die_after, die).start()
        if len(rounds) == 3 and given.die_writing == run.processes.index:
            npy.write_array = write_some
        advance(run, *args)

    Run.advance = watched
    return rounds


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder")
    parser.add_argument("--tuned", action="store_true")
    parser.add_argument("--default", action="store_true")
    parser.add_argument("--die-after", type=float, metavar="SECONDS")
    parser.add_argument("--die-writing", type=int, metavar="PROCESS")
    for flag, kind in ("--coordinator", str), ("--processes", int), ("--process-id", int):
        parser.add_argument(flag, type=kind)
    given = parser.parse_args()
    checkpoint.SECONDS = checkpoint.PATIENCE = 0
    rounds = watch(given)
    with unipd.join(given.coordinator, given.processes, given.process_id) as share:
        if given.default:
            solution = unipd.solve(shifted(share), checkpoint=given.folder)
        else:
            solution = solve(share, given.tuned, checkpoint=given.folder)
    print(rounds[0], *solution.w)
