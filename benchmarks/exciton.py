"""One excitation on a chain with hopping 50/cm and a warm bath per site, for 1 ps.

MesoHOPS 1.6 is not installed here. Its times are those reported to us for a machine of this kind,
at its own accuracy, so these ratios alone do not come from one run.
"""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row

REPORTED = {2: (1.0, 30), 8: (7.0, 10), 32: (12.0, 5)}  # MesoHOPS's seconds, and our aim
TRAJECTORIES = {2: 100, 8: 8, 32: 1}


def job(n):
    hopping = 50.0 * (np.eye(n, k=1) + np.eye(n, k=-1))
    model = nh.models.holstein(hopping, bath=lambda L: nh.Bath(L, [20851 - 2500j], [50]))
    e_ops = {"populations": [bath.L for bath in model.baths]}
    return Job(model, {model.sites[0]: np.eye(n)[n // 2]}, np.linspace(0, nh.units.ps, 51), e_ops)


def rows():
    for n, (reported, target) in REPORTED.items():
        seconds, result = job(n).cost(TRAJECTORIES[n], keep_trajectories=True)
        remark = f"{result.method}, mean of {result.ntraj}"
        if n == 2:
            remark += f", error {job(n).error(3):.0e}"
        work, peer = f"excitation on {n} sites", "MesoHOPS, reported"
        yield Row(work, seconds, remark, peer, reported, target)
        if n > 2:
            seconds, loose = job(n).cost(TRAJECTORIES[n], tol=1e-2, keep_trajectories=True)
            paths = [run.trajectories["populations"] for run in (loose, result)]
            remark = f"off the above by {abs(paths[0] - paths[1]).max():.0e}"
            yield Row(f"{work}, tol = 1e-2", seconds, remark, peer, reported)
