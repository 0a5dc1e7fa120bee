"""Whether the ρ of a truncated hierarchy is still a density matrix.

The trace says nothing, since the equation keeps it however wrong the rest is. So each site's state
must be Hermitian and have no negative population in any basis, and Tr ρ² must not exceed one.
"""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy import stability as tuned
from nuhops_tn.algebra.liouville import LiouvilleSite
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.observables.partial_traces import State, contracted
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.support.errors import Unstable
from nuhops_tn.system.states import StateVector


class Guard:
    """Raises `Unstable`, or notes a loss of accuracy. `tol` is the one that the user relies on.

    With `only_bounded`, ρ need be no density matrix, and must just stay bounded. That holds if only
    its low moments are right, and once an operator has acted on it from one side.
    """

    def __init__(
        self, equation: DensityEquation, tol: float, duration: float, only_bounded: bool
    ) -> None:
        fits = [bath._asked.tol for bath in equation.sources.baths if bath._asked]
        self._sites, self._noticed = equation.sites, tuned.noticed_defect(max([tol, *fits]))
        self._interval, self._due, self._calls = duration / tuned.CHECKS, 0.0, 0
        self.only_bounded = only_bounded

    def watch(self, propagator: Propagator) -> None:
        """To be called between steps."""
        self._calls += 1
        if propagator.t >= self._due or self._calls > tuned.MOST_STEPS_UNCHECKED:
            self.check(propagator)

    def check(self, propagator: Propagator) -> None:
        self._due, self._calls = propagator.t + self._interval, 0
        with np.errstate(all="ignore"):
            found = defect(propagator.physical(), self._sites, self.only_bounded)
        if not found <= max(self._noticed, tuned.FATAL_DEFECT):
            raise Unstable(losses.of_instability(found))
        if found > self._noticed:
            propagator.losses.setdefault(losses.NOT_A_DENSITY, propagator.t)


def defect(state: State, sites: Sequence[LiouvilleSite], only_bounded: bool = False) -> float:
    """By how much ρ fails to be a density matrix."""
    rows = [site.covector((), levels) for site, levels in zip(sites, state.levels, strict=True)]
    parts = _one_site_parts(state, rows)
    trace = rows[0] @ parts[0]
    size = _norm(state) / abs(trace)
    if only_bounded or not size < tuned.LARGEST_BRANCHED_NORM:
        return 0.0 if size < tuned.LARGEST_BRANCHED_NORM else float(size)
    found = [size - 1]
    for site, levels, part in zip(sites, state.levels, parts, strict=True):
        used, places = np.unique(site.kets_and_bras(levels), return_inverse=True)
        rho = np.zeros((len(used), len(used)), complex)
        rho[tuple(places.reshape(2, -1))] = part / trace
        adjoint = rho.conj().T
        found += [abs(rho - adjoint).max() / 2, -np.linalg.eigvalsh(rho + adjoint)[0] / 2]
    return float(max(found))


def _one_site_parts(state: State, rows: Sequence[np.ndarray]) -> list[np.ndarray]:
    if isinstance(state, StateVector):
        return [contracted(state, rows, [place]) for place in range(len(rows))]
    traced = [row @ tensor for row, tensor in zip(rows, state.tensors, strict=True)]
    rights, left, parts = [np.ones(1)], np.ones(1), []
    for matrix in traced[:0:-1]:
        rights.append(matrix @ rights[-1])
    for tensor, matrix in zip(state.tensors, traced, strict=True):
        parts.append(left @ (tensor @ rights.pop()))
        left = left @ matrix
    return parts


def _norm(state: State) -> float:
    if isinstance(state, StateVector):
        return float(np.linalg.norm(state.amplitudes))
    overlap = np.ones((1, 1))
    for tensor in state.tensors:
        overlap = np.tensordot(tensor.conj(), np.tensordot(overlap, tensor, 1), ((0, 1), (0, 1)))
    return math.sqrt(abs(overlap[0, 0]))
