"""Aggregates: a chain at very strong coupling, polaritons, and a dimer with structured baths.

The baseline is `Dense` with whole tiers, which any `max_dim` asks for. An error is against the same
noise at a tighter tol.
"""

import numpy as np

import nuhops_tn as nh

from .measure import Row, relative_error, timed
from .workloads import exciton_chain, polaritons, protein_dimer

WHOLE_TIERS = nh.Dense(max_dim=600)
PATHS, BASELINE_PATHS = 10, 3
TOLERANCES = 1e-3, 1e-2, 0.1


def spread(result):
    """The mean-square displacement from the middle, as [trajectory, time]."""
    populations = result.trajectories["p"]
    n = populations.shape[1]
    return (np.arange(n) - n // 2) ** 2 @ populations


def chain_rows():
    job, costs, tightest = exciton_chain(32), {}, None
    for tol in TOLERANCES:
        costs[tol], result = job.cost(PATHS, tol=tol, keep_trajectories=True)
        tightest = tightest or result
        last, change = spread(result)[:, -1], spread(result) - spread(tightest)
        remark = f"mean-square displacement {last.mean():.2f} ± {stderr(last):.2f}"
        if result is not tightest:
            worst = abs(change.mean(axis=0)).argmax()
            paths = abs(result.trajectories["p"] - tightest.trajectories["p"]).max(axis=(1, 2))
            remark += (
                f", off by {change[:, worst].mean():.3f} ± {stderr(change[:, worst]):.3f}; "
                f"populations of the median path by {np.median(paths):.0e}, "
                f"of the worst by {paths.max():.0e}"
            )
        yield Row(f"32 molecules, tol = {tol:g}", costs[tol], remark)

    ours, whole = (job.cost(BASELINE_PATHS, tol=1e-2, method=m)[0] for m in (None, WHOLE_TIERS))
    remark = f"the first {BASELINE_PATHS} paths"
    yield Row("32 molecules, tol = 0.01", ours, remark, "whole tiers", whole)
    seconds = exciton_chain(512).cost(PATHS, tol=1e-2)[0]
    yield Row("512 molecules, tol = 0.01", seconds, "", "32 molecules", costs[1e-2])


def stderr(samples):
    return samples.std(ddof=1) / np.sqrt(len(samples))


def compared(work, job, tol, tighter, short_job):
    """The job's first path, and that of a shorter run, which whole tiers can still finish."""
    seconds, result = timed(lambda: job.trajectory(tol=tol, progress=False))
    error = relative_error(result, job.trajectory(tol=tighter, progress=False))
    yield Row(f"{work}, tol = {tol:g}", seconds, f"error {error:.0e}")
    ours, whole = (short_job.cost(1, tol=tol, method=m)[0] for m in (None, WHOLE_TIERS))
    femtoseconds = short_job.times[-1] / nh.units.fs
    yield Row(f"the same for {femtoseconds:.0f} fs", ours, "", "whole tiers", whole)


def rows():
    exciton_chain(8).trajectory(tol=0.3, progress=False)  # loads the sparse kernels
    yield from chain_rows()
    yield from compared("polaritons, 100 fs", polaritons(), 1e-2, 3e-3, polaritons(20, 15))
    yield from compared("protein dimer, 300 fs", protein_dimer(), 1e-3, 2e-4, protein_dimer(100))
