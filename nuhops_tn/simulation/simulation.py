"""A checked request, ready to run any of its trajectories in any process."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy import losses, work
from nuhops_tn.accuracy.budget import LOOSEST_TOL, TIGHTEST_TOL, Budget
from nuhops_tn.algebra.sites import Emitters, Spin, lossy
from nuhops_tn.baths.baths import Bath
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.flow import fill_variables
from nuhops_tn.equation.pace import Pace
from nuhops_tn.equation.start import Start, classical_start
from nuhops_tn.propagators.base import Diagnostics, LevelPropagator, Propagator
from nuhops_tn.propagators.choice import methods_in_turn
from nuhops_tn.propagators.gaussian.propagator import NO_STATE
from nuhops_tn.propagators.methods import Dense, Gaussian, Method
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.results.fingerprint import Fingerprint, FirstValue
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.signals.paths import stage_seed
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.simulation import description, format_1
from nuhops_tn.simulation.averages import Averages
from nuhops_tn.simulation.combinations import Combination, stacked
from nuhops_tn.simulation.faint_light import refinement_for
from nuhops_tn.simulation.first_values import first_values
from nuhops_tn.simulation.integrals import Integral
from nuhops_tn.simulation.jumps import Jumps, paces_of, require_few_jumps
from nuhops_tn.simulation.observing import Observables
from nuhops_tn.simulation.quadrature import Integrands, Quadrature
from nuhops_tn.simulation.sketching import sketch
from nuhops_tn.simulation.time_loop import FrameOutgrown, visit_times
from nuhops_tn.simulation.unravelling import Unravelling
from nuhops_tn.support.errors import AccuracyWarning, Breakdown, Outgrown, TrajectoryError, warn
from nuhops_tn.support.inputs import increasing_times, real_number
from nuhops_tn.system.model import Model, initial_mixtures, require_hermitian, require_model
from nuhops_tn.system.states import disorder_streams_of, stage_of

SHIFTS = ("mean-field", "optimal", "none")


@dataclass
class Setup:
    """The problem and the propagator's tables, for one choice of frames."""

    problem: Problem
    row_counts: list[int]  # how many of the readout's rows each leaf of e_ops has
    integrands: Integrands | None
    plans: dict[Method, Any] = field(default_factory=dict)

    @cached_property
    def paces(self) -> dict[Emitters, Pace]:
        return paces_of(self.problem.equation)


class Attempt(NamedTuple):
    """How a trajectory is followed."""

    turn: int = 0  # which of the simulation's methods
    at_rest: frozenset[Spin] = frozenset()  # the spins whose frames do not move
    refinement: float = 1.0  # the factor on tol


@dataclass
class Run:
    """One trajectory under way."""

    attempt: Attempt
    setup: Setup
    start: Start
    paths: Realisation
    propagator: Propagator
    jumps: Jumps | None = None

    def variables_at(self, time: float) -> np.ndarray:
        """The equation's variables at the present `time`, with the noises' point values."""
        problem = self.setup.problem
        equation, v = problem.equation, problem.equation.new_variables()
        equation.signal_view(v)[:] = self.paths.all_signals(time)
        equation.feedback_view(v)[:] = self.propagator.means(problem.feedback)
        fill_variables(equation.flow, self.propagator.classical, 0.0, v)
        return v


