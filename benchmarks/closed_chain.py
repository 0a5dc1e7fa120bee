"""A Heisenberg chain of 32 spins from the Néel state, beside TeNPy's two-site TDVP.

Both have the step 0.1, the same bond cap and the same discarded norm per step, and no charge.
"""

import logging

import numpy as np
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.spins import SpinChain
from tenpy.networks.mps import MPS

import nuhops_tn as nh

from .measure import Job, Row, largest, neel, timed

LENGTH, STEP, TIMES = 32, 0.1, np.linspace(0, 6, 7)
DISCARDED = 2e-3 * STEP / TIMES[-1]  # what the default tol allows a bond in one step
TARGETS = {8: 20, 32: 3, 64: 1.5}


def job():
    model = nh.models.xxz_chain(LENGTH)
    return Job(model, neel(model.sites), TIMES, {"z": [spin.z for spin in model.sites]})


def tenpy(engine, conserve, **options):
    model = SpinChain({"L": LENGTH, "Jx": 1, "Jy": 1, "Jz": 1, "conserve": conserve})
    psi = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    steps = round(TIMES[1] / STEP)
    stepper = engine(psi, model, {"dt": STEP, "N_steps": steps, "max_trunc_err": 1.0} | options)
    found = [psi.expectation_value("Sz")]
    for _ in TIMES[1:]:
        stepper.run()
        found.append(psi.expectation_value("Sz"))
    return np.transpose(found)


def rows():
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    exact = tenpy(TEBDEngine, "Sz", order=4, trunc_params={"chi_max": 200, "svd_min": 1e-8})
    for bond, target in TARGETS.items():
        seconds, ours = job().cost(1, method=nh.TDVP(dt=STEP, max_bond=bond))
        cuts = {"chi_max": bond, "trunc_cut": DISCARDED}
        peer_seconds, peer = timed(lambda: tenpy(TwoSiteTDVPEngine, None, trunc_params=cuts))  # noqa: B023
        errors = [2 * abs(z - exact).max() for z in (ours.expect["z"], peer)]
        remark = f"error {errors[0]:.0e}, TeNPy's {errors[1]:.0e}; bond {largest(ours, 'bond_dim')}"
        yield Row(f"closed chain, bond ≤ {bond}", seconds, remark, "TeNPy", peer_seconds, target)
