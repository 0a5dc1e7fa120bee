"""Clumps that are too small for the Gaussian frame, on a chain, beside the last release.

Both sides follow the same paths at `TOL`. An error is the largest against the path at `TIGHTER`.
"""

import numpy as np

from . import workloads
from .baseline import RELEASE, release_process
from .measure import Row, load_kernels, timed

TOL, TIGHTER = 0.1, 0.025
WORK = {"small_clumps": (2, 2), "row_of_clusters": (1, 1)}  # paths, and rounds to take the least of


def paths(name, tol):
    """The time of a path, and the observables of each."""
    job, count = getattr(workloads, name)(), WORK[name][0]
    seconds, runs = timed(
        lambda: [job.trajectory(i, tol=tol, progress=False) for i in range(count)]
    )
    return seconds / count, np.array([[*run.expect.values()] for run in runs])


def warm_up():
    load_kernels()
    job = workloads.small_clumps()
    job._replace(times=[0, 4]).trajectory(tol=TOL, progress=False)


def rows():
    with release_process() as release:
        warm_up()
        release.submit(warm_up).result()
        for name, (_, rounds) in WORK.items():
            exact = paths(name, TIGHTER)[1]
            turns = [
                (paths(name, TOL), release.submit(paths, name, TOL).result()) for _ in range(rounds)
            ]
            ours, theirs = (min(side, key=lambda x: x[0]) for side in zip(*turns, strict=True))
            errors = [abs(values - exact).max() for _, values in (ours, theirs)]
            remark = f"error {errors[0]:.3f}, the release's {errors[1]:.3f}"
            yield Row(f"{name}, a path at tol {TOL}", ours[0], remark, RELEASE, theirs[0])