class Simulation:
    watch: Callable[[Propagator], None] | None = None  # called between steps, to show progress
    _meant_loss: str | None = None

    def __init__(
        self,
        model: Model,
        state: Any,
        times: Any,
        e_ops: Any,
        *,
        tol: float = 1e-3,
        method: Method | None = None,
        shift: str = "mean-field",
        noise: Mapping[Bath, Callable[[float], complex]] | None = None,
    ) -> None:
        require_model(model)
        if isinstance(times, numbers.Real):
            raise TypeError(f"times must begin with the start, as in [0, {times}]; got one number")
        self.model, self.times = model, increasing_times(times, "times")
        require_few_jumps(model.sites, float(np.ptp(self.times)))
        self.tol, self.shift = _checked_tol(tol), _checked_shift(shift)
        if not isinstance(method, Method | None):
            raise TypeError(
                "method must be nh.TDVP(), nh.TEBD(), nh.Dense(), nh.Gaussian() or None, "
                f"got {method!r}"
            )
        self._given_method, self._is_gaussian = method, isinstance(method, Gaussian)
        self._mixtures = initial_mixtures(model, state)
        try:
            self._observables = Observables(e_ops, model, self.times)
            observed, snapshots = self._observables.operators, self._observables.snapshots
            if snapshots and method and not method.has_states:
                name = snapshots[0].quantity.name
                raise ValueError(
                    NO_STATE.format(f"state for e_ops[{name!r}], {snapshots[0].source!r}")
                )
            noise = _checked_noise(noise, model)
            self._unravelling = self._nuhops = Unravelling(
                model, self._mixtures, observed, noise, self.times, self._is_gaussian
            )
            self.sources = self._nuhops.sources
            self.continue_from(state)
            drive_values = self.sources.drive_values()
            if any(product.drives for product in model.H.terms):
                require_hermitian(model.H, drive_values)
            self._budget = self._make_budget(method)
            self._setups: dict[Any, Setup] = {}
            start, problem = self._choose_methods()
            self._observables.try_functions(start, problem)
            self.quantities = self._observables.quantities(drive_values)
            self._choose_unravelling(problem)
        except Breakdown as error:
            raise ValueError(f"the run is too large: {error}") from None
        self.settings = {"tol": self.tol, "method": type(self.method).__name__, "shift": shift}
        self.settings |= self.method.overrides
        if self.has_explicit_modes:
            self.settings["unravelling"] = "explicit cavities"
        self._warn_of_short_fits()

    def continue_from(self, state: Any) -> None:
        """After a `final_state` the noise is new, but each `Disorder` keeps its random stream."""
        self.stage, earlier = stage_of(state), disorder_streams_of(state)
        present = [distribution.identity for distribution in self.sources.disorder]
        new = [identity for identity in present if identity not in earlier]
        first = max(earlier.values(), default=-1) + 1
        self.disorder_streams = earlier | {x: k for k, x in enumerate(new, start=first)}
        if new and earlier.keys() - set(present):
            warn(
                "the state comes from a run with a Disorder that this one lacks, and this one has "
                "a new one, whose values are independent; to keep a value, use the same object",
                UserWarning,
            )

    def _choose_methods(self) -> tuple[Start, Problem]:
        """Returns the start and the problem from which they were chosen."""
        start, method = self._unravelling.starts.draw(0, 0, frozenset()), self._given_method
        problem = self._setup(start, 1.0).problem
        means_only = not self._observables.snapshots and self.shift == "mean-field"
        self.methods = [method] if method else methods_in_turn(problem, start.state, means_only)
        self.method = self.methods[0]
        self.method.require_room(problem, start.state)
        return start, problem

    def _choose_unravelling(self, problem: Problem) -> None:
        """Make narrow cavities explicit if that alone keeps a trajectory in the Gaussian frame.

        Trials with a fixed noise and tol decide, since a choice that depended on a trajectory's own
        noise would bias the mean.
        """
        if self.method.has_states or not (cavities := self._nuhops.narrow_cavities(problem)):
            return
        if not self._stays_gaussian(self._nuhops, tuned.NUHOPS_TRIAL_TOL):
            explicit = self._nuhops.with_explicit(cavities)
            if self._stays_gaussian(explicit, tuned.EXPLICIT_TRIAL_TOL):
                self._unravelling, self._setups = explicit, {}
                self._choose_methods()

    def _stays_gaussian(self, unravelling: Unravelling, tol: float) -> bool:
        trial = copy(self)
        trial.tol, trial._budget = tol, Budget(tol, self._budget.duration)
        trial._unravelling, trial._setups, trial.methods = unravelling, {}, [Gaussian(), Dense()]
        try:
            list(trial._visit(trial._begin(0, 0, Attempt()), np.ptp(self.times, keepdims=True)))
        except (Breakdown, FrameOutgrown):
            return False
        return True

    @property
    def has_explicit_modes(self) -> bool:
        return self._unravelling is not self._nuhops

    def as_nuhops(self) -> "Simulation":
        """The same request, with every cavity a bath."""
        other = copy(self)
        other._unravelling, other._setups = self._nuhops, {}
        other._choose_methods()
        return other

    def at(self, tol: float, max_bond: int | None) -> "Simulation":
        """The same request at another accuracy. The cap is meant, so it is no loss."""
        other = copy(self)
        other.tol, other._setups = tol, {}
        other._budget = replace(self._budget, tol=tol, max_bond=max_bond)
        other._meant_loss = losses.of_bonds(other._budget)
        other._choose_methods()
        other.settings = self.settings | {"tol": tol, "method": type(other.method).__name__}
        return other

    def scales(self) -> dict[str | int, float]:
        states = {q.name: 1.0 for q in self.quantities if q.kind == "state"}
        return states | {x.name: x.scale() for x in self._observables.averages if x.kind == "value"}

    def _make_budget(self, method: Method | None) -> Budget:
        overrides = method.overrides if method else {}
        overrides.pop("backend", None)
        fine = any(e.kind not in ("value", "integral") for e in self._observables.averages)
        orders = (entry.order for entry in self._observables.averages)
        return Budget(
            self.tol,
            float(np.ptp(self.times)) or 1.0,
            highest_cumulant=max(orders, default=0),
            resolve_fluctuations=fine,
            **overrides,
        )

    def _warn_of_short_fits(self) -> None:
        t_max = min((bath.t_max for bath in self.model.baths), default=np.inf)
        if np.ptp(self.times) > t_max * (1 + 1e-6):
            warn(
                f"the run lasts {np.ptp(self.times):g}, but a bath was fitted only up to "
                f"t_max={t_max:g}; fit it again with a larger t_max",
                AccuracyWarning,
            )

    def _setup(self, start: Start, refinement: float) -> Setup:
        frames = {spin: frame.moves for spin, frame in start.frames.items()}
        key = refinement, *frames.items()
        if key not in self._setups:
            shifted = self.shift != "none" or self._is_gaussian
            parts, leaves = self._unravelling, self._observables.leaves
            equation = Equation(parts.model, parts.carrier, parts.sources, shifted, frames)
            rows = [leaf.rows(equation) for leaf in leaves]
            budget = replace(self._budget, tol=max(self.tol * refinement, TIGHTEST_TOL))
            visits = self.shift == "optimal" or self._observables.visits_oscillators
            problem = Problem(equation, budget, [row for group in rows for row in group], visits)
            timed = [
                (x, own) for x, own in zip(leaves, rows, strict=True) if isinstance(x, Integral)
            ]
            integrands = Integrands(timed, equation, self.times) if timed else None
            self._setups[key] = Setup(problem, [len(group) for group in rows], integrands)
        return self._setups[key]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        describe, entries = (
            description.Describer(self.model, self.sources),
            self._observables.entries,
        )
        parts = {
            "model": describe.model(),
            "state": description.state(self._mixtures),
            "e_ops": describe.e_ops(entries, self.quantities),
            "accuracy": description.accuracy(self.tol, self.shift, self._given_method),
        }
        settings = {name: x for name, x in self.settings.items() if name != "unravelling"}
        request = self.model, self._mixtures, self.times, entries, settings, self.sources
        digests = partial(_old_digests, *request)
        sketches = {name: sketch(part) for name, part in parts.items()}
        return Fingerprint(
            sketches,
            (digests(),),
            self._given_method is None,
            partial(digests, refit=True),
            self.first_values if self._mixtures[0].from_mps else None,
        )

    def first_values(self) -> dict[str | int, FirstValue]:
        one, other = (self.record(self._begin(0, i, Attempt()), moves=False) for i in (0, 1))
        return first_values(self._observables.entries, self.quantities, (one, other), self.tol)

    def warm_up(self) -> None:
        """Load the compiled kernels, or compile them, by taking a first step."""
        try:
            run = self._begin(0, 0, Attempt())
            next(self._visit(run, [1e-6 * float(np.ptp(self.times))]))
        except (Breakdown, FrameOutgrown):
            pass  # the trajectories will meet it too, and report it

    def run(self, seed: int, index: int) -> Record:
        return self.follow(seed, index)[0]

    def follow(
        self, seed: int, index: int, record_of: Callable[[Run], Record] | None = None, turn: int = 0
    ) -> tuple[Record, Run]:
        """One trajectory, and its last state, beginning with the method of that `turn`.

        `record_of` takes the place of `record`, for a caller that acts on the state on its way.

        The same noise is followed again if a moving frame turns out not to suit a spin, with that
        frame at rest; if the state outgrows its method, by the next; and if the light is too faint
        to be resolved, with a tighter tolerance.
        """
        attempt = Attempt(turn)
        while True:
            run = None
            try:
                run = self._begin(seed, index, attempt)
                record = (record_of or self.record)(run)
                before_jumps = run.jumps.photons if run.jumps else 0.0
                needed = refinement_for(self._observables.entries, record.samples, before_jumps)
                if needed > attempt.refinement / tuned.REFINEMENT_WORTH_REPEATING:
                    return record, run
                attempt = attempt._replace(refinement=needed)
            except FrameOutgrown as outgrown:
                attempt = attempt._replace(at_rest=attempt.at_rest | {outgrown.spin})
            except Breakdown as error:
                if isinstance(error, Outgrown) and attempt.turn + 1 < len(self.methods):
                    attempt = attempt._replace(turn=attempt.turn + 1)
                    continue
                time = self.times[0] + (run.propagator.t if run else 0)
                raise TrajectoryError(seed, index, float(time), str(error)) from None

    def _begin(self, seed: int, index: int, attempt: Attempt) -> Run:
        given, seed = seed, stage_seed(seed, float(self.times[0]), self.stage)
        method = self.methods[attempt.turn]
        start = self._unravelling.starts.draw(seed, index, attempt.at_rest)
        setup = self._setup(start, attempt.refinement)
        if method not in setup.plans:
            setup.plans[method] = method.plan(setup.problem)
        sources, cells = self._unravelling.sources, setup.problem.budget.cells_per_step
        paths = Realisation(sources, self.disorder_streams, given, seed, index, cells)
        classical = classical_start(setup.problem.equation, start, paths, seed, index)
        propagator = method.begin(setup.plans[method], start.state, classical, paths)
        jumps = None
        if setup.paces:  # `Gaussian` has refused these
            jumps = Jumps(setup.problem, setup.paces, cast(LevelPropagator, propagator), paths)
        return Run(attempt, setup, start, paths, propagator, jumps)

    def _visit(self, run: Run, times: Iterable[float]) -> Iterator[int]:
        equation, may_give_up = run.setup.problem.equation, run.attempt.turn + 1 < len(self.methods)
        return visit_times(
            run.propagator,
            equation,
            run.start.frames,
            times,
            self.shift == "optimal",
            may_give_up,
            self.watch,
            run.jumps,
        )

    def record(self, run: Run, times: np.ndarray | None = None, moves: bool = True) -> Record:
        """Measure at each time, after advancing to it if the state `moves`.

        Other `times` than the output times serve for the means of operators alone.
        """
        propagator, problem = run.propagator, run.setup.problem
        times, snapshots = self.times if times is None else times, self._observables.snapshots
        means, classical, diagnostics = [], [], []
        taken: dict[Any, list[np.ndarray]] = {entry.quantity.name: [] for entry in snapshots}
        quadrature, stops = None, ((times - self.times[0]) * moves).tolist()
        if integrands := run.setup.integrands:
            quadrature = Quadrature(integrands, propagator, run.paths, problem.budget.tol)
        if quadrature and moves:
            outputs = (quadrature.output for _ in self._visit(run, quadrature.stops()))
        else:
            outputs = (number for number in self._visit(run, stops))
        for number in (number for number in outputs if number is not None):
            means.append(propagator.means(problem.readout.products))
            classical.append(propagator.classical.copy())
            diagnostics.append(propagator.diagnostics())
            for wanted in snapshots:
                if number in wanted.outputs:
                    value = wanted.value(number, propagator, problem.equation, run.paths)
                    taken[wanted.quantity.name].append(value)

        signals = run.paths.observed_signals(times)
        rows = problem.readout.evaluate(signals, np.array(classical), np.array(means))
        groups = iter(np.split(rows, np.cumsum(run.setup.row_counts)))
        integrals = iter(quadrature.samples() if quadrature else ())

        def measured(leaf: Averages) -> np.ndarray:
            own = next(groups)
            return next(integrals) if isinstance(leaf, Integral) else own.reshape(*leaf.shape, -1)

        samples = []
        for entry, quantity in zip(self._observables.entries, self.quantities, strict=True):
            if isinstance(entry, Combination):
                sample = stacked(quantity, [measured(part) for part in entry.parts])
            elif isinstance(entry, Averages):
                sample = measured(entry)
            else:
                sample = np.stack(taken[quantity.name], -1 if quantity.kind == "value" else 0)
            if not np.isfinite(sample).all():
                raise Breakdown(f"e_ops[{quantity.name!r}] is not finite; lower tol or dt")
            samples.append(sample.real if quantity.real and quantity.kind == "value" else sample)
        lost = {
            c: float(self.times[0] + t)
            for c, t in propagator.losses.items()
            if c != self._meant_loss
        }
        columns = dict(zip(Diagnostics._fields, np.array(diagnostics, float).T, strict=True))
        columns["method_changes"] = np.full(len(times), float(run.attempt.turn))
        counted = columns.pop("work")[-1] + (run.jumps.work if run.jumps else 0)
        return Record(samples, columns, lost, work.PER_TRAJECTORY + counted)


