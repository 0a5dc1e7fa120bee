"""A Heisenberg chain of 32 spins from the Néel state, beside TeNPy's two-site TDVP and its TEBD.

Both have the step 0.1, the same bond cap and the same discarded norm per step, and no charge.
TeNPy runs with its checks off and its MPO's legs merged, which is faster than its defaults.
"""

import logging
from copy import deepcopy
from functools import partial

import numpy as np
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.spins import SpinChain
from tenpy.networks.mps import MPS
from tenpy.tools import optimization

import nuhops_tn as nh

from .measure import Job, Row, largest, neel, timed

LENGTH, STEP, TIMES = 32, 0.1, np.linspace(0, 6, 7)
DISCARDED = 2e-3 * STEP / TIMES[-1]  # what the default tol allows a bond in one step
LANCZOS = {"P_tol": (DISCARDED / 40) ** 2}  # as exact as our local exponentials
PAIRS = {  # our method, TeNPy's with its options, and the bonds
    nh.TDVP: (TwoSiteTDVPEngine, {"lanczos_params": LANCZOS}, (8, 32, 64)),
    nh.TEBD: (TEBDEngine, {"order": 2}, (64, 128)),
}


def job():
    model = nh.models.xxz_chain(LENGTH)
    return Job(model, neel(model.sites), TIMES, {"z": [spin.z for spin in model.sites]})


def tenpy_model(conserve):
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    optimization.set_level("skip_arg_checks")
    couplings = {"Jx": 1, "Jy": 1, "Jz": 1}
    return SpinChain({"L": LENGTH, "conserve": conserve, "sort_mpo_legs": True} | couplings)


def tenpy(engine, conserve, **options):
    model = tenpy_model(conserve)
    psi = MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    steps = round(TIMES[1] / STEP)
    stepper = engine(psi, model, {"dt": STEP, "N_steps": steps} | options)
    found = [psi.expectation_value("Sz")]
    for _ in TIMES[1:]:
        stepper.run()
        found.append(psi.expectation_value("Sz"))
    return np.transpose(found)


def rows():
    exact = tenpy(TEBDEngine, "Sz", order=4, trunc_params={"chi_max": 200, "svd_min": 1e-7})
    for method, (_, _, bonds) in PAIRS.items():
        yield from (row(method, bond, exact) for bond in bonds)


def row(method, bond, exact):
    engine, options, _ = PAIRS[method]
    seconds, ours = job().cost(1, method=method(dt=STEP, max_bond=bond))
    options = deepcopy(options) | {"trunc_params": {"chi_max": bond, "trunc_cut": DISCARDED}}
    peer_seconds, peer = timed(partial(tenpy, engine, None, **options))
    errors = [2 * abs(z - exact).max() for z in (ours.expect["z"], peer)]
    remark = f"error {errors[0]:.1e}, TeNPy's {errors[1]:.1e}; bond {largest(ours, 'bond_dim')}"
    work = f"closed chain, {method.__name__}, bond ≤ {bond}"
    return Row(work, seconds, remark, "TeNPy", peer_seconds)
