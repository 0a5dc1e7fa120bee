"""One TDVP step at bond 64, beside its matrix products alone at this machine's best rate."""

import numpy as np

import nuhops_tn as nh
from nuhops_tn.propagators.chain.kernels.portable import PortableKernels
from nuhops_tn.propagators.chain.state import Cutoffs
from nuhops_tn.propagators.chain.tdvp import TdvpSweeps
from nuhops_tn.simulation.simulation import Simulation

from .closed_chain import DISCARDED, STEP, job
from .measure import Row, timed


class Counting(PortableKernels):
    """Counts the products that the exponentials and environments need, and nothing else."""

    operations = 0.0

    def _exponential(self, apply, start, time, accuracy):
        def counted(x):
            self.operations += 8 * x.size * (self.left * x.shape[0] + self.right * x.shape[-1])
            return apply(x)

        return super()._exponential(counted, start, time, accuracy)

    def evolve_site(self, tensor, left, right, *rest):
        self.left, self.right = len(left) - 1, len(right) - 1  # one channel is the identity
        return super().evolve_site(tensor, left, right, *rest)

    def evolve_bond(self, matrix, left, right, *rest):
        self.left, self.right = len(left) - 1, len(right) - 1
        return super().evolve_bond(matrix, left, right, *rest)

    def extend(self, left, tensor, index, values, width, canonical):
        rows, _, columns = tensor.shape
        self.operations += 8 * tensor.size * ((len(left) - 1) * rows + (width - 1) * columns)
        return super().extend(left, tensor, index, values, width, canonical)


def rows():
    method = nh.TDVP(dt=STEP, max_bond=64)
    _, run = Simulation(*job(), method=method).follow(1, 0)
    state, one = run.propagator._state, np.ones(1, complex)
    arguments = state, one, one, STEP, Cutoffs(DISCARDED, DISCARDED / 40, 64)
    seconds = min(
        timed(lambda: run.setup.plans[method].sweeps.step(*arguments))[0] for _ in range(5)
    )
    counting = Counting("numpy")
    TdvpSweeps(run.setup.problem, counting).step(*arguments)
    matrix = np.full((768, 768), 1 + 1j)
    rate = 8 * len(matrix) ** 3 / min(timed(lambda: matrix @ matrix)[0] for _ in range(5))
    remark = f"{counting.operations / seconds / 1e9:.0f} of {rate / 1e9:.0f} GFLOP/s"
    yield Row(
        "one step at bond 64", seconds, remark, "its products", counting.operations / rate, 0.5
    )
