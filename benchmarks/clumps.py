"""Clumps of a million emitters in lossy modes, from their ground state, t = 0 to 4."""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, in_own_process, largest, relative_error

TOL = 1e-2  # nearly Gaussian states need no more, as the errors show


def job(clumps, modes):
    profile = np.cos(
        np.pi * np.outer(np.arange(1, modes + 1), np.arange(clumps) + 0.5) / (clumps + 0.6)
    )
    profile *= 1.129e-3 / np.linalg.norm(profile, 2)
    spins = [nh.Spin(f"clump{i}", 5e5) for i in range(clumps)]
    cavities = [
        nh.Cavity(
            sum(u * s.x for u, s in zip(row, spins, strict=True)),
            g=1,
            omega=2 + 1.5 * k / modes,
            kappa=0.5,
        )
        for k, row in enumerate(profile)
    ]
    H = sum((1 + 0.4 * i / clumps) * s.z for i, s in enumerate(spins))
    e_ops = {"photons": 10 * sum(c.a.dag() * c.a for c in cavities), "xx": spins[0].x ** 2 * 4e-6}
    return Job(nh.Model(H, cavities), {s: s.down for s in spins}, np.linspace(0, 4, 5), e_ops)


def cost(clumps, modes):
    job(2, 2).trajectory(tol=TOL)  # loads what only clumps need
    method = nh.TDVP(max_bond=48) if clumps == modes == 8 else None  # else it takes minutes
    seconds, result = job(clumps, modes).cost(1, tol=TOL, method=method)
    capped = " (a cap, with a warning)" if result.losses else ""
    return seconds, result.method, f"{largest(result, 'bond_dim')}{capped}"


def rows():
    for clumps in (2, 4, 8):
        for modes in (2, 4, 8):
            (seconds, method, bond), memory = in_own_process(cost, clumps, modes)
            remark = f"{method}, bond {bond}, {memory:.0f} MB"
            if clumps * modes <= 16:
                loose, tight = (job(clumps, modes).trajectory(tol=tol) for tol in (TOL, TOL / 5))
                remark += f", error {relative_error(loose, tight):.0e}"
            yield Row(f"{clumps} clumps in {modes} modes", seconds, remark)
