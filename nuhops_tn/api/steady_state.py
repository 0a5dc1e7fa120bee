"""`steady_state`."""

from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from nuhops_tn.accuracy import steady as tuned
from nuhops_tn.ensemble.options import flag
from nuhops_tn.ensemble.progress import TrajectoryProgress
from nuhops_tn.planning.steady_request import SteadyRequest, fully_mixed_start, generic_start
from nuhops_tn.propagators.dense.stationary import Degenerate, Unsuited
from nuhops_tn.propagators.methods import HEOM
from nuhops_tn.results.statistics.tally import Arrays
from nuhops_tn.simulation.settling import Settled, distances, solved, waited
from nuhops_tn.simulation.simulation import Simulation
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model, require_model

_SEVERAL = (
    "the model has more than one steady state, or none if it oscillates for ever; "
    "give start, to get the one that is reached from it"
)


@dataclass(frozen=True)
class SteadyState:
    """What `steady_state` returns.

    Attributes
    ----------
    expect
        Each observable's steady value, by name and with no time axis. For a `Heat` it is the
        current into that bath.
    found_by
        "direct solution" or "propagation".
    """

    expect: Arrays
    found_by: str


@interruptible
def steady_state(
    model: Model,
    start: Any = None,
    *,
    e_ops: Any,
    tol: float = 1e-3,
    method: HEOM | None = None,
    progress: bool = True,
) -> SteadyState:
    """The limit of <O>(t) for t → ∞, from the hierarchy of density operators.

    A small hierarchy is solved for dR/dt = 0, and deepened until its values stay within `tol`. A
    large one is propagated until they do. A `ValueError` says when there is no steady state.

    Parameters
    ----------
    model
        The system and its baths, with no function of time and no `Disorder`.
    start
        A state as for `solve`, from which the steady state is reached. Without it there must be
        only one, which on a chain takes a second run to check.
    e_ops
        What `solve` takes with `HEOM`. A `Heat` gives the steady current into its bath, and the
        `at` of a `Wigner` or `SpinQ` is ignored.
    tol
        The error aimed at in an observable, relative to its scale.
    method
        Such as `HEOM(TEBD(max_bond=32))`, to say what holds the hierarchy.
    progress
        Whether a long propagation shows the time that it has reached.
    """
    require_model(model)
    progress = flag("progress", progress)
    if not isinstance(method, HEOM | None):
        raise TypeError(f"method must be None or an nh.HEOM, as nh.HEOM(nh.TEBD()); got {method!r}")

    def planned(state: Any) -> Simulation:
        return Simulation.of(SteadyRequest(model, state, e_ops, tol, method or HEOM()))

    with single_threaded():
        simulation = planned(generic_start(model) if start is None else start)
        found, found_by = _direct(simulation, start is not None), "direct solution"
        if found is None:
            found, found_by = _shown_waiting(simulation, progress), "propagation"
            if start is None:
                found = _confirmed(found, simulation, planned(fully_mixed_start(model)), progress)
    names = [quantity.name for quantity in simulation.quantities[: len(e_ops)]]
    result = SteadyState({name: found.values[name] for name in names}, found_by)
    for cause in found.losses:
        warn(f"the steady state lost accuracy: {cause}", AccuracyWarning, result)
    if found.time > (t_max := min((bath.t_max for bath in model.baths), default=found.time)):
        message = (
            f"the state relaxes over a time of about {found.time:.2g}, but a bath was fitted only "
            f"up to t_max={t_max:g}; fit it again with a larger t_max"
        )
        warn(message, AccuracyWarning, result)
    return result


def _direct(simulation: Simulation, has_start: bool) -> Settled | None:
    """None if the state must be propagated, as to find which of several a start leads to."""
    try:
        with suppress(Unsuited):
            return solved(simulation)
    except Degenerate:
        if not has_start:
            raise ValueError(_SEVERAL) from None
    return None


def _confirmed(found: Settled, first: Simulation, second: Simulation, progress: bool) -> Settled:
    """What the `first` has found, if the `second` start leads there too."""
    other = _shown_waiting(second, progress, found.calmings)
    is_finer = other.calmings > found.calmings
    apart = max(distances(first, other.values, found.values).values())
    if apart <= min(tuned.APART * first.plan.request.tol, tuned.ALWAYS_APART):
        return other if is_finer else found
    if is_finer:  # the difference may be the coarser run's error
        return _confirmed(other, second, first, progress)
    raise ValueError(_SEVERAL)


def _shown_waiting(simulation: Simulation, progress: bool, calmings: int = 0) -> Settled:
    with closing(TrajectoryProgress(progress, simulation.times, "until steady: ")) as shown:
        return waited(simulation, shown.watch, calmings)
