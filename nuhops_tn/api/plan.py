"""`plan`, and the planning that every solver begins with."""

from contextlib import closing
from typing import Any

from nuhops_tn.ensemble.options import flag
from nuhops_tn.ensemble.progress import TrajectoryProgress
from nuhops_tn.planning.explanation import Explanation, explain
from nuhops_tn.planning.request import Request
from nuhops_tn.propagators.methods import Method
from nuhops_tn.simulation.simulation import Simulation
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model


@interruptible
def plan(
    model: Model,
    state: Any,
    times: Any,
    *,
    e_ops: Any = None,
    tol: float = 1e-3,
    method: Method | None = None,
    shift: str = "mean-field",
    progress: bool = True,
) -> Explanation:
    """What `solve` would do with these arguments, and why. Print it.

    It checks the input as `solve` does. It follows no trajectory, except for the short trials that
    decide how a narrow cavity is treated. To overrule the choice, name a `method`. It also says
    when `HEOM`, which is never chosen for you, would be much faster.
    """
    simulation = planned(
        model, state, times, e_ops, progress=progress, tol=tol, method=method, shift=shift
    )
    with single_threaded():
        return explain(simulation.plan)


def planned(*arguments: Any, progress: bool = False, **options: Any) -> Simulation:
    """Check the arguments of a `Request`, and plan it. Slow trials show their progress."""
    progress = flag("progress", progress)
    with single_threaded():
        request = Request(*arguments, **options)
        with closing(TrajectoryProgress(progress, request.times, "a trial: ")) as shown:
            return Simulation.of(request, shown.watch)


def require_observables(simulation: Simulation) -> None:
    if not simulation.quantities:
        raise ValueError("e_ops is empty; name at least one observable, as in {'z': spin.z}")
