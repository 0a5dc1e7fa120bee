"""Every choice that is made for a request, and what follows each kind of failure.

The choices depend on the request alone, and never on a trajectory's own noise or on timing. So a
seed fixes the result, and no choice can bias the mean.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.budget import TIGHTEST_TOL, Budget
from nuhops_tn.accuracy.stability import DEEPENING, DEEPENINGS
from nuhops_tn.algebra.sites import Emitters, Spin, lossy
from nuhops_tn.equation.closure import closing_depth
from nuhops_tn.equation.fastest_rate import FastestRate
from nuhops_tn.equation.start import Start
from nuhops_tn.observables.recording import Meter
from nuhops_tn.planning.choice import Choice, for_density, methods_in_turn, named_method
from nuhops_tn.planning.request import Request
from nuhops_tn.planning.unravelling import Unravelling
from nuhops_tn.propagators.methods import HEOM, Dense, Gaussian, Method
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.support.errors import Breakdown, FrameOutgrown, Outgrown, Unstable
from nuhops_tn.system.model import is_closed


class Attempt(NamedTuple):
    """How a trajectory is followed."""

    turn: int = 0  # which of the plan's methods
    at_rest: frozenset[Spin] = frozenset()  # the spins whose frames do not move
    refinement: float = 1.0  # the factor on tol
    deepenings: int = 0  # how often an unstable hierarchy has lowered that


@dataclass
class Setup:
    """What the trajectories with one choice of frames and one tolerance share."""

    problem: Problem
    meter: Meter
    tables: dict[Method, Any] = field(default_factory=dict)

    def tables_of(self, method: Method) -> Any:
        if method not in self.tables:
            self.tables[method] = method.tables(self.problem)
        return self.tables[method]

    @cached_property
    def fastest_rates(self) -> dict[Emitters, FastestRate]:
        equation = self.problem.equation
        clumps = [] if equation.is_classical else lossy(equation.sites)  # those whose j jumps
        return {clump: FastestRate(equation, clump) for clump in clumps}


# Follows one fixed trajectory of a plan for at most so long. Returns when its first method gave
# up, or None if it did not.
Trial = Callable[["Plan", float], float | None]


class Plan:
    """`methods` are tried in turn: a trajectory that outgrows one is repeated by the next."""

    def __init__(self, request: Request, trial: Trial) -> None:
        self.request, self.budget = request, request.budget()
        self.expected_warning: str | None = None
        self.unravelling, self.why_unravelling = request.as_given, ""
        if cavities := request.explicit_cavities:
            self.unravelling = request.as_given.with_explicit(cavities)
            self.why_unravelling = "e_ops asks for their own state"
        self._setups: dict[Any, Setup] = {}
        self._needs_phase = request.observables.needs.phase
        try:
            self._choose_methods()
            self.quantities = request.observables.quantities(*self.first_problem())
            self._choose_unravelling(trial)
            self._choose_density_form()
        except Breakdown as error:
            raise ValueError(f"the run is too large: {error}") from None

    @property
    def methods(self) -> list[Method]:
        return [choice.method for choice in self.choices]

    @property
    def has_explicit_modes(self) -> bool:
        return self.unravelling is not self.request.as_given

    @property
    def settings(self) -> dict[str, Any]:
        first = self.methods[0]
        settings = {"tol": self.budget.tol, "method": first.name, "shift": self.request.shift}
        settings |= first.overrides | ({} if self.unravelling.is_sampled else {"sampled": False})
        settings |= {"approximation": first.approximation} if first.approximation else {}
        return settings | ({"unravelling": "explicit cavities"} if self.has_explicit_modes else {})

    def first_problem(self) -> tuple[Start, Problem]:
        """The start and the problem from which the choices are made."""
        start = self.unravelling.starts.draw(0, 0, frozenset())
        return start, self.setup(start).problem

    def setup(self, start: Start, refinement: float = 1.0) -> Setup:
        frames = {spin: frame.moves for spin, frame in start.frames.items()}
        key = refinement, *frames.items()
        if key not in self._setups:
            request, parts = self.request, self.unravelling
            shifted = request.shift != "none" or parts.origins_must_move
            # In a moving frame the phase costs steps, so there it is kept only on demand.
            phase = is_closed(request.model) and (self._needs_phase or not any(frames.values()))
            tol = max(self.budget.tol * refinement, TIGHTEST_TOL)
            equation = parts.equation(shifted, frames, phase, tol)
            meter = Meter(request.observables, equation, request.times)
            budget = replace(self.budget, tol=tol, tightening=max(1.0, self.budget.tol / tol))
            visits = request.shift == "optimal" or request.observables.needs.oscillator_states
            # A state needs every tier, and so may a run that is repeated because it was unstable.
            # The moments also close only if the sites' levels are not capped.
            is_capped = budget.max_dim or budget.fock_states
            is_whole = request.observables.needs.state_for or refinement < 1 or is_capped
            depth = None if is_whole else closing_depth(equation, meter.rows)
            self._setups[key] = Setup(Problem(equation, budget, meter.rows, visits, depth), meter)
        return self._setups[key]

    # What follows when a trajectory does not go as planned. It is repeated with the same noise.

    def may_give_up(self, attempt: Attempt) -> bool:
        """Whether another method is left."""
        return attempt.turn + 1 < len(self.choices)

    def after_failure(self, attempt: Attempt, failure: Breakdown) -> Attempt | None:
        """Hold a spin's frame at rest, deepen, or go to the next method. None if none can help."""
        if isinstance(failure, Unstable):
            if attempt.deepenings == DEEPENINGS or self.budget.fock_states:
                return None
            refinement, count = DEEPENING * attempt.refinement, attempt.deepenings + 1
            return attempt._replace(refinement=refinement, deepenings=count)
        if isinstance(failure, FrameOutgrown):
            return attempt._replace(at_rest=attempt.at_rest | {failure.spin})
        if isinstance(failure, Outgrown) and self.may_give_up(attempt):
            return attempt._replace(turn=attempt.turn + 1)
        return None

    def after_finishing(self, attempt: Attempt, refinement: float) -> Attempt | None:
        """Tighten tol if the observables need that factor on it. None if the trajectory stands."""
        if refinement > attempt.refinement / tuned.REFINEMENT_WORTH_REPEATING:
            return None
        if self.methods[0].approximation:  # faint light is then lost in the vacuum's noise anyway
            return None
        return attempt._replace(refinement=refinement)

    def for_final_state(self, attempt: Attempt, lacks_phase: bool) -> tuple["Plan", Attempt] | None:
        """How to get the state of a finished trajectory, if its own run has none to give."""
        if self.request.observables.cavities:
            raise ValueError(
                "this trajectory is entangled with a cavity whose own state e_ops reads, so it has "
                "no final state; run it without that entry, or make the cavity an nh.Boson"
            )
        if self.has_explicit_modes and len(self.choices) > 1:
            plan = self._changed(self.request.as_given, self.budget)
            plan._choose_methods()
            attempt = Attempt()
        elif lacks_phase and self.methods[-1].gives_states:
            plan = self._changed(self.unravelling, self.budget)
            plan._needs_phase = True
        elif self.methods[attempt.turn].gives_states or not self.may_give_up(attempt):
            return None
        else:
            plan = self
        while not plan.methods[attempt.turn].gives_states and plan.may_give_up(attempt):
            attempt = Attempt(attempt.turn + 1)
        return plan, attempt

    # The same request at other accuracies.

    def at(self, tol: float, max_bond: int | None) -> "Plan":
        """With the methods chosen anew. Unlike the user's cap on the bond, this must not warn."""
        cap = max_bond or self.request.budget().max_bond
        other = self._changed(self.unravelling, replace(self.budget, tol=tol, max_bond=cap))
        other.expected_warning = losses.of_bonds(other.budget) if max_bond else None
        other._choose_methods()
        return other

    def refined(self, tol: float) -> "Plan":
        """The same methods in the same turn, at this tighter tol and with wider overrides."""
        given = self.request.method
        request = self.request.at(tol, given and given.refined())
        other = self._changed(self.unravelling, request.budget())
        other.request = request
        if given:
            other._choose_methods()
        return other

    def _changed(self, unravelling: Unravelling, budget: Budget) -> "Plan":
        other = copy(self)
        other.unravelling, other.budget, other._setups = unravelling, budget, {}
        return other

    # The choices.

    def _choose_methods(self) -> None:
        (start, problem), request = self.first_problem(), self.request
        needs = request.observables.needs
        if isinstance(request.method, HEOM):
            self.choices = for_density(request.method, problem, start.state)
        elif request.method:
            self.choices = named_method(request.method, problem, start.state, needs)
        else:
            self.choices = methods_in_turn(problem, start.state, needs, request.shift)
        self.methods[0].require_room(problem, start.state)

    def _choose_unravelling(self, trial: Trial) -> None:
        """Make narrow cavities explicit if that keeps a trajectory in the Gaussian frame."""
        if not isinstance(self.methods[0], Gaussian):
            return
        as_given, duration = self.unravelling, self.budget.duration
        if not (cavities := as_given.narrow_cavities(self.first_problem()[1])):
            return
        left_at = trial(self._trial_plan(as_given, tuned.NUHOPS_TRIAL_TOL), duration)
        if left_at is None:
            self.why_unravelling = "a trial trajectory stayed in the Gaussian frame"
            return
        explicit = as_given.with_explicit(cavities)
        long_enough = min(duration, tuned.EXPLICIT_TRIAL_LENGTH * left_at) or duration
        self.why_unravelling = f"a trial left the Gaussian frame after a time of {left_at:.3g}"
        if trial(self._trial_plan(explicit, tuned.EXPLICIT_TRIAL_TOL), long_enough) is not None:
            self.why_unravelling += ", and so did one with explicit cavities"
            return
        self.why_unravelling += f", and one with explicit cavities stayed for {long_enough:.3g}"
        self.unravelling, self._setups = explicit, {}
        self._choose_methods()

    def _choose_density_form(self) -> None:
        """Make narrow cavities explicit in a dense hierarchy, unless its levels are fixed."""

        def is_dense(plan: Plan) -> bool:
            return isinstance(first := plan.methods[0], HEOM) and isinstance(first.method, Dense)

        if not is_dense(self) or self.budget.fock_states or self.budget.max_dim:
            return
        if cavities := self.unravelling.narrow_cavities(self.first_problem()[1]):
            other = self._changed(self.unravelling.with_explicit(cavities), self.budget)
            other._choose_methods()
            if is_dense(other):
                self.unravelling, self._setups = other.unravelling, other._setups
                self.why_unravelling = "the hierarchy of their moments could turn unstable"

    def _trial_plan(self, unravelling: Unravelling, tol: float) -> "Plan":
        other = self._changed(unravelling, Budget(tol, self.budget.duration))
        # With a second method in turn, the first gives up where it would otherwise only warn.
        other.choices = [Choice(Gaussian(), "a trial")] * 2
        return other
