"""exp(−H/2T) on sites and their partners, by the TDVP sweeps in imaginary time.

At infinite temperature each site is maximally entangled with its partner. The two share one index,
on which H acts as it does on a dressed site: on the level alone. A small system is diagonalised.
"""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import thermal as tuned
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.equation.terms import flatten
from nuhops_tn.propagators.chain.backends import overflow_errors
from nuhops_tn.propagators.chain.compiled.backend import CompiledBackend
from nuhops_tn.propagators.chain.compiled.tdvp import TdvpSweeps
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs
from nuhops_tn.propagators.ground.sweeps import leading_columns
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.memory import require_memory

_COPIES = 30  # of the state, in environments and trial steps
_PER_LEVEL = 30  # numbers in the operator's tables
_NO_VARIABLES = np.ones(1, complex)


def cooled(
    H: Operator, sites: Sequence[Space], dims: Sequence[int], temperature: float, tol: float
) -> list[np.ndarray]:
    """Tensors [left, level, partner's level, right], which are isometries to the right.

    H has no constant, and its largest term has the size one.
    """
    _require_room(sum(float(dim) ** 2 for dim in dims) * (1 + _PER_LEVEL / _COPIES))
    tensors = [np.eye(dim, dtype=complex).reshape(1, -1, 1) / math.sqrt(dim) for dim in dims]
    if H.terms:
        terms = flatten(-H, {site: i for i, site in enumerate(sites)}, {})
        generator, duration = ChainOperator(terms, sites), 0.5 / temperature
        if math.prod(dims) <= tuned.LARGEST_DIAGONALISED:
            tensors = _diagonalised(generator, dims, duration, tol)
        else:
            state = ChainState(tensors, False, (), [np.arange(dim).repeat(dim) for dim in dims])
            tensors = _finished(_evolved(TdvpSweeps(generator), state, duration, tol), tol)
        tensors[0] = tensors[0] / np.linalg.norm(tensors[0])
    return [x.reshape(len(x), dim, dim, -1) for x, dim in zip(tensors, dims, strict=True)]


def _diagonalised(
    generator: ChainOperator, dims: Sequence[int], duration: float, tol: float
) -> list[np.ndarray]:
    block, *others = generator.arrays(_NO_VARIABLES, [np.arange(dim) for dim in dims])
    for W in others:
        joined = np.einsum("avst,vwxy->awsxty", block, W, optimize=True)
        block = joined.reshape(*joined.shape[:2], block.shape[2] * W.shape[2], -1)
    rates, vectors = np.linalg.eigh(block[0, 0])
    root = (vectors * np.exp(duration * (rates - rates[-1]))) @ vectors.conj().T
    rest = root.reshape([*dims, *dims]).transpose(np.arange(2 * len(dims)).reshape(2, -1).T.ravel())
    tensors, bond = list[np.ndarray](), 1
    for dim in dims[:0:-1]:
        rest = rest.reshape(-1, dim**2 * bond)
        rows = leading_columns(rest.T, len(rest), (tuned.DIAGONALISED_CUT * tol) ** 2).T
        tensors.insert(0, rows.reshape(-1, dim**2, bond))
        rest, bond = rest @ rows.conj().T, len(rows)
    return [rest.reshape(1, -1, bond), *tensors]


def _finished(state: ChainState, tol: float) -> list[np.ndarray]:
    if state.beyond_cap > tol:
        warn(
            f"the thermal state needs bonds above {tuned.LARGEST_BOND}, and may miss its tol; "
            "raise tol or the temperature",
            AccuracyWarning,
        )
    return state.in_order()  # an even number of steps leaves the centre at the first site


def _evolved(sweeps: TdvpSweeps, state: ChainState, duration: float, tol: float) -> ChainState:
    """Each step is taken in two halves, and checked against the whole."""
    remaining, wanted = duration, tuned.FIRST_STEP
    for _ in range(tuned.MOST_STEPS):
        _require_room(sum(tensor.size for tensor in state.tensors))
        dt = remaining / math.ceil(remaining / wanted)
        share = tol * dt / duration
        cutoffs = Cutoffs(tuned.BOND_ERROR * share, tuned.SERIES_ERROR * share, tuned.LARGEST_BOND)
        allowed = tuned.STEP_ERROR * max(share, tuned.LEAST_SHARE * tol) * len(state.levels) ** 0.5
        try:
            whole, halves = sweeps.step(state, _NO_VARIABLES, _NO_VARIABLES, dt, cutoffs), state
            for _ in range(2):
                halves = sweeps.step(halves, _NO_VARIABLES, _NO_VARIABLES, dt / 2, cutoffs)
            # At second order, the halves err by a third of their distance from the whole.
            excess = CompiledBackend().distance(whole, halves, ()) / 3 / allowed
        except overflow_errors():
            excess = math.nan
        if excess <= 1:
            state, remaining = halves, remaining - dt
            if remaining <= 0:
                return state
        factor = tuned.SAFETY / math.sqrt(excess + 1e-9) if math.isfinite(excess) else 0.0
        wanted = dt * min(max(factor, tuned.MOST_SHRINKING), tuned.MOST_GROWTH)
        if wanted < 1e-12 * min(duration, 1):
            break
    raise ValueError(
        "the thermal state needs too many steps in imaginary time; raise tol or the temperature, "
        "or use nh.ground_state"
    )


def _require_room(numbers: float) -> None:
    require_memory(_COPIES * numbers, "this thermal state", "raise tol, or use smaller sites")
