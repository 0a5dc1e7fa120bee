"""Sixteen spins with a damped mode each: as baths, as unshifted baths, and as Boson sites.

The weakly excited chain starts with one spin flipped. In the other, each spin pushes its mode to
several quanta. Times are to an error bar of 0.01 in the mean of S_z, averaged over sites and times.
"""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, largest, neel

LENGTH, OMEGA, KAPPA, TRAJECTORIES = 16, 1.0, 0.5, 6


def job(strong, explicit):
    spins = [nh.Spin(f"s{i}") for i in range(LENGTH)]
    H = sum(a.x * b.x + a.y * b.y for a, b in zip(spins, spins[1:], strict=False))  # noqa: RUF007
    g, couplings = 0.5, [s.z + 3.0 if strong else s.minus for s in spins]
    state = neel(spins) if strong else {s: s.up if s is spins[8] else s.down for s in spins}
    times, e_ops = np.linspace(0, 2, 5), {"z": [s.z for s in spins]}
    if not explicit:
        baths = [nh.Cavity(L, g=g, omega=OMEGA, kappa=KAPPA) for L in couplings]
        return Job(nh.Model(H, baths), state, times, e_ops)
    modes = [nh.Boson(f"mode{i}") for i in range(LENGTH)]
    for L, mode in zip(couplings, modes, strict=True):
        H += OMEGA * mode.n + g * (L * mode.a.dag() + L.dag() * mode.a)
    order = [site for pair in zip(spins, modes, strict=True) for site in pair]
    model = nh.Model(H, c_ops=[np.sqrt(2 * KAPPA) * mode.a for mode in modes], order=order)
    return Job(model, state | {mode: mode.fock(0) for mode in modes}, times, e_ops)


def time_to_error_bar(work, **options):
    seconds, result = work.cost(TRAJECTORIES, **options)
    variance = np.mean(result.stderr["z"] ** 2) * TRAJECTORIES
    remark = f"{seconds:.2g} s each, bond {largest(result, 'bond_dim')}"
    return seconds * variance / 0.01**2, remark


def rows():
    for strong in (False, True):
        work = f"16 spins with modes, {'strong' if strong else 'weak'}, to equal error bars"
        seconds, ours = time_to_error_bar(job(strong, False))
        peers = {
            "ours with shift none": time_to_error_bar(job(strong, False), shift="none"),
            "ours with Boson sites": time_to_error_bar(job(strong, True)),
        }
        for peer, (peer_seconds, theirs) in peers.items():
            yield Row(work, seconds, f"{ours}; against {theirs}", peer, peer_seconds)
