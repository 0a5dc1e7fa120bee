"""Trajectories of every method beside the last release, which they should not fall behind."""

import warnings

import nuhops_tn as nh

from . import dicke, long_chains, workloads
from .baseline import RELEASE, release_process
from .measure import Row

ROUNDS = 3  # the two take turns, and the least time of each counts
WORK = {  # the job, how many trajectories, and the method
    "Dicke, N = 25": (lambda: dicke.job(25), 100, None),
    "Dicke, N = 1e6": (lambda: dicke.job(10**6), 60, None),
    "4 clumps of 1e4": (lambda: workloads.glass(4, 10**4), 2, None),
    "an exciton on 32 molecules": (workloads.exciton_chain, 2, None),
    "16 spins with baths, TDVP": (lambda: long_chains.job(16), 1, "TDVP"),
    "16 spins with baths, TEBD": (lambda: long_chains.job(16), 1, "TEBD"),
}


def cost(name):
    make, ntraj, method = WORK[name]
    with warnings.catch_warnings(action="ignore", category=nh.AccuracyWarning):
        return make().cost(ntraj, method=method and getattr(nh, method)())[0]


def rows():
    with release_process() as release:
        for name in WORK:
            times = [(cost(name), release.submit(cost, name).result()) for _ in range(ROUNDS)]
            ours, theirs = map(min, zip(*times, strict=True))
            yield Row(name, ours, f"{ours / theirs:.2f} of its time", RELEASE, theirs)
