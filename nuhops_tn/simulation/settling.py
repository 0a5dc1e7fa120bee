"""The two ways to a steady state: a direct solution, and waiting."""

import math
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy import steady as tuned
from nuhops_tn.accuracy.budget import TIGHTEST_TOL
from nuhops_tn.planning.steady_request import SteadyRequest
from nuhops_tn.propagators.dense.stationary import Degenerate, StationaryState, Unsuited
from nuhops_tn.propagators.methods import HEOM, Dense
from nuhops_tn.results.statistics.layout import Layout, Name
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.results.statistics.tally import Arrays, Tally
from nuhops_tn.simulation.simulation import Run, Simulation, Watch
from nuhops_tn.support.errors import TrajectoryError


class Settled(NamedTuple):
    values: Arrays
    time: float  # roughly how long the state takes to get there
    losses: list[str]
    calmings: int = 0  # how often tol was lowered before a propagation came to rest


class _Shaken(Exception):
    """The state goes nowhere, but the run's own errors may keep it from rest."""


def solved(simulation: Simulation) -> Settled:
    """Deepened until two solutions agree. It raises `Unsuited` or `Degenerate`."""
    tol = wanted = simulation.plan.budget.tol
    earlier: tuple[int, Settled] | None = None
    while True:
        try:
            size, found = _solved_at(simulation if tol == wanted else simulation.at(tol, None))
        except Degenerate as doubt:
            if doubt.is_certain or tol <= tuned.TOL_OF_DEGENERACY:
                raise
            tol *= tuned.DEEPENING
            continue
        if found.losses or tol == TIGHTEST_TOL:
            return found
        if earlier and (size > earlier[0] or tol < tuned.SAME_SIZE_BELIEVED * wanted):
            changes = distances(simulation, earlier[1].values, found.values)
            if max(changes.values()) <= wanted:
                return found
        earlier, tol = (size, found), max(tuned.DEEPENING * tol, TIGHTEST_TOL)


def _solved_at(simulation: Simulation) -> tuple[int, Settled]:
    """The size of the hierarchy, and its solution."""
    if not _is_dense(simulation):
        raise Unsuited

    def at_rest(run: Run) -> Record:
        tables, classical = run.setup.tables_of(run.method), run.propagator.classical
        run.propagator = StationaryState(tables, run.start.state, classical, run.paths)
        run.propagator.settle()
        _require_bounded(simulation, run)
        return simulation.record(run, moves=False)

    try:
        record, run = simulation.follow(0, 0, at_rest)
    except TrajectoryError:  # no depth gave a density matrix; waiting will say why
        raise Unsuited from None
    state = cast(StationaryState, run.propagator)
    values = {name: x[-1] for name, x in _by_time(simulation, record).items()}
    return state.size, Settled(values, state.relaxation_time, list(record.losses))


def waited(simulation: Simulation, watch: Watch, calmings: int) -> Settled:
    """Propagated to rest. Tol is lowered so many times, and again if errors shake the run."""
    while True:
        run, may_repeat = simulation, calmings < tuned.MOST_CALMINGS
        if times := calmings + _is_dense(simulation):
            run = run.at(max(tuned.CALMING**times * run.plan.budget.tol, TIGHTEST_TOL), None)
        with suppress(_Shaken):
            return _waited_at(run.followed(watch, None), may_repeat)._replace(calmings=calmings)
        calmings += 1


