"""The Python side of the Runge–Kutta loop in `runs.py`: one trajectory's clock and noise."""

from collections.abc import Callable
from typing import Any, Protocol

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.runge_kutta_steps import (
    ERROR,
    STEP,
    STEPS,
    TIME,
    UNTIL_REVIEW,
    StepLimits,
    expect_change,
    new_clock,
)
from nuhops_tn.accuracy.steps import stall
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.runs import NEEDS_NOISE, STALLED, Run
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.jit import specialised
from nuhops_tn.support.tables import Tables


class SharedTables(Protocol):
    """What all trajectories of one method share."""

    problem: Problem
    tables: Tables


class Stepper:
    """Moves a propagator's state and its `classical` variables, and adds to its `losses`.

    `stall_error` gives what to raise when no step is short enough.
    """

    def __init__(
        self,
        plan: SharedTables,
        paths: Realisation,
        limits: StepLimits,
        stall_error: Callable[[Budget], Exception] = stall,
    ) -> None:
        self._plan, self._paths, self._stall_error = plan, paths, stall_error
        self._clock = new_clock(plan.problem.budget)
        self._unresolved = noise = plan.problem.new_unresolved_noise()
        sources, is_faint = plan.problem.equation.sources, plan.problem.budget.tightening > 1
        is_driven = len(sources.functions) > len(sources.disorder)
        self._limits = limits._replace(
            first_eased=noise.first_white,
            ease=noise.ease,
            rehearses_all=is_faint and bool(sources.c_ops or (is_driven and sources.random)),
        )
        self._panel, self._error_rate = -1, limits.error_rate
        self.variables = plan.problem.equation.new_variables()

    @property
    def t(self) -> float:
        return float(self._clock[TIME])

    @property
    def steps(self) -> float:
        """How many have been taken."""
        return self._clock[STEPS]

    def advance(
        self,
        propagator: Propagator,
        loop: Callable[..., int],
        state: tuple[Any, ...],
        stop: float,
        panel: int,
        most_steps: int,
    ) -> tuple[int, float]:
        """Call the compiled `loop(run, *state)`, and give its outcome and the number of steps.

        The outcomes that are left to the propagator are NEEDS_REVIEW and OVERFLOWED.
        """
        equation, budget = self._plan.problem.equation, self._plan.problem.budget
        paths, clock = self._paths, self._clock
        if panel != self._panel:
            self._enter(panel, propagator)
        run = Run(
            equation.flow,
            equation.rates,
            paths.table,
            self._limits,
            paths.cells,
            self._unresolved.sensitivity,
            propagator.classical,
            self.variables,
            clock,
            stop,
            panel,
            most_steps,
        )
        compiled = self._plan.tables.get("loop", lambda: specialised(loop, (run, *state)))
        before, outcome = clock[STEPS], compiled(run, *state)
        if outcome == NEEDS_NOISE:
            paths.cover(self.t, float(clock[STEP]))
        elif outcome == STALLED:
            raise self._stall_error(budget)
        if budget.fixed_step_is_too_long(clock[ERROR]):
            propagator.losses.setdefault(losses.of_step(budget), self.t)
        return outcome, clock[STEPS] - before

    def _enter(self, panel: int, propagator: Propagator) -> None:
        """Near a singularity, each panel has its own scale of time and of errors."""
        problem, previous, self._panel = self._plan.problem, self._panel, panel
        sources = problem.equation.sources
        if sources.is_singular(previous, panel):
            allowance = float(sources.allowances[panel])
            self._limits = self._limits._replace(error_rate=self._error_rate * allowance)
            self._unresolved.read(problem.variances_on(panel, propagator, self.variables), True)
            if not self._limits.is_fixed:
                expect_change(self._clock, sources.width(panel))

    def review_after(self, steps: int) -> None:
        """End a run with NEEDS_REVIEW after so many more steps, at the latest."""
        self._clock[UNTIL_REVIEW] = steps

    def read_variances(self, propagator: Propagator) -> None:
        """Measure each Var(L), which says how much the noise that a step leaves out matters."""
        if len(self._unresolved.sensitivity):
            problem = self._plan.problem
            self._unresolved.read(problem.variances(propagator, self.variables, self._panel))
