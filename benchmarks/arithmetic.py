"""One TDVP step at bond 64, beside its matrix products alone at this machine's best rate."""

from unittest import mock

import numpy as np

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.propagators.chain.backends import backend_named
from nuhops_tn.propagators.chain.in_quimb import tdvp
from nuhops_tn.propagators.chain.state import Cutoffs

from .closed_chain import DISCARDED, STEP, job
from .measure import Row, timed


def operations(problem, arguments):
    """Those that the exponentials and environments need, by watching the step in quimb."""
    counts, applied, extended = [], tdvp._applied, tdvp.extended

    def count(centre, *environments):
        for environment in environments:
            width = next(environment.ind_size(x) for x in environment.inds if x.startswith("w"))
            bond = (environment.size / width) ** 0.5
            counts.append(8 * centre.size * (width - 1) * bond)  # one channel is the identity

    def counted_applied(behind, W, ahead, centre):
        count(centre, behind, ahead)
        return applied(behind, W, ahead, centre)

    def counted_extended(environment, A, W):
        count(A, environment, following := extended(environment, A, W))
        return following

    with mock.patch.multiple(tdvp, _applied=counted_applied, extended=counted_extended):
        backend_named("quimb").tdvp(problem).step(*arguments)
    return sum(counts)


def rows():
    method = nh.TDVP(dt=STEP, max_bond=64)
    _, run = planned(*job(), method=method).follow(1, 0)
    state, one = run.propagator._state, np.ones(1, complex)
    arguments = state, one, one, STEP, Cutoffs(DISCARDED, DISCARDED / 40, 64)
    seconds = min(
        timed(lambda: run.setup.tables_of(method).sweeps.step(*arguments))[0] for _ in range(5)
    )
    needed = operations(run.setup.problem, arguments)
    matrix = np.full((768, 768), 1 + 1j)
    rate = 8 * len(matrix) ** 3 / min(timed(lambda: matrix @ matrix)[0] for _ in range(5))
    remark = f"{needed / seconds / 1e9:.0f} of {rate / 1e9:.0f} GFLOP/s"
    yield Row("one step at bond 64", seconds, remark, "its products", needed / rate)
