"""The sparse propagator: compiled runs of steps, with the entries revised between them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy import sparse_entries as tuned
from nuhops_tn.accuracy.runge_kutta_steps import step_limits
from nuhops_tn.accuracy.work import of_sparse_steps
from nuhops_tn.equation.flow import fill_variables
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.base import Diagnostics, Visitor, vector_of
from nuhops_tn.propagators.runs import NEEDS_REVIEW, OVERFLOWED
from nuhops_tn.propagators.sparse import stepping
from nuhops_tn.propagators.sparse.awake_noise import AwakeNoise
from nuhops_tn.propagators.sparse.entries import (
    COUNT_BITS,
    COUNT_MASK,
    Entries,
    largest_occupation,
)
from nuhops_tn.propagators.sparse.selection import (
    SMALLER,
    Selector,
    levels_in_use,
    tiers_of,
    ways_to,
)
from nuhops_tn.propagators.sparse.tables import SparsePlan
from nuhops_tn.propagators.stepper import Stepper
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.exponential_rk import STAGES, WEIGHT_ROWS
from nuhops_tn.support.lanes import WIDTH, padded
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.states import MatrixProduct, StateVector, matrix_product_of

_ROWS = 2 + STAGES + WEIGHT_ROWS  # the state, the trial state, the slopes and the weights
_SPARE_ROOM = 1.5
_NUMBERS_PER_ENTRY = 50  # in those rows, the links, and both while they are revised


class SparsePropagator:
    def __init__(
        self, plan: SparsePlan, start: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> None:
        self._plan, self._problem, self._noise = plan, plan.problem, AwakeNoise(paths)
        budget = self._problem.budget
        self.classical = classical
        self.losses: dict[str, float] = {}
        self._values, self._room = plan.coefficients.steady.copy(), np.zeros(0, complex)
        limits = step_limits(budget, budget.dense_error_rate, 0.5)
        self._stepper = Stepper(plan, self._noise, limits)
        self._selector = Selector(plan, plan.hops(self._noise.table))
        self._discarded = self._work = 0.0

        psi = vector_of(start, plan.levels)
        levels = np.flatnonzero(psi).astype(np.int32)
        starts = np.array([0, len(levels)], np.int32)
        self._entries = Entries(np.zeros(1, np.int64), np.zeros((1, 1), np.int32), starts, levels)
        self._state = psi[levels] / np.linalg.norm(psi)
        self._begin_anew()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's arrays are no longer views of one padded room."""
        vars(self).update(state, _room=np.zeros(0, complex))
        self._move_to(self._entries, self._state)

    @property
    def t(self) -> float:
        return self._stepper.t

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        state, size = (self._context, self._arrays), len(self._state)
        most = 1 if single_step else tuned.LONGEST_REVISION
        outcome, steps = self._stepper.advance(self, stepping.loop, state, stop, panel, most)
        self._work += of_sparse_steps(steps, size, len(self._problem.equation.channel_operators))
        if outcome == OVERFLOWED:
            self._revise(self._arrays[1][:size], np.ones(size, bool))
        elif outcome == NEEDS_REVIEW:
            self._revise(self._state)

    def _begin_anew(self) -> None:
        """Choose entries for a state that no step has led to."""
        equation, v = self._problem.equation, self._stepper.variables
        equation.feedback_view(v)[:] = self.means(self._problem.feedback)
        fill_variables(equation.flow, self.classical, 0.0, v)
        stepping.fill_values(self._plan.coefficients, v, self._values)
        self._period = 0
        self._revise(self._state)

    def _revise(self, seen: np.ndarray, kept: np.ndarray | None = None) -> None:
        """Adapt the entries to the state `seen`."""
        weights = seen.real**2 + seen.imag**2
        weights /= weights[: self._entries.starts[1]].sum()
        self._selector.look_ahead(self._values)
        entries, sources = self._selector.revised(self._entries, weights, kept)
        before = np.vdot(self._state, self._state).real
        self._move_to(entries, np.append(self._state, 0)[sources])
        self._discarded += max(0.0, 1 - np.vdot(self._state, self._state).real / before)
        self._period = min(self._period + 1, tuned.LONGEST_REVISION) if kept is None else 1
        self._stepper.review_after(self._period)
        self._stepper.read_variances(self)

    def _move_to(self, entries: Entries, state: np.ndarray) -> None:
        plan, size = self._plan, len(state)
        lanes = -(-size // WIDTH) * WIDTH
        if _ROWS * lanes > len(self._room):  # fresh memory costs as much as a step
            what = f"a sparse state of {size:.3g} amplitudes"
            require_memory(_NUMBERS_PER_ENTRY * _SPARE_ROOM * size, what, SMALLER)
            self._room = padded(1, int(_SPARE_ROOM * _ROWS * lanes))[0]
        rows = self._room[: _ROWS * lanes].reshape(_ROWS, lanes)
        rows[:, size:], rows[0, :size] = 0, state
        self._entries, self._state = entries, rows[0, :size]
        self._arrays = rows[0], rows[1], rows[2 : 2 + STAGES], rows[2 + STAGES :]
        in_use = levels_in_use(entries, plan.dim)
        self._context = stepping.Context(
            plan.coefficients,
            plan.stack(self._problem.feedback),
            entries.levels,
            int(entries.starts[1]),
            self._selector.connect(entries, in_use),
            self._values,
            np.zeros(plan.dim, complex),
            self._selector.allowed(entries),
        )
        self._noise.need(plan.noise_levels @ in_use > 0)
        places = np.unravel_index(np.flatnonzero(in_use), [*map(len, plan.levels)])
        self.site_dims = [len(np.unique(levels)) for levels in places]
        budget = self._problem.budget
        self.has_outgrown = size > tuned.most_entries(
            budget, max(self.site_dims), len(plan.damping)
        )
        self._fock_dim = int((entries.quanta & COUNT_MASK).max()) + 1
        if self._fock_dim >= budget.fock_cap:
            self.losses.setdefault(losses.of_fock_states(budget), self.t)

    def _psi(self) -> np.ndarray:
        psi, count = np.zeros(self._plan.dim, complex), self._entries.starts[1]
        psi[self._entries.levels[:count]] = self._state[:count]
        return psi

    def means(self, products: Products) -> np.ndarray:
        (owners, rows, columns, elements), psi = self._plan.stack(products), self._psi()
        out = np.zeros(len(products.factors), complex)
        np.add.at(out, owners, psi[rows].conj() * elements * psi[columns])
        return out / np.vdot(psi, psi).real

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(
            1,
            self._fock_dim,
            max(self.site_dims),
            largest_occupation(self._entries, self._state),
            self._discarded,
            self._stepper.steps,
            self._work,
        )

    def physical(self) -> StateVector:
        levels = self._plan.levels
        return StateVector(list(levels), self._psi().reshape([*map(len, levels)]))

    def _occupation(self, oscillator: int) -> np.ndarray:
        """[tier]"""
        quanta = self._entries.quanta
        return ((quanta & COUNT_MASK) * (quanta >> COUNT_BITS == oscillator)).sum(axis=1)

    def hierarchy(self) -> MatrixProduct:
        problem, tiers = self._problem, tiers_of(self._entries)
        oscillators = range(len(problem.oscillator_positions))
        fock = [np.arange(self._occupation(j).max() + 1) for j in oscillators]
        size = math.prod(float(len(levels)) for levels in fock) * self._plan.dim
        require_memory(8 * size, "the hierarchy as a full array", "use method=nh.TDVP()")
        places = np.zeros(len(self._entries.keys), np.int64)
        for j in oscillators:
            places = places * len(fock[j]) + self._occupation(j)
        full = np.zeros(round(size), complex)
        full[places[tiers] * self._plan.dim + self._entries.levels] = self._state
        order = np.argsort([*problem.oscillator_positions, *problem.site_positions])
        levels = [*fock, *self._plan.levels]
        shaped = full.reshape([*map(len, levels)]).transpose(order)
        return matrix_product_of(shaped, [levels[axis] for axis in order])

    def visit_oscillators(self, visitor: Visitor) -> None:
        raise NotImplementedError("the sparse state has no reduced states of oscillators")

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        entries, dim = self._entries, self._plan.dim
        shape = len(entries.keys), dim
        state = scipy.sparse.csr_array(
            (self._state, entries.levels, entries.starts), shape, copy=True
        )
        total = state
        for value, indices, factors in terms:
            rows, columns, elements = self._plan.elements(factors)
            scaled = value * np.prod(variables[list(indices)]) * elements
            total = total + state @ scipy.sparse.csr_array((scaled, (columns, rows)), (dim, dim))
        self._entries, _ = self._selector.follow(entries, ways_to(*total.nonzero()))
        order = np.argsort(entries.keys)
        old = order[np.searchsorted(entries.keys, self._entries.keys, sorter=order)]
        amplitudes = total[old[tiers_of(self._entries)], self._entries.levels]
        self._state = amplitudes / np.linalg.norm(amplitudes[: self._entries.starts[1]])
        self._begin_anew()
