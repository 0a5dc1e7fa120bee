"""nh.HEOM on chains of 16 spins: the time to a `target_error`, and the error that it leaves.

The driven chain's answer is exact. The others are checked against a run at a tighter tol.
"""

import numpy as np
import scipy.linalg

import nuhops_tn as nh

from . import workloads
from .measure import Row, in_own_process, largest, timed

TARGET, REFERENCE_TOL = 0.01, 1.5e-3


def free_current(job):
    """As fermions, the driven chain's matrix <c†c> obeys a closed equation."""
    n = len(job.model.sites)
    ends = np.eye(n)[[0, -1]]
    A = -0.5j * (np.eye(n, k=1) + np.eye(n, k=-1)) - ends.T @ ends / 2
    steady = scipy.linalg.solve_continuous_lyapunov(A, -np.diag(ends[0]) + 0j)
    moved = (scipy.linalg.expm(A * t) for t in job.times)
    return np.array([4 * abs(np.diag(steady - U @ steady @ U.conj().T, 1).mean()) for U in moved])


def to_target(name):
    workloads.ohmic_chain(2).solve(1, tol=0.1, method=nh.HEOM(nh.TEBD()))  # loads the kernels
    job = getattr(workloads, name)()
    seconds, result = timed(lambda: job.solve_to(TARGET, method=nh.HEOM()))
    (key,) = job.e_ops
    return seconds, result.expect[key], np.max(result.bias[key]), largest(result, "bond_dim")


def reference(name):
    job = getattr(workloads, name)()
    if name == "driven_chain":
        return free_current(job)
    return job.solve(1, tol=REFERENCE_TOL, method=nh.HEOM()).expect["z"]


def rows():
    for name in ("driven_chain", "thermal_chain", "ohmic_chain"):
        (seconds, values, bias, bond), memory = in_own_process(to_target, name)
        error = abs(values - reference(name)).max()
        remark = f"error {error:.4f}, bias {bias:.4f}, bond {bond}, {memory:.0f} MB"
        yield Row(f"{name} by HEOM, to {TARGET}", seconds, remark)
