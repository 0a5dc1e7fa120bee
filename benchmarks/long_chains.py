"""XX chains from the Néel state, t = 0 to 3. Each spin's dephasing bath has a site of its own."""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, in_own_process, largest, neel


def job(n):
    model = nh.models.xxz_chain(n, delta=0, bath=lambda L: nh.Bath(L, [0.5], [1.0]))
    e_ops = {"z": [spin.z for spin in model.sites]}
    return Job(model, neel(model.sites), np.linspace(0, 3, 7), e_ops)


def cost(n, method):
    seconds, result = job(n).cost(2 if n < 100 else 1, method=method)
    return seconds, largest(result, "bond_dim")


def rows():
    for method in (nh.TDVP, nh.TEBD):
        name = method.__name__
        for n in (16, 32, 64, 160):
            (seconds, bond), memory = in_own_process(cost, n, method(dressed=False))
            remark = f"bond {bond}, {memory:.0f} MB"
            if n == 16:
                remark += f", error {job(n).error(tighter=1e-4, method=method(dressed=False)):.0e}"
            yield Row(f"{n} spins with baths, {name}", seconds, remark)
        short, long = (cost(n, method(max_bond=12, dressed=False))[0] for n in (16, 160))
        yield Row(f"160 spins at bond 12, {name}", long, "", "ours at 16 spins", short)
