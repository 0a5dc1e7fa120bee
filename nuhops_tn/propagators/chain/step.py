"""One step on a chain, and the probe of its error. Nothing here belongs to one trajectory."""

import math
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy.budget import LARGEST_CAP
from nuhops_tn.accuracy.chain_steps import NOISE_GROWTH, forecast_response
from nuhops_tn.accuracy.dressing import BASIS_LOSS, ON_SITE_ERROR
from nuhops_tn.accuracy.steps import ROUNDING
from nuhops_tn.equation import slots
from nuhops_tn.equation.polynomials import evaluate
from nuhops_tn.equation.readout import Products
from nuhops_tn.propagators.chain.backends import Backend, Sweeps
from nuhops_tn.propagators.chain.fast_decay import FastDecay
from nuhops_tn.propagators.chain.forecast import half_step_variables
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.measurement import Measurement
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs, chain_tags, relative_phase
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.support.tables import Tables


class Step(NamedTuple):
    """What fixes the generator during a step."""

    t: float
    length: float
    table: DriveTable
    panel: int
    lines: np.ndarray  # of the random noises
    forecast: np.ndarray  # of the feedback
    recentring: float
    fast: np.ndarray  # the oscillators for which `FastDecay` stands in
    vacuum_share: float


class Point(NamedTuple):
    state: ChainState
    classical: np.ndarray
    variables: np.ndarray  # those of the last half step


