"""The dense propagator: compiled runs of steps, with levels and tiers revised between them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.heom import forgiveness
from nuhops_tn.accuracy.runge_kutta_steps import step_limits, with_phase
from nuhops_tn.accuracy.windows import fock_margin, relevel
from nuhops_tn.accuracy.work import of_dense_steps
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.slots import phase_rate_at
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.base import Diagnostics, SiteChange, SiteState, Visitor, vector_of
from nuhops_tn.propagators.dense import inspection, stepping
from nuhops_tn.propagators.dense.tables import DensePlan, Sparse
from nuhops_tn.propagators.dense.tiers import Tiers, keys_of, raised
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.runs import NEEDS_REVIEW, OVERFLOWED
from nuhops_tn.propagators.stepper import Stepper
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.errors import Outgrown
from nuhops_tn.support.lanes import WIDTH
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.plain_data import plain_attributes, set_attributes
from nuhops_tn.system.states import MatrixProduct, StateVector, matrix_product_of

_COPIES = 12  # of the state, held during a step
_PER_LINK = 10  # numbers per tier and oscillator, in the tables and while they are revised
_REBUILT = "_levels", "_context", "_overflow", "_measurements", "_traces"
_SMALLER = "use method=nh.TDVP(), a larger tol, or a smaller model"
_TRAJECTORIES = "use nh.HEOM(nh.TDVP()) or a larger tol, or leave method out"
_ADAPT = "leave out fock_states, which keeps every level, or use method=nh.TDVP()"


def require_dense_room(problem: Problem, site_dims: Sequence[int], tiers: float) -> None:
    dim = math.prod(map(float, site_dims))
    per_level = _COPIES * tiers + 4 * len(problem.equation.generator)
    numbers = (dim + WIDTH) * per_level + _PER_LINK * tiers * len(problem.equation.oscillators)
    cure = _ADAPT if problem.budget.fock_states else _SMALLER
    cure = _TRAJECTORIES if problem.budget.of_density else cure
    require_memory(numbers, f"a dense state of {dim:.3g} levels by {tiers:.3g} tiers", cure)


class DensePropagator:
    def __init__(
        self, plan: DensePlan, start: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> None:
        self._plan, self._problem = plan, plan.problem
        equation, budget = self._problem.equation, self._problem.budget
        self.classical = classical
        self.losses: dict[str, float] = {}
        self._discarded = self._work = 0.0
        largest_spin = max((s.j for s in equation.frames), default=0.5)
        limits = step_limits(budget, budget.dense_error_rate, largest_spin)
        if equation.keeps_phase:
            limits = with_phase(limits, equation.phase_per_turn)
        self._stepper = Stepper(plan, paths, limits)
        self._review_after(tuned.FIRST_REVIEW)

        self._windows, self._tiers = self._problem.windows(start), plan.first_tiers
        self._levels = [window.levels for window in self._windows]
        self._gain_factors = plan.margins
        self._require_memory(self._tiers)
        psi = vector_of(start, self._levels)
        self._state = np.zeros((len(self._tiers), psi.size), complex)
        self._state[0] = psi / np.linalg.norm(psi)
        self._rebuild()
        self._stepper.read_variances(self)

    @property
    def t(self) -> float:
        return self._stepper.t

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        state = self._context, self._state, self._overflow
        most = 1 if single_step else tuned.LONGEST_REVIEW
        outcome, steps = self._stepper.advance(self, stepping.loop, state, stop, panel, most)
        self._work += of_dense_steps(steps, self._state.size, len(self._problem.equation.generator))
        if outcome == OVERFLOWED and not self._review(self._overflow):
            raise Outgrown("the state left its kept levels within one step; lower dt or tol")
        if outcome == NEEDS_REVIEW:
            self._review(self._state)
            self._stepper.read_variances(self)

    def _review_after(self, steps: int) -> None:
        self._review_period = steps
        self._stepper.review_after(steps)

    def _review(self, seen: np.ndarray) -> bool:
        """Adapt tiers and windows to the state `seen`, and say whether any changed."""
        budget, tiers, context = self._problem.budget, self._tiers, self._context
        weights, estimated, joint = inspection.weigh(
            context.bands, context.band_values, tiers.tables, seen
        )
        if self._problem.equation.of_density:
            damped = forgiveness(estimated[0], *self._plan.memories, budget.duration)
            self._gain_factors = damped * self._plan.margins
            estimated *= self._gain_factors
            weights *= self._plan.margins.max(initial=1)
            np.multiply(tiers.tables.gains, self._gain_factors, out=context.tiers.gains)
        near_cap = tiers.fock_dim >= budget.fock_cap
        if near_cap and tiers.beyond_cap(estimated) > tuned.TIERS_BEYOND_CAP * budget.fock_weight:
            self.losses.setdefault(losses.of_fock_states(budget), self.t)
        if not budget.fock_states:
            tiers = tiers.revised(weights, estimated, self._plan.required, context.missing_weight)

        changed, thrifty = tiers is not self._tiers, len(tiers) > tuned.THRIFTY_TIERS
        if any(window.adapts for window in self._windows):
            threshold = budget.level_weight / sum(window.adapts for window in self._windows)
            for axis, window in enumerate(self._windows):
                if window.adapts:
                    shaped = joint.reshape(math.prod(self.site_dims[:axis]), len(window.levels), -1)
                    was_capped = window.is_capped
                    changed |= window.review(shaped.sum(axis=(0, 2)), threshold, thrifty)
                    changed |= window.is_capped != was_capped
        if changed:
            self._move_to(tiers)
        capped = near_cap or any(window.is_capped for window in self._windows)
        longer = min(
            2 * self._review_period, tuned.THRIFTY_REVIEW if thrifty else tuned.LONGEST_REVIEW
        )
        self._review_after(tuned.HASTY_REVIEW if capped else longer)
        return changed

    def _move_to(self, tiers: Tiers) -> None:
        """Carry the state over to these tiers and to the windows' present levels."""
        self._require_memory(tiers)
        before = np.vdot(self._state, self._state).real
        state = self._state.reshape(-1, *self.site_dims)
        if tiers is not self._tiers:
            places, present = self._tiers.find(tiers.keys)
            state = state[places]
            state[~present] = 0
        for axis, (old, window) in enumerate(zip(self._levels, self._windows, strict=True)):
            if window.levels is not old:
                state = relevel(state, axis + 1, old, window.levels)
        self._tiers, self._levels = tiers, [window.levels for window in self._windows]
        self._state = state.reshape(len(tiers), -1)
        self._discarded += max(0.0, 1 - np.vdot(state, state).real / before)
        self._rebuild()

    def _rebuild(self) -> None:
        self.site_dims = [len(levels) for levels in self._levels]
        self.has_outgrown = self._plan.cost.has_outgrown(self.site_dims, len(self._tiers))
        equation, budget = self._problem.equation, self._problem.budget
        self._overflow = np.empty_like(self._state)
        self._measurements: dict[Products, tuple[Sparse, np.ndarray, np.ndarray]] = {}
        self._traces: dict[Products, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        edge = np.zeros(self.site_dims, bool)
        for axis, window in enumerate(self._windows):
            if window.loss:
                self.losses.setdefault(window.loss, self.t)
            if window.adapts and not window.is_capped:
                edge[(slice(None),) * axis + (window.edge,)] = True
        margin = fock_margin(self._windows, len(equation.oscillators))
        bands, tiers = self._plan.bands(self._levels), self._tiers.tables
        if equation.of_density:
            tiers = tiers._replace(gains=tiers.gains * self._gain_factors)
        self._context = stepping.Context(
            bands,
            self._plan.sparse(self._problem.feedback, self._levels),
            tiers,
            np.empty(bands.coefficient_count, complex),
            bands.steady.copy(),
            np.flatnonzero(edge),
            budget.level_weight,
            budget.tier_weight(len(self._tiers)) * margin,
            phase_rate_at(equation.slots) if equation.keeps_phase else 0,
        )

    def _require_memory(self, tiers: Tiers) -> None:
        require_dense_room(
            self._problem, [len(window.levels) for window in self._windows], len(tiers)
        )

    def means(self, products: Products) -> np.ndarray:
        if self._problem.equation.of_density:
            return self._linear_means(products)
        if products not in self._measurements:
            keys, factors = self._plan.fock_pairs(products)
            places, present = self._tiers.find(keys)
            sparse = self._plan.sparse(products, self._levels)
            self._measurements[products] = sparse, places, factors * present.all(axis=1)
        return inspection.means(*self._measurements[products], self._state)

    def _linear_means(self, products: Products) -> np.ndarray:
        """Each Tr <0|product R> over the trace of ρ, which is the last of the `covectors`."""
        if products not in self._traces:
            keys, factors = self._plan.fock_pairs(products)
            places, present = self._tiers.find(np.append(keys[:, 1], self._tiers.keys[:1]))
            owners, columns, values = self._plan.covectors(products, self._levels)
            values = values * (np.append(factors, 1) * present)[owners]
            columns = places[owners] * self._state.shape[1] + columns
            self._traces[products] = (
                np.searchsorted(owners, np.arange(len(places))),
                columns,
                values,
            )
        starts, columns, values = self._traces[products]
        traces = np.add.reduceat(self._state.ravel()[columns] * values, starts)
        return traces[:-1] / traces[-1]

    def diagnostics(self) -> Diagnostics:
        tiers = self._tiers
        return Diagnostics(
            1,
            tiers.fock_dim,
            max(self.site_dims),
            inspection.largest_occupation(tiers.occupations, self._state),
            self._discarded,
            self._stepper.steps,
            self._work,
            tiers=len(tiers) if tiers.occupations.size else 0,
        )

    def saved(self) -> dict[str, Any]:
        parts = [plain_attributes(x, *_REBUILT) for x in (self, self._stepper, *self._windows)]
        return {"parts": parts, "occupations": self._tiers.occupations}

    def restore(self, saved: dict[str, Any]) -> None:
        for owner, part in zip((self, self._stepper, *self._windows), saved["parts"], strict=True):
            set_attributes(owner, part, *_REBUILT)
        self._tiers = self._tiers.with_occupations(saved["occupations"])
        self._levels = [window.levels for window in self._windows]
        self._rebuild()

    def physical(self) -> StateVector:
        return StateVector(list(self._levels), self._state[0].reshape(self.site_dims).copy())

    def hierarchy(self) -> MatrixProduct:
        occupations = self._tiers.occupations
        fock = [np.arange(n + 1) for n in occupations.max(axis=0)]
        size = math.prod(float(len(levels)) for levels in fock) * self._state.shape[1]
        require_memory(8 * size, "the hierarchy as a full array", "use method=nh.TDVP()")
        full = np.zeros([*map(len, fock), *self.site_dims], complex)
        full[tuple(occupations.T)] = self._state.reshape(-1, *self.site_dims)
        order = np.argsort([*self._plan.numbers, *self._problem.site_positions])
        levels = [*fock, *self._levels]
        return matrix_product_of(full.transpose(order), [levels[axis] for axis in order])

    def visit_oscillators(self, visitor: Visitor) -> None:
        occupations = self._tiers.occupations
        for j, level in enumerate(occupations.T):
            others = occupations.copy()
            others[:, j] = 0
            _, rest = np.unique(keys_of(others), return_inverse=True)
            spread = np.zeros((level.max() + 1, rest.max() + 1, self._state.shape[1]), complex)
            spread[level, rest] = self._state
            rows = spread.reshape(len(spread), -1)
            matrix = visitor(j, rows @ rows.conj().T / np.vdot(rows, rows).real)
            if matrix is not None:
                self._state = (matrix @ rows).reshape(spread.shape)[level, rest]

    @property
    def site_levels(self) -> list[np.ndarray]:
        return self._levels

    def change_site(self, place: int, change: SiteChange) -> None:
        window, tiers = self._windows[place], len(self._tiers)
        before, old = tiers * math.prod(self.site_dims[:place]), window.levels
        whole = self._state.reshape(before, len(old), -1).swapaxes(0, 1).reshape(len(old), -1)
        physical = whole[:, : whole.shape[1] // tiers]
        whole = whole * np.vdot(whole, whole).real ** -0.5
        levels, _, whole = change(SiteState(old, physical, whole))
        whole = np.ascontiguousarray(whole)
        populations, norm = inspection.site_populations(whole, physical.shape[1])
        adapting = max(1, sum(other.adapts for other in self._windows))
        threshold = self._problem.budget.level_weight / adapting
        changed = window.follow(levels, populations, threshold)
        whole = relevel(whole, 0, levels, window.levels)
        state = whole.reshape(len(whole), before, -1).swapaxes(0, 1)
        self._state = np.multiply(state, 1 / norm, order="C").reshape(tiers, -1)
        if changed:
            self._levels = [other.levels for other in self._windows]
            self._require_memory(self._tiers)
            self._rebuild()

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        equation, plan = self._problem.equation, self._plan
        occupations = self._tiers.occupations
        ladders = [word for term in terms for p, word in term.factors if p in plan.numbers]
        for _ in range(max((word.count("a†") for word in ladders), default=0)):
            occupations = raised(occupations)
        for window, position in zip(self._windows, self._problem.site_positions, strict=True):
            window.admit([word for term in terms for p, word in term.factors if p == position])
        self._move_to(self._tiers.with_occupations(occupations))

        total = self._state.copy()
        for value, indices, factors in terms:
            rows, columns, elements = plan.elements(plan.system_part(factors), self._levels)
            image = np.zeros_like(total)
            np.add.at(image.T, rows, (self._state[:, columns] * elements).T)
            target, scale = self._tiers.occupations.copy(), np.ones(len(total), complex)
            for position, word in factors:
                if position in plan.numbers:
                    level, old = target[:, plan.numbers[position]], np.arange(self._tiers.fock_dim)
                    new, source, amplitudes = equation.spaces[position].elements(word, old)
                    scale *= relevel(amplitudes, 0, source, old)[level] if len(source) else 0
                    level += new[0] - source[0] if len(source) else 0
            places, present = self._tiers.find(keys_of(target))
            scale *= value * np.prod(variables[list(indices)])
            total[places[present]] += image[present] * scale[present, None]
        self._state = total / np.linalg.norm(total[0])
        self._review_after(tuned.HASTY_REVIEW)
