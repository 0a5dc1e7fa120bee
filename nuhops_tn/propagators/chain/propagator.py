"""What TDVP and TEBD have in common: choosing steps, adapting levels, and measuring."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ...hierarchy import flow as slots
from ...hierarchy.levels import relevel
from ...hierarchy.polynomials import evaluate
from ...hierarchy.problem import Problem
from ...hierarchy.readout import Products
from ...hierarchy.signals import Paths, project_noise
from ...hierarchy.terms import Term
from ...kernels import kernel_set
from ...model.states import Chain
from ..base import RECENTRING, Diagnostics, Tables, Visitor, require_memory
from .control import StepControl
from .fast_decay import FastDecay
from .forecast import MomentHistory, half_step_variables
from .local_levels import LocalLevels
from .measurement import Measurement
from .mpo import ChainOperator
from .state import ChainState, Cutoffs, distance, in_vacuum, mirror_all, normalised

# In units of tol over the whole run, for each bond and for each local exponential.
_BOND_SHARE, _SERIES_SHARE = 2.0, 0.05
_SITES_PER_OBSERVABLE = 3  # errors farther apart than this do not add up in a local observable


class Sweeps(Protocol):
    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState: ...


class ChainPlan:
    """The part of a run on a chain that its trajectories share."""

    def __init__(
        self, problem: Problem, sweeps: Callable[[Problem, Any], Sweeps], backend: str
    ) -> None:
        self.problem, self.kernels = problem, kernel_set(backend)
        self.sweeps = sweeps(problem, self.kernels)
        self._measurements = Tables(8)
        # How strongly an error in the integral of <L> acts back, per channel.
        budget, equation = problem.budget, problem.equation
        responses = [
            (abs(bath.G) / np.maximum(abs(bath.W), 1 / budget.duration)).sum()
            for bath in equation.sources.baths
        ]
        self.responses = np.array(responses + [1.0] * len(equation.sources.c_ops))

    def measure(self, products: Products, state: ChainState) -> tuple[np.ndarray, float]:
        build = lambda: Measurement(self.problem, products, self.kernels)  # noqa: E731
        return self._measurements.get(products, build)(state)


class ChainPropagator:
    def __init__(self, plan: ChainPlan, start: Chain, classical: np.ndarray, paths: Paths) -> None:
        self._plan, self._paths, self._kernels = plan, paths, plan.kernels
        self._equation, self._budget = plan.problem.equation, plan.problem.budget
        self.t, self.classical = 0.0, classical
        self.losses: dict[str, float] = {}
        self._local = LocalLevels(plan.problem, start)
        self._fast_decay = FastDecay(plan.problem)
        self._template = self._variables = self._equation.new_variables()
        self._state = self._embedded(start)
        # Strong coupling amplifies what a bond loses, and on a short chain a margin is cheap.
        self._bond_share = _BOND_SHARE * min(1.0, max(1, len(self._state.tensors) - 1) / 8)
        self._steps, self._panel, self._vacuum_share = 0, 0, 1.0
        self._variances = np.zeros(len(self._equation.channel_operators))
        self._restart_forecast()

        silence = np.zeros((len(self._equation.sources.random), 2), complex)
        instant = 1e-9 * self._budget.duration
        self._variables = self._halves(
            instant, 0.0, 1.0, silence, self._history.forecast(instant), 0.0, classical
        )[0]
        self._gauge_noise()
        self._control = StepControl(self._budget, plan.problem.fastest_rate(self._variables))

    def _embedded(self, start: Chain) -> ChainState:
        """The system's state, with every oscillator in its vacuum."""
        levels, tensors = self._local.levels, []
        given = iter(zip(start.tensors, start.levels, strict=True))
        for position, kept in enumerate(levels):
            if position in self._local.windows:
                tensor, old = next(given)
            else:
                tensor = np.eye(tensors[-1].shape[2] if tensors else 1, dtype=complex)[:, None]
                old = kept[:1]
            tensors.append(relevel(tensor, 1, old, kept))
        return ChainState(tensors, False, levels).with_tensors(self._kernels, tensors)

    def _restart_forecast(self) -> None:
        self._history = MomentHistory(self.t, self.means(self._plan.problem.moments))

    @property
    def site_dims(self) -> list[int]:
        return [len(window.levels) for window in self._local.windows.values()]

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        """Try one step. A failed one leaves the state as it was, and improves the next try."""
        control, problem = self._control, self._plan.problem
        if panel != self._panel:
            self._panel = panel
            control.expect_change()
        wanted = min(control.wanted, self._fast_decay.longest_step)
        count = math.ceil((stop - self.t) / wanted * (1 - 1e-9))
        step = (stop - self.t) / count

        lines, residue = (
            np.zeros((len(self._sensitivity), 2), complex),
            np.zeros(len(self._sensitivity)),
        )
        project_noise(self._paths.cover(self.t, wanted), self.t, step, lines, residue)
        noise_excess = float(np.max(residue * self._sensitivity, initial=0))
        if not control.accepts_noise(step, noise_excess):
            return

        forecast, probing = self._history.forecast(step), control.wants_probe(step)
        fast = self._fast_decay.which(step)

        def part(state: ChainState, classical: np.ndarray, begin: float, end: float) -> Any:
            first, second, classical = self._halves(
                step, begin, end, lines, forecast, RECENTRING / wanted, classical
            )
            self._variables = second
            return self._sweep(state, first, second, (end - begin) * step, fast), classical

        with np.errstate(all="ignore"):
            state, classical = whole = part(self._state, self.classical, 0.0, 1.0)
            error = 0.0
            if probing:
                halves = part(*part(self._state, self.classical, 0.0, 0.5), 0.5, 1.0)
                error = 4 / 3 * self._difference(state, halves[0], fast)
                state, classical = whole if self._budget.dt else halves
            moments, log_share = (
                self._plan.measure(problem.moments, state)
                if problem.moments.factors
                else (np.zeros(0, complex), 0.0)
            )
        if not np.isfinite(
            error + log_share + state.discarded + moments.sum() + state.tensors[0].sum()
        ):
            control.failed(step)
            return

        shortfall = self._history.shortfall(forecast, step, moments)
        accepted = control.accepts_forecast(step, self._forecast_error(shortfall), noise_excess)
        if probing:
            accepted &= control.accepts_probe(step, error)
        if accepted:
            self._note_vacuum_share(state, log_share)
            rates = self._fast_decay.rates(step, fast)
            accepted = not self._local.review(state.populations, rates, self._vacuum_share, step)
        if accepted:
            self._state, self.classical = state, classical
            self.t, self._steps = stop if count == 1 else self.t + step, self._steps + 1
            self._history.record(self.t, moments, shortfall)
            control.taken(step)
            if probing:
                self._gauge_noise()
            self._note_losses()
        self._state = self._state.with_levels(self._local.levels)

    def _halves(
        self,
        step: float,
        begin: float,
        end: float,
        lines: np.ndarray,
        forecast: np.ndarray,
        recentring: float,
        classical: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        equation = self._equation
        return half_step_variables(
            equation.flow,
            equation.rates,
            equation.sources.table,
            self._panel,
            self.t,
            step,
            begin,
            end,
            lines,
            forecast,
            recentring,
            classical,
            self._template,
        )

    def _sweep(
        self,
        state: ChainState,
        first: np.ndarray,
        second: np.ndarray,
        step: float,
        fast: np.ndarray,
    ) -> ChainState:
        share = self._budget.share(step) * math.sqrt(self._vacuum_share)
        cutoffs = Cutoffs(
            max(self._bond_share * share, 1e-14),
            max(_SERIES_SHARE * share, 1e-16),
            self._budget.max_bond or 2**30,
        )
        for variables in (first, second):
            self._fast_decay.take_out(variables, step, fast)
        state = self._fast_decay.half_step(self._kernels, state, step, fast)
        state = self._plan.sweeps.step(state, first, second, step, cutoffs)
        return self._fast_decay.half_step(self._kernels, state, step, fast)

    def _difference(self, first: ChainState, second: ChainState, fast: np.ndarray) -> float:
        """How far two states are apart, in Φ or in ψ, as a local observable would see it."""
        oscillators = self._local.oscillators
        projections = {frozenset(oscillators), frozenset(oscillators[j] for j in fast)}
        pair = first.in_order(), second.in_order()
        distances = [
            distance(
                self._kernels, *(in_vacuum(self._kernels, tensors, projected) for tensors in pair)
            )
            for projected in projections
        ]
        # Truncation parts them too, and a shorter step would not mend that.
        blur = math.sqrt(max(0.0, first.neglected + second.neglected - 2 * self._state.neglected))
        return float(np.maximum(np.max(distances) - blur, 0)) / math.sqrt(
            max(1, len(self.site_dims) / _SITES_PER_OBSERVABLE)
        )

    def _forecast_error(self, shortfall: np.ndarray) -> float:
        equation, v = self._equation, self._variables.copy()
        means = []
        for moments in (shortfall, 0):
            v[equation.moments_at :] = moments
            means.append(
                equation.channel_view(evaluate(equation.flow.means, v, len(v)), slots.MEAN)
            )
        errors = abs(means[0] - means[1]) * self._plan.responses * np.sqrt(self._variances)
        return float(errors.max(initial=0))

    def _gauge_noise(self) -> None:
        problem = self._plan.problem
        if len(self._variances):
            means = self.means(problem.fluctuations.products)
            now = problem.variances(self._variables, self.classical, means)
            self._variances = np.maximum(now, self._variances / 2)
        self._sensitivity = problem.noise_sensitivity(self._variances)

    def _note_vacuum_share(self, state: ChainState, log_share: float) -> None:
        """ψ's share of Φ, as far as nearby baths reduce it. Errors in Φ weigh more by its inverse."""
        nearby = min(1, _SITES_PER_OBSERVABLE / max(1, len(self._equation.sources.baths)))
        emptiest = min((state.populations[p][0] for p in self._local.oscillators), default=1.0)
        self._vacuum_share = min(math.exp(nearby * log_share), float(emptiest), 1.0) + 1e-300

    def _note_losses(self) -> None:
        budget, losses = self._budget, sorted(self._local.losses)
        if self._control.fixed_step_costs_accuracy:
            losses.append(budget.step_loss)
        if self._state.beyond_cap > 2 * _BOND_SHARE * budget.tol * math.sqrt(self._vacuum_share):
            losses.append(
                f"the state needs bonds above max_bond={budget.max_bond}; {budget.cure('max_bond')}"
            )
        if math.sqrt(self._vacuum_share) * budget.tol < 1e-13:
            losses.append(
                "ψ is so small a part of the hierarchy that rounding errors reach it; "
                'use shift="mean-field", or method=nh.Dense()'
            )
        for loss in losses:
            self.losses.setdefault(loss, self.t)
        numbers = sum(tensor.size for tensor in self._state.tensors)
        require_memory(
            60 * numbers, "the growing bonds", "set max_bond, raise tol, or stop earlier"
        )

    def means(self, products: Products) -> np.ndarray:
        if not products.factors:
            return np.zeros(0, complex)
        return self._plan.measure(products, self._state)[0]

    def diagnostics(self) -> Diagnostics:
        state, oscillators = self._state, self._local.oscillators
        weights = [state.populations[p] for p in oscillators] if state.populations else []
        return Diagnostics(
            max(len(tensor) for tensor in state.tensors),
            max((len(state.levels[p]) for p in oscillators), default=0),
            max(self.site_dims),
            max((w @ np.arange(len(w)) for w in weights), default=0.0),
            state.discarded,
            self._steps,
        )

    def physical(self) -> Chain:
        tensors = in_vacuum(self._kernels, self._state.in_order(), set(self._local.oscillators))
        return Chain([self._state.levels[p] for p in self._local.windows], tensors)

    def hierarchy(self) -> Chain:
        return Chain(self._state.levels, self._state.in_order())

    def visit_oscillators(self, visitor: Visitor) -> None:
        state, kernels = self._state, self._kernels
        numbers = {position: j for j, position in enumerate(self._local.oscillators)}
        done, rest, populations = [], np.ones((1, 1), complex), list(state.populations)
        changed = False
        for position, tensor in zip(state.positions, state.tensors, strict=True):
            centre = normalised(kernels.absorb(rest, tensor))
            if position in numbers:
                matrix = visitor(numbers[position], np.einsum("asb,atb->st", centre, centre.conj()))
                if matrix is not None:
                    centre, changed = normalised(matrix @ centre), True
                    populations[position] = kernels.populations(centre)
            isometry, rest = kernels.split(centre)
            done.append(isometry)
        if changed:
            turned = mirror_all(done)
            self._state = replace(
                state, tensors=turned, mirrored=not state.mirrored, populations=populations
            )

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        local = self._local
        for position in range(len(self._state.levels)):
            words = [word for term in terms for p, word in term.factors if p == position]
            if position in local.windows:
                local.windows[position].admit(words)
            elif raised := max((word.count("a†") for word in words), default=0):
                local.fock[position] = np.arange(len(local.fock[position]) + raised)
        state = self._state.with_levels(local.levels)
        operator = ChainOperator(terms, self._equation.spaces, self._equation)
        tensors = operator.added_to(state.in_order(), state.levels, variables, 1.0)
        self._state = replace(state, mirrored=False).with_tensors(self._kernels, tensors)
        self._restart_forecast()
        self._gauge_noise()
        self._control.expect_change()
