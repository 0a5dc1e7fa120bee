"""The paper's Dicke model, t = 0 to 10 with 51 outputs, beside QuTiP's mcsolve."""

import numpy as np
import qutip

import nuhops_tn as nh

from .measure import Job, Row, largest, timed

TIMES = np.linspace(0, 10, 51)
G, OMEGA, KAPPA, THETA = 1.129, 2.5, 0.5, np.pi / 4
# Emitters: mcsolve's Fock states, and its trajectories.
SIZES = {25: (12, 200), 100: (24, 40), 1000: (150, 1)}


def job(n):
    model = nh.models.dicke(n, g=G, omega=OMEGA, kappa=KAPPA)
    (atoms,), (cavity,) = model.sites, model.baths
    e_ops = {"sx": atoms.x, "sz": atoms.z, "a": cavity.a, "n": cavity.a.dag() * cavity.a}
    return Job(model, {atoms: atoms.coherent(THETA, 0)}, TIMES, e_ops)


def mcsolve(n, fock, ntraj):
    a = qutip.qeye(n + 1) & qutip.destroy(fock)
    x, z = (qutip.jmat(n / 2, axis) & qutip.qeye(fock) for axis in "xz")
    H = z + OMEGA * a.dag() * a + G / np.sqrt(n) * x * (a + a.dag())
    state = qutip.spin_coherent(n / 2, THETA, 0) & qutip.basis(fock, 0)
    top = qutip.qeye(n + 1) & qutip.fock_dm(fock, fock - 1)
    e_ops = {"sx": x, "sz": z, "a": a, "n": a.dag() * a, "top": top}
    jumps, options = [np.sqrt(2 * KAPPA) * a], {"progress_bar": False, "nsteps": 10**6}
    return qutip.mcsolve(H, state, TIMES, jumps, e_ops=e_ops, ntraj=ntraj, seeds=1, options=options)


def rows():
    costs = {}
    for n, (fock, ntraj) in SIZES.items():
        costs[n], ours = job(n).cost(300)
        seconds, peer = timed(lambda: mcsolve(n, fock, ntraj))  # noqa: B023
        top = max(peer.e_data["top"])
        remark = f"error {job(n).error(5):.0e}; mcsolve's last Fock state holds {top:.0e}"
        yield Row(f"Dicke, N = {n}", costs[n], remark, "mcsolve", seconds / ntraj)
        for name in ("sz", "n") if ntraj > 1 else ():
            variance = np.mean(ours.stderr[name] ** 2) * ours.ntraj
            peer_variance = np.mean(np.square(peer.std_e_data[name]))
            bar = (0.01 * abs(ours.expect[name]).max()) ** 2
            work = f"Dicke, N = {n}, {name} to an error bar of 1%"
            peer_seconds = seconds / ntraj * peer_variance / bar
            remark = f"variance {variance / peer_variance:.2f} of mcsolve's"
            yield Row(work, costs[n] * variance / bar, remark, "mcsolve", peer_seconds)
    for n in (10**6, 10**7):
        seconds, ours = job(n).cost(300)
        remark = f"error {job(n).error(5):.0e}, {largest(ours, 'site_dim')} levels"
        yield Row(f"Dicke, N = {n:.0e}", seconds, remark, "ours at N = 1000", costs[1000])
