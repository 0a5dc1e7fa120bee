"""The cost of a thermal start, and its error beside free fermions."""

import resource

import numpy as np
import scipy.linalg

import nuhops_tn as nh

from .measure import Row, timed

TEMPERATURE = 0.5


def occupation_error(state, field):
    hopping = np.eye(len(field), k=1) / 2
    h = np.diag(field) + hopping + hopping.T
    exact = np.linalg.inv(np.eye(len(h)) + scipy.linalg.expm(h / TEMPERATURE)).diagonal()
    return abs([rho[0, 0] for rho in state.site_states()] - exact).max()


def cost(n, delta):
    field = np.linspace(-1, 1, n)
    chain = nh.models.xxz_chain(n, delta=delta, field=field)
    seconds, state = timed(lambda: nh.thermal_state(chain, TEMPERATURE))
    draw, _ = timed(lambda: state.ket(np.random.default_rng(1).random(n)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    remark = f"bond {state.bond}, {1e3 * draw:.2g} ms a draw, process at {peak:.0f} MB"
    remark += "" if delta else f", error {occupation_error(state, field):.1e}"
    return Row(f"a thermal state of {n} spins, Δ = {delta}", seconds, remark)


def rows():
    for n in 16, 32, 64, 128:
        for delta in 0, 1:
            yield cost(n, delta)