def _waited_at(simulation: Simulation, may_repeat: bool) -> Settled:
    """One run goes on, for spans that double, until nothing will change by more than tol."""
    request, found = cast(SteadyRequest, simulation.plan.request), list[Settled]()
    # Uneven, so that no oscillation can hide between them.
    steps = np.arange(tuned.READINGS)
    shares = (steps + 0.3 * np.sin(steps * steps) * (steps < steps[-1])) / steps[-1]

    def until_steady(run: Run) -> Record:
        ends, earlier = request.span * 2.0 ** np.arange(tuned.DOUBLINGS + 1), math.inf
        for end in ends:
            record = simulation.record(run, end * (1 + shares) / 2)
            _require_bounded(simulation, run)
            curves = _by_time(simulation, record)
            if not (moving := _still_moving(simulation, curves)):
                values = {name: x[-1] for name, x in curves.items()}
                found.append(Settled(values, end / 2, list(record.losses)))
                return record
            # A lower tol does not cure what a cap such as max_bond has lost.
            shaking = math.inf if record.losses else _shaking(simulation, moving)
            is_lasting = shaking > tuned.LASTING * earlier or end == ends[-1]
            if may_repeat and shaking <= tuned.MOST_SHAKING * request.tol and is_lasting:
                raise _Shaken
            earlier = shaking
        refinement = run.setup.meter.refinement(record.samples, 0.0)
        if simulation.plan.after_finishing(run.attempt, refinement):
            return record  # faint light is not resolved, so the run is repeated at a tighter tol
        label = _label(request, next(iter(moving)))
        raise ValueError(
            f"no steady state was reached: {label} still changes at t={end:.3g}. "
            "The model oscillates for ever, heats without bound, or relaxes far more slowly than "
            "its baths and c_ops suggest; look at it with nh.solve(..., method=nh.HEOM())"
            + "".join(f". Or lost accuracy keeps it moving: {cause}" for cause in record.losses)
        )

    simulation.follow(0, 0, until_steady)
    return found[-1]


def distances(simulation: Simulation, first: Arrays, second: Arrays) -> dict[Name, float]:
    """The largest difference in each observable, over its size."""
    scales, found = simulation.scales(), {}
    for name, values in second.items():
        size = max(_largest(values), scales.get(name) or tuned.SMALLEST_SIZE)
        found[name] = _largest(first[name] - values) / size
    return found


def _still_moving(simulation: Simulation, curves: Arrays) -> Arrays:
    """The curves not at rest. Changes to come are summed as a geometric series of half spans."""
    tol, middle = simulation.plan.request.tol, tuned.READINGS // 2
    early, late = (
        _changes(simulation, {name: x[half] for name, x in curves.items()})
        for half in (slice(middle), slice(middle, None))
    )
    moving = {}
    for name, change in late.items():
        is_fading = change <= tuned.MOST_DRIFT * tol and change**2 <= tol * (early[name] - change)
        # Revisions of the levels and bonds shake a steady state, but lead nowhere.
        is_jitter = _leads_nowhere(curves[name]) and max(change, early[name]) <= tol
        if not (is_fading or is_jitter or change <= tuned.NEGLIGIBLE * tol):
            moving[name] = curves[name]
    return moving


def _shaking(simulation: Simulation, curves: Arrays) -> float:
    """The largest change in these curves, or infinity if one of them drifts."""
    if not all(map(_leads_nowhere, curves.values())):
        return math.inf
    return max(_changes(simulation, curves).values())


def _changes(simulation: Simulation, curves: Arrays) -> dict[Name, float]:
    """How far each curve strays from its last value."""
    return distances(simulation, curves, {name: x[-1] for name, x in curves.items()})


def _leads_nowhere(curve: np.ndarray) -> bool:
    way = _largest(abs(np.diff(curve, axis=0)).sum(axis=0))
    return way > tuned.DETOUR * _largest(curve[-1] - curve[0])


def _require_bounded(simulation: Simulation, run: Run) -> None:
    for site in simulation.plan.request.model.sites:
        if losses.of_cut_off(site.name) in run.propagator.losses:
            raise ValueError(
                f"no steady state was found: {site!r} fills every Fock state that nh.HEOM holds. "
                "It heats without bound, or is so bright that it needs nh.solve with a TimeAverage"
            )


def _by_time(simulation: Simulation, record: Record) -> Arrays:
    """Each quantity, with time as its first axis."""
    layout = Layout.of(simulation)
    values = Tally.empty(layout, 0, 0).plus(layout.pack(record, 0, 0)).estimates()[0]
    return {
        q.name: np.moveaxis(values[q.name], q.dims.index("time") if "time" in q.dims else 0, 0)
        for q in layout.quantities
    }


def _is_dense(simulation: Simulation) -> bool:
    return isinstance(cast(HEOM, simulation.plan.methods[0]).method, Dense)


def _label(request: SteadyRequest, name: Name) -> str:
    return f"e_ops[{name!r}]" if name in request.names else str(name)


def _largest(values: np.ndarray) -> float:
    return float(np.nan_to_num(abs(values)).max())
