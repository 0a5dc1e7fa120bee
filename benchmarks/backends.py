"""A step of each backend at bonds 8 to 128, beside TeNPy's, on the chain of `closed_chain`.

All start from the same random state of that bond, and each is timed by its quickest of a few steps.
"""

from functools import partial

import numpy as np
import quimb.tensor as qtn
from tenpy.algorithms.tdvp import TwoSiteTDVPEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.networks.mps import MPS

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.propagators.chain.state import Cutoffs

from .closed_chain import DISCARDED, LANCZOS, LENGTH, STEP, job, tenpy_model
from .measure import Row, timed

STEPS = {8: 4, 16: 4, 32: 3, 64: 2, 128: 1}  # by bond
ENGINES = {nh.TDVP: TwoSiteTDVPEngine, nh.TEBD: TEBDEngine}


def random_state(bond):
    state = qtn.MPS_rand_state(LENGTH, bond, dtype=complex, seed=1)
    state.compress(cutoff=0.0)  # trims the bonds near the ends
    return state


def stepper(method, state):
    """A function that takes the next step from `state`."""
    _, run = planned(job().model, state, [0], [], method=method).follow(1, 0)
    sweeps, one = run.setup.tables_of(method).sweeps, np.ones(1, complex)
    cutoffs, states = Cutoffs(DISCARDED, DISCARDED / 40, method.max_bond), [run.propagator._state]
    return lambda: states.append(sweeps.step(states.pop(), one, one, STEP, cutoffs))


def tenpy_stepper(engine, state, bond):
    model, state = tenpy_model(None), state.copy()
    state.permute_arrays("plr")
    arrays = [state[i].data for i in range(LENGTH)]
    arrays[0], arrays[-1] = arrays[0][:, None], arrays[-1][..., None]
    psi = MPS.from_Bflat(model.lat.mps_sites(), arrays, form=None, unit_cell_width=LENGTH)
    psi.canonical_form()
    options = {"dt": STEP, "N_steps": 1, "trunc_params": {"chi_max": bond, "trunc_cut": DISCARDED}}
    options |= {"order": 2} if engine is TEBDEngine else {"lanczos_params": dict(LANCZOS)}
    return engine(psi, model, options).run


def quickest(step, count):
    return min(timed(step)[0] for _ in range(count))


def rows():
    for method, engine in ENGINES.items():
        stepper(method(max_bond=4, backend="quimb"), random_state(4))()  # quimb compiles
        for bond, count in STEPS.items():
            state, at_bond = random_state(bond), partial(method, max_bond=bond)
            compiled = quickest(stepper(at_bond(), state), count)
            in_quimb = quickest(stepper(at_bond(backend="quimb"), state), count)
            peer = quickest(tenpy_stepper(engine, state, bond), count)
            work = f"{method.__name__} step, bond {bond}"
            yield Row(f"{work}, compiled", compiled, "", "TeNPy", peer)
            yield Row(f"{work}, quimb", in_quimb, "", "TeNPy", peer)
            if bond == 64:
                yield Row(f"{work}, quimb", in_quimb, "", "compiled", compiled)