class ChainPlan:
    """The part of a run on a chain that its trajectories share."""

    def __init__(self, problem: Problem, layout: Layout, backend: Backend, sweeps: Sweeps) -> None:
        self.layout = layout
        self.problem, self.backend, self.sweeps = problem, backend, sweeps
        self.tags = chain_tags(layout.between.equation)
        self.fast_decay = FastDecay(problem, layout, self.sweeps.stiffest)
        equation = problem.equation
        self._measurements, self._template = Tables(8), equation.new_variables()
        self._oscillators = layout.oscillators
        self._channels = np.repeat(
            np.arange(len(equation.sources.baths)), [len(b.G) for b in equation.sources.baths]
        )
        largest_spin = max((spin.j for spin in equation.frames), default=0.5)
        are_clumps = sum(equation.frames.values()) == len(equation.sites) > 1
        self._clump_length = largest_spin if are_clumps else 0.0
        self._frame_weight = max(1.0, problem.budget.fluctuation_weight(largest_spin**0.5))
        # How much less of the whole state's error a local observable sees.
        self._dilution = math.sqrt(max(1, len(equation.sites) / tuned.SITES_PER_OBSERVABLE))
        responses = [
            forecast_response(problem.budget, b.G, equation.sources.rates(b)) if len(b.G) else 0.0
            for b in equation.sources.baths
        ]
        self._responses = np.array(responses + [1.0] * len(equation.sources.c_ops))

    def is_like(self, panel: int, probed: int) -> bool:
        """Whether a probe in one panel of the drives' table speaks for another.

        It does if the table holds only prescribed noises, which like random ones go on as they are.
        """
        sources = self.problem.equation.sources
        if sources.functions:
            return False
        now, before = abs(sources.table.coefficients[[panel, probed]]).sum(axis=2)
        return bool((now <= NOISE_GROWTH * before).all())

    def longest_step(self, variables: np.ndarray) -> float:
        """Beyond it, a probe could miss an error."""
        return math.inf

    def couplings(self, variances: np.ndarray, step: float, fast: np.ndarray) -> np.ndarray:
        """Each oscillator's |G| Var(L), given each channel's variance."""
        G = abs(self.problem.equation.flow.roots) ** 2
        G[fast] *= abs(self.fast_decay.weakening(step, fast))
        return G * variances[self._channels]

    def measure(self, products: Products, state: ChainState) -> tuple[np.ndarray, float]:
        """The products' means, and the logarithm of ψ's share of Φ."""
        if not (products.factors or self.problem.equation.oscillators):
            return np.zeros(0, complex), 0.0
        measurement = self._measurements.get(products, lambda: Measurement(self.layout, products))
        return self.backend.means(measurement, state)

    def variables(
        self, step: Step, classical: np.ndarray, begin: float = 0.0, end: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        equation = self.problem.equation
        return half_step_variables(
            equation.flow,
            equation.rates,
            step.table,
            step.panel,
            step.t,
            step.length,
            begin,
            end,
            step.lines,
            step.forecast,
            step.recentring,
            classical,
            self._template,
        )

    def take(self, step: Step, point: Point, begin: float = 0.0, end: float = 1.0) -> Point:
        """Advance over the part of `step` between the shares `begin` and `end`."""
        length = (end - begin) * step.length
        cutoffs = self._cutoffs(step, length)
        first, second, classical = self.variables(step, point.classical, begin, end)
        for variables in (first, second):
            self.fast_decay.take_out(variables, length, step.fast)
        state = self.fast_decay.half_step(self.backend, point.state, length, step.fast)
        state = self._on_site(state, first, length / 2, cutoffs)
        state = self.sweeps.step(state, first, second, length, cutoffs)
        state = self._on_site(state, second, length / 2, cutoffs)
        state = self.fast_decay.half_step(self.backend, state, length, step.fast)
        return Point(state, classical, second)

    def _cutoffs(self, step: Step, length: float) -> Cutoffs:
        budget, bonds = self.problem.budget, len(self.problem.equation.spaces) - 1
        counted = length * float(self.problem.equation.sources.allowances[step.panel])
        limits = budget.chain_cutoffs(counted, bonds, step.vacuum_share, self._clump_length)
        max_bond = min(budget.max_bond or LARGEST_CAP, LARGEST_CAP)
        return Cutoffs(*limits, max_bond, self.problem.equation.keeps_phase)

    def excess_tol(self, step: Step, lost: float) -> float:
        """What it adds to the run's tol that a bond lost this norm to the cap in one step."""
        if not lost:
            return 0.0
        excess = lost / self._cutoffs(step, step.length).bond - self.sweeps.cutoffs_lost
        counted = step.length * float(self.problem.equation.sources.allowances[step.panel])
        return self.problem.budget.share(counted) * max(0.0, excess)

    def _on_site(
        self, state: ChainState, variables: np.ndarray, time: float, cutoffs: Cutoffs
    ) -> ChainState:
        if not self.layout.dressed:
            return state
        limits = ON_SITE_ERROR * cutoffs.bond, BASIS_LOSS * cutoffs.bond
        return self.backend.dressed(state, self.layout, variables, time, *limits)

    def probe(self, step: Step, point: Point) -> tuple[Point, float]:
        """Take the step, and estimate its error by taking it both whole and in halves.

        Noise that is white on the step's scale is left out of that comparison. Its errors would
        dominate, though they average to zero.
        """
        equation = self.problem.equation
        white = {equation.oscillators[j].bath for j in step.fast}
        channels = [bath in white for bath in equation.sources.baths]
        is_white = np.array(channels + [True] * len(equation.sources.c_ops), bool)
        silenced = is_white[self.problem.noise_channels]
        trial = step._replace(lines=step.lines * ~silenced[:, None])
        whole = self.take(trial, point)
        halves = self.take(trial, self.take(trial, point, 0.0, 0.5), 0.5, 1.0)
        error = 4 / 3 * self._difference(point.state, whole.state, halves.state, step.fast)
        if len(step.fast):
            error *= tuned.STAND_IN_MARGIN if silenced.any() else tuned.PRESCRIBED_STAND_IN_MARGIN
        # A frame takes over its spin's motion, and so its errors do not show in the state.
        turns = equation.rotation_view(whole.classical - halves.classical)
        error += abs(turns).max(initial=0) * self._frame_weight
        if equation.keeps_phase:
            error = max(error, self._phase_error(whole, halves))
        if silenced.any():
            return self.take(step, point), error
        return whole if self.problem.budget.dt else halves, error

    def _phase_error(self, whole: Point, halves: Point) -> float:
        """That of the whole step, in Φ and θ, and through the frames."""
        equation = self.problem.equation
        first, second = equation.phase(whole.classical), equation.phase(halves.classical)
        turn = abs(equation.rotation_view(whole.classical - halves.classical)).max(initial=0)
        return (
            4 / 3 * abs(relative_phase(whole.state, halves.state)) / self._dilution
            + max(abs(first - second) - ROUNDING * abs(first), 0.0)
            + max(turn - ROUNDING, 0.0) * equation.phase_per_turn
        )

    def _difference(
        self, start: ChainState, first: ChainState, second: ChainState, fast: np.ndarray
    ) -> float:
        """How far two outcomes are apart, in Φ or in ψ, as a local observable would see it."""
        projections = {
            frozenset(self._oscillators.values()),
            frozenset(self._oscillators[j] for j in fast),
        }
        ends = first.in_joint_states(), second.in_joint_states()
        distances = [self.backend.distance(*ends, projected) for projected in projections]
        # Truncation parts them too, and a shorter step would not mend that.
        blur = np.sqrt(np.maximum(0.0, first.neglected + second.neglected - 2 * start.neglected))
        return float(np.maximum(np.max(distances) - blur, 0)) / self._dilution

    def forecast_error(
        self, shortfall: np.ndarray, variables: np.ndarray, variances: np.ndarray
    ) -> float:
        """What this shortfall in the feedback's integrals does to the state."""
        equation, v, means = self.problem.equation, variables.copy(), []
        for feedback in (shortfall, 0):
            equation.feedback_view(v)[:] = feedback
            filled = evaluate(equation.flow.means, v, len(v))
            means.append(equation.channel_view(filled, slots.MEAN))
        return float(np.max(abs(means[0] - means[1]) * self._responses * variances**0.5, initial=0))
