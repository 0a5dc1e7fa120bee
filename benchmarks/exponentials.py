"""A spin in a comb of damped modes of fixed total strength, t = 0 to 10."""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, largest


def job(count):
    s = nh.Spin("s")
    bath = nh.Bath(s.z, np.full(count, 0.8 / count), 0.5 + 1j * np.linspace(0.5, 4, count))
    return Job(nh.Model(s.x + 0.3 * s.z, [bath]), {s: s.up}, np.linspace(0, 10, 21), {"z": s.z})


def rows():
    for count in (5, 10, 20, 50):
        seconds, result = job(count).cost(4, method=nh.TDVP())
        error = job(count).error(tighter=1e-4, method=nh.TDVP())
        remark = f"bond {largest(result, 'bond_dim')}, error {error:.0e}"
        dense = job(count).cost(4, method=nh.Dense())[0]
        yield Row(f"{count} exponentials, TDVP", seconds, remark, "our Dense", dense)
