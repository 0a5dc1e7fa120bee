"""A plan, run: any of its trajectories, in any process."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import cast

import numpy as np

from nuhops_tn.accuracy import work
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.flow import fill_variables
from nuhops_tn.equation.start import Start, classical_start
from nuhops_tn.observables.tape import Tape
from nuhops_tn.planning.advice import has_only_large_clumps
from nuhops_tn.planning.plan import Attempt, Plan, Setup
from nuhops_tn.planning.request import Request
from nuhops_tn.propagators.base import Diagnostics, LevelPropagator, Propagator
from nuhops_tn.propagators.methods import Method, Semiclassical
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.prior import Prior
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.signals.paths import stage_seed
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.simulation.fingerprinting import fingerprint_of
from nuhops_tn.simulation.foresight import prior_of
from nuhops_tn.simulation.jumps import Jumps, require_few_jumps
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.simulation.slowness import SlownessWatch
from nuhops_tn.simulation.stability import Guard
from nuhops_tn.simulation.time_loop import visit_times
from nuhops_tn.support.errors import Breakdown, TrajectoryError

Watch = Callable[[Propagator], None]  # called between steps, to show progress


@dataclass
class Run:
    """One trajectory under way."""

    attempt: Attempt
    method: Method
    setup: Setup
    start: Start
    paths: Realisation
    propagator: Propagator
    jumps: Jumps | None = None
    guard: Guard | None = None
    tape: Tape = field(default_factory=Tape)

    def variables_at(self, time: float) -> np.ndarray:
        """The equation's variables at the present `time`, with the noises' point values."""
        problem = self.setup.problem
        equation, v = problem.equation, problem.equation.new_variables()
        equation.signal_view(v)[:] = self.paths.all_signals(time)
        equation.feedback_view(v)[:] = self.propagator.means(problem.feedback)
        fill_variables(equation.flow, self.propagator.classical, 0.0, v)
        return v


class Simulation:
    def __init__(
        self, plan: Plan, watch: Watch | None = None, midway: Midway | None = None
    ) -> None:
        self.plan, self.watch, self.midway = plan, watch, midway
        self.times, self.quantities = plan.request.times, plan.quantities
        self.settings = plan.settings

    @classmethod
    def of(cls, request: Request, watch_trials: Watch | None = None) -> "Simulation":
        if not isinstance(request.method, Semiclassical):
            require_few_jumps(request.model.sites, request.duration)
        return cls(Plan(request, partial(_trial, watch=watch_trials)))

    def at(self, tol: float, max_bond: int | None) -> "Simulation":
        return Simulation(self.plan.at(tol, max_bond))

    def followed(self, watch: Watch, midway: Midway | None) -> "Simulation":
        """The same, for this process alone."""
        return Simulation(self.plan, watch, midway)

    def scales(self) -> dict[str | int, float]:
        return self.plan.request.observables.scales()

    def prior(self) -> Prior:
        return prior_of(self.plan)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint_of(self.plan)

    def warm_up(self) -> None:
        """Load the compiled kernels, or compile them, by taking a first step."""
        _trial(self.plan, 1e-6 * self.plan.request.duration)  # the trajectories report any failure

    def run(self, seed: int, index: int) -> Record:
        return self.follow(seed, index, None, None, self.midway)[0]

    def follow(
        self,
        seed: int,
        index: int,
        record_of: Callable[[Run], Record] | None = None,
        attempt: Attempt | None = None,
        midway: Midway | None = None,
    ) -> tuple[Record, Run]:
        """One trajectory, and its last state. It is repeated for as long as the plan says.

        `record_of` takes the place of `record`, for a caller that acts on the state on its way.
        """
        if midway:
            attempt = midway.first_attempt(index, self.plan.budget.tol)
        attempt = attempt or Attempt()
        while True:
            run = None
            try:
                run = self._begin(seed, index, attempt)
                if midway:
                    run.tape = Tape(keeps=True)
                    midway.join(run)
                record = (record_of or self.record)(run)
            except Breakdown as failure:
                if (attempt := self.plan.after_failure(attempt, failure)) is None:
                    time = self.times[0] + (run.propagator.t if run else 0)
                    raise TrajectoryError(seed, index, float(time), str(failure)) from None
                continue
            photons = run.jumps.photons if run.jumps else 0.0
            refinement = run.setup.meter.refinement(record.samples, photons)
            if (attempt := self.plan.after_finishing(attempt, refinement)) is None:
                return record, run

    def _begin(self, seed: int, index: int, attempt: Attempt) -> Run:
        plan, request = self.plan, self.plan.request
        given, seed = seed, stage_seed(seed, float(self.times[0]), request.stage)
        method = plan.methods[attempt.turn]
        start = plan.unravelling.starts.draw(seed, index, attempt.at_rest)
        setup = plan.setup(start, attempt.refinement)
        sources, cells = plan.unravelling.sources, setup.problem.budget.cells_per_step
        paths = Realisation(sources, request.disorder_streams, given, seed, index, cells)
        classical = classical_start(setup.problem.equation, start, paths, seed, index)
        propagator = method.begin(setup.tables_of(method), start.state, classical, paths)
        jumps = None
        if rates := setup.fastest_rates:  # a method that cannot follow jumps has refused them
            jumps = Jumps(setup.problem, rates, cast(LevelPropagator, propagator), paths)
        guard = None
        if isinstance(equation := setup.problem.equation, DensityEquation):
            only_bounded = method.holds_moments_only(setup.problem)
            guard = Guard(equation, plan.budget.tol, plan.budget.duration, only_bounded)
        return Run(attempt, method, setup, start, paths, propagator, jumps, guard)

    def _between_steps(self, run: Run, propagator: Propagator) -> None:
        if run.guard:
            run.guard.watch(propagator)
        if self.midway:
            self.midway.watch(run)
        if self.watch:
            self.watch(propagator)

    def _visit(self, run: Run, times: Iterable[float]) -> Iterator[int]:
        watch: Watch | None = partial(self._between_steps, run) if run.guard else self.watch
        if run.guard or has_only_large_clumps(self.plan):
            watch = SlownessWatch(self.plan, run.attempt, watch)
        return visit_times(
            run.propagator,
            run.setup.problem.equation,
            run.start.frames,
            (0.0 if run.tape.is_replaying else t for t in times),
            self.plan.request.shift == "optimal",
            self.plan.may_give_up(run.attempt),
            watch,
            run.jumps,
        )

    def record(self, run: Run, times: np.ndarray | None = None, moves: bool = True) -> Record:
        """Measure at each time, after advancing to it if the state `moves`.

        Other `times` than the output times serve for the means of operators alone.
        """
        times, setup = self.times if times is None else times, run.setup
        visit = partial(self._visit, run)
        samples, diagnostics = setup.meter.read(
            self.quantities, setup.problem, run.propagator, run.paths, visit, times, moves, run.tape
        )
        if run.guard and not run.tape.is_replaying:
            run.guard.check(run.propagator)
        lost = {
            cause: float(self.times[0] + t)
            for cause, t in run.tape.with_earlier(run.propagator.losses).items()
            if cause != self.plan.expected_warning
        }
        columns = dict(zip(Diagnostics._fields, np.array(diagnostics, float).T, strict=True))
        columns["method_changes"] = np.full(len(times), float(run.attempt.turn))
        counted = columns.pop("work")[-1] + (run.jumps.work if run.jumps else 0)
        due = run.jumps.expected(times - self.times[0]) if run.jumps else None
        counted += work.PER_TRAJECTORY
        excess = columns.pop("excess_tol")[-1]
        if setup.problem.equation.of_density:
            columns |= _resolution(setup.problem, columns["site_dim"])
        else:
            del columns["tiers"], columns["summed_bonds"]
        return Record(
            samples, columns, lost, counted, None, run.method.name, due, excess_tol=excess
        )


def _resolution(problem: Problem, site_dim: np.ndarray) -> dict[str, np.ndarray]:
    """What else limits a hierarchy of density operators, for `accuracy/refinement.py`."""
    equation, ones = problem.equation, np.ones(len(site_dim))
    fits = [oscillator.bath._asked for oscillator in equation.oscillators]
    fitted = sum(fit is not None and fit.tol < problem.budget.tol for fit in fits)
    is_whole = site_dim == max(site.dim or 0 for site in equation.sites)
    return {
        "tol": problem.budget.tol * ones,
        "adapted_levels": site_dim * ~is_whole,
        "fitted_oscillators": fitted * ones,
    }


def _trial(plan: Plan, duration: float, watch: Watch | None = None) -> float | None:
    """When the plan's first method gives up on a fixed trajectory, if it does within `duration`."""
    simulation, run = Simulation(plan, watch), None
    try:
        run = simulation._begin(0, 0, Attempt())
        next(simulation._visit(run, [duration]))
    except Breakdown:
        return run.propagator.t if run else 0.0
    return None
