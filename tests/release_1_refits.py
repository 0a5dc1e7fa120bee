"""Requests whose fit, order of baths or mixture has changed since release 0.1.0.

Run as a script on that release, this wrote their files in data/release_1. Never write them again.
"""

import numpy as np
from release_1 import DATA, TIMES, run

import nuhops_tn as nh

OHMIC = nh.densities.power_law(alpha=0.1, cutoff=1)


def _request(*densities, temperature):
    s = nh.Spin("s")
    baths = [
        nh.Bath.from_spectral_density(s.minus, J, temperature=temperature, t_max=1, tol=1e-2)
        for J in densities
    ]
    return nh.solve, (nh.Model(s.x, baths), {s: s.up}, TIMES), {"e_ops": {"z": s.z}}


def long_table(x):
    omega = np.linspace(0, 20, 600)
    return _request((omega, x * OHMIC(omega)), temperature=1)


def table_with_round_off(x):
    omega = np.linspace(0, 20, 50)
    return _request((omega, x * OHMIC(omega) + 1e-11), temperature=0)


def proportional_baths(x):
    return _request(x * OHMIC, 0.3 * OHMIC, 0.7 * OHMIC, temperature=1)


def cold_drude(x):
    """Its noise decided on 9 exponentials then, and does on 10 today."""
    s, J = nh.Spin("s"), nh.densities.drude(reorganization=0.1, rate=1)
    model = nh.Model(x * s.x, [nh.Bath.from_spectral_density(s.z, J, t_max=7)])
    return nh.solve, (model, {s: s.up}, TIMES / 100), {"e_ops": {"z": s.z}}


def degenerate_mixture(x):
    a, b = nh.Spin("a"), nh.Spin("b")
    model, ring = nh.Model(a.x * b.x, c_ops=[a.minus]), np.roll(np.eye(4), 1, axis=0)
    return nh.correlation, (model, 3 * x * np.eye(4) + ring + ring.T, TIMES, a.plus, a.minus), {}


REQUESTS = [long_table, table_with_round_off, proportional_baths, cold_drude, degenerate_mixture]

if __name__ == "__main__":
    for request in REQUESTS:
        run(request, checkpoint=DATA / f"{request.__name__}.nc")
