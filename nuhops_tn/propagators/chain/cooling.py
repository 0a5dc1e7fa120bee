"""exp(−H/2T) on sites and their partners, by the TDVP sweeps in imaginary time.

At infinite temperature each site is maximally entangled with its partner. The two share one index,
on which H acts as it does on a dressed site: on the level alone. A small system is diagonalised,
and so is one that is mostly a single site.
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
_DIAGONALISED_COPIES = 8  # of H as a matrix
_PER_LEVEL = 30  # numbers in the operator's tables
_NO_VARIABLES = np.ones(1, complex)


def cooled(
    H: Operator, sites: Sequence[Space], dims: Sequence[int], temperature: float, tol: float
) -> list[np.ndarray]:
    """Tensors [left, level, partner's level, right], which are isometries to the right.

    H has no constant, and its largest term has the size one.
    """
    # A term such as a spin 1/2's z² turns out to be a constant, and has no factors.
    terms = [x for x in flatten(-H, {site: i for i, site in enumerate(sites)}, {}) if x.factors]
    duration = 0.5 / temperature
    most_diagonalised = max(tuned.LARGEST_DIAGONALISED, tuned.FEW_OTHER_LEVELS * max(dims))
    if not terms:
        tensors = _at_infinite_temperature(dims)
    elif math.prod(dims) <= most_diagonalised:
        tensors = _diagonalised(ChainOperator(terms, sites), dims, duration, tol)
    else:
        tensors = _at_infinite_temperature(dims)
        hot = ChainState(tensors, False, (), [np.arange(dim).repeat(dim) for dim in dims])
        sweeps = TdvpSweeps(ChainOperator(terms, sites))
        state = _evolved(sweeps, hot, duration, tol)
        if any(x.factors[-1][0] - x.factors[0][0] > tuned.LOCAL_RANGE for x in terms):
            _compare(state, _evolved(sweeps, hot, duration, tuned.LOOSER * tol), tol)
        tensors = _finished(state, tol)
    tensors[0] = tensors[0] / np.linalg.norm(tensors[0])
    return [x.reshape(len(x), dim, dim, -1) for x, dim in zip(tensors, dims, strict=True)]


def _at_infinite_temperature(dims: Sequence[int]) -> list[np.ndarray]:
    _require_room(sum(float(dim) ** 2 for dim in dims) * (_COPIES + _PER_LEVEL))
    return [np.eye(dim, dtype=complex).reshape(1, -1, 1) / math.sqrt(dim) for dim in dims]


def _diagonalised(
    generator: ChainOperator, dims: Sequence[int], duration: float, tol: float
) -> list[np.ndarray]:
    _require_room(_DIAGONALISED_COPIES * float(math.prod(dims)) ** 2)
    block, *others = generator.arrays(_NO_VARIABLES, [np.arange(dim) for dim in dims])
    for W in others:
        joined = np.einsum("avst,vwxy->awsxty", block, W, optimize=True)
        block = joined.reshape(*joined.shape[:2], block.shape[2] * W.shape[2], -1)
    matrix = block[0, 0]
    rates, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    weights = np.exp(duration * (rates - rates[-1]))
    kept = weights > np.finfo(float).eps
    root = ((vectors[:, kept] * weights[kept]) @ vectors[:, kept].conj().T).astype(complex)
    rest = root.reshape([*dims, *dims]).transpose(np.arange(2 * len(dims)).reshape(2, -1).T.ravel())
    tensors, bond = list[np.ndarray](), 1
    for dim in dims[:0:-1]:
        rest = rest.reshape(-1, dim**2 * bond)
        rows = leading_columns(rest.T, len(rest), (tuned.DIAGONALISED_CUT * tol) ** 2).T
        tensors.insert(0, rows.reshape(-1, dim**2, bond))
        rest, bond = rest @ rows.conj().T, len(rows)
    return [rest.reshape(1, -1, bond), *tensors]


def _compare(state: ChainState, rough: ChainState, tol: float) -> None:
    """Warn unless a run at a looser tol has met its own, as far as `state` tells.

    Distant couplings let a chain order. The ordered phase is then a tiny part of the warm state, so
    an error that seemed harmless there can grow large.
    """
    distance = CompiledBackend().distance(state, rough, ())
    if distance > tuned.MOST_APART * tuned.LOOSER * tol * len(state.levels) ** 0.5:
        warn(
            "the thermal state may miss its tol, since cooling across a phase transition amplifies "
            f"errors: a tol {tuned.LOOSER} times looser changes it by {distance:.2g} of its norm. "
            "Lower tol until that is small enough, or join spins that are alike into one Spin",
            AccuracyWarning,
        )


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
        _require_room(_COPIES * sum(tensor.size for tensor in state.tensors))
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
    require_memory(numbers, "this thermal state", "raise tol, or use smaller sites")