def _old_digests(model: Model, *request: Any, refit: bool = False) -> dict[str, str]:
    """Format 1 would take `Emitters` for a `Spin`, whatever their rates."""
    digests = format_1.digests(model, *request, refit=refit)  # type: ignore[misc]
    return digests | {"model": digests["model"] + "".join(map(repr, lossy(model.sites)))}


def _checked_tol(tol: Any) -> float:
    tol = real_number(tol, "tol", above=0)
    if not TIGHTEST_TOL <= tol <= LOOSEST_TOL:
        raise ValueError(f"tol must lie between {TIGHTEST_TOL:g} and {LOOSEST_TOL:g}, got {tol:g}")
    return tol


def _checked_shift(shift: Any) -> str:
    if not isinstance(shift, str) or shift not in SHIFTS:
        raise ValueError(f"shift must be one of {SHIFTS}, got {shift!r}")
    return shift


def _checked_noise(noise: Any, model: Model) -> Mapping[Bath, Callable[[float], complex]]:
    if not isinstance(noise, Mapping | None):
        raise TypeError(f"noise must be a dict such as {{bath: z}}, got {type(noise).__name__}")
    for bath, function in (noise or {}).items():
        if bath not in model.baths:
            raise ValueError(f"noise has the key {bath!r}, which is not one of the model's baths")
        if not callable(function):
            raise TypeError(f"each value of noise must be a function z(t), got {function!r}")
    return noise or {}
