"""The time of `method=None` beside that of the best named method, on every model here.

Each named method gets as long as the default took, and one that loses accuracy does not count.
"""

import math
from functools import partial

import nuhops_tn as nh

from . import dicke, exponentials, long_chains, workloads
from .kinds import KINDS
from .measure import Row, in_time, timed

LOOSE = 1e-2
SHORTEST = 0.1  # seconds; quicker jobs run more paths
JOBS = {name: (kind.job, 1e-3) for name, kind in KINDS.items()} | {
    "clumps_through_threshold": (KINDS["clumps_through_threshold"].job, LOOSE),
    "dicke, N = 100": (partial(dicke.job, 100), 1e-3),
    "dicke, N = 10⁷": (partial(dicke.job, 10**7), 1e-3),
    "2 clumps of 1000": (partial(workloads.glass, 2, 1000), 1e-3),
    "20 exponentials": (partial(exponentials.job, 20), 1e-3),
    "50 exponentials": (partial(exponentials.job, 50), LOOSE),
    "16 spins with baths": (partial(long_chains.job, 16), LOOSE),
    "fmo": (workloads.fmo, LOOSE),
    "exciton_chain": (workloads.exciton_chain, LOOSE),
    "dimer in slow, strong baths": (workloads.slow_aggregate, LOOSE),
    "trimer in slow baths": (partial(workloads.slow_aggregate, 3, 200, 300), LOOSE),
    "row_of_clusters": (workloads.row_of_clusters, LOOSE),
    "polaritons": (partial(workloads.polaritons, femtoseconds=25), LOOSE),
    "ohmic, alpha = 0.5": (workloads.ohmic_spin_boson, LOOSE),
    "ohmic, alpha = 0.8": (partial(workloads.ohmic_spin_boson, 0.8), LOOSE),
    "ohmic, alpha = 1.2": (partial(workloads.ohmic_spin_boson, 1.2), LOOSE),
    "driven_chain": (workloads.driven_chain, LOOSE),
    "waveguide": (workloads.waveguide, LOOSE),
    "small_clumps": (workloads.small_clumps, 0.3),
}


def within(seconds, job, paths, **options):
    """The time of these paths, or infinity if that is too long or they fail."""
    try:
        taken, result = timed(lambda: in_time(seconds, lambda: job.solve(paths, **options)))
    except (ValueError, nh.TrajectoryError):
        return math.inf
    return math.inf if result is None or result.losses else taken


def race(job, tol):
    """The default's time per path and its method, and the time of each method."""
    seconds, result = timed(lambda: job.solve(1, tol=tol))
    paths = math.ceil(SHORTEST / seconds)
    if seconds < 1:  # the first time includes loading
        seconds, result = timed(lambda: job.solve(paths, tol=tol))
    has_changed = result.diagnostics["method_changes"].any()
    rivals = {
        method.__name__: within(seconds, job, paths, tol=tol, method=method()) / paths
        for method in (nh.Dense, nh.Gaussian, nh.TDVP, nh.TEBD)
        if has_changed or method.__name__ != result.method
    }
    return seconds / paths, result.method + " and then another" * bool(has_changed), rivals


def rows():
    for name, (make, tol) in JOBS.items():
        seconds, chosen, rivals = race(make(), tol)
        work, best = f"{name}, tol={tol:g}", min(rivals, key=rivals.get)
        if rivals[best] < seconds:
            yield Row(work, seconds, f"by {chosen}", best, rivals[best])
        else:
            yield Row(work, seconds, f"by {chosen}, the fastest")
