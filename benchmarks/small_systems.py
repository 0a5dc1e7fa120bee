"""A qubit in a simple bath beside QuTiP's HEOM, and the time to a first result."""

import subprocess
import sys
import time

import numpy as np
import qutip
from qutip.solver.heom import BosonicBath, HEOMSolver

import nuhops_tn as nh

from .measure import Job, Row, timed

OURS = """
import nuhops_tn as nh
s = nh.Spin("s")
model = nh.Model(s.z, [nh.Cavity(s.minus, g=1, omega=1, kappa=0.5)])
nh.solve(model, {s: s.up}, range(5), e_ops=[s.z], ntraj=10, progress=False)
"""
QUTIP = """
import qutip as q
a, s = q.qeye(2) & q.destroy(5), q.sigmam() & q.qeye(5)
H = s.dag() * s + a.dag() * a + s * a.dag() + s.dag() * a
q.mcsolve(H, q.basis([2, 5], [0, 0]), list(range(5)), [a], e_ops=[s.dag() * s], ntraj=10,
          options={"progress_bar": False})
"""


def script_time(script):
    def once():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
        return time.perf_counter() - start

    return min(once() for _ in range(4))


def heom(G, W, times):
    x, z = qutip.jmat(0.5, "x"), qutip.jmat(0.5, "z")
    rates = [W, np.conj(W)]
    bath = BosonicBath(2 * z, [G / 2, G / 2], rates, [G / 2j, -G / 2j], rates)
    solver = HEOMSolver(x + 0.4 * z, bath, 8, options={"progress_bar": False})
    return np.real(solver.run(qutip.fock_dm(2, 0), times, e_ops=[z]).expect[0])


def rows():
    yield Row("import and a first result", script_time(OURS), "", "QuTiP", script_time(QUTIP))
    s, G, W, times = nh.Spin("s"), 0.3, 0.7 + 1j, np.linspace(0, 6, 31)
    job = Job(nh.Model(s.x + 0.4 * s.z, [nh.Bath(2 * s.z, [G], [W])]), {s: s.up}, times, {"z": s.z})
    seconds, result = timed(lambda: job.solve(10**5, target_stderr=0.005))
    peer_seconds, exact = timed(lambda: heom(G, W, times))
    remark = f"{result.ntraj} trajectories, error {2 * abs(result.expect['z'] - exact).max():.0e}"
    yield Row("a qubit in one mode, to 1%", seconds, remark, "QuTiP's HEOM", peer_seconds)
    seconds, result = timed(lambda: job.solve(1, method=nh.HEOM()))
    remark = f"error {2 * abs(result.expect['z'] - exact).max():.0e}"
    yield Row("the same by nh.HEOM", seconds, remark, "QuTiP's HEOM", peer_seconds)
