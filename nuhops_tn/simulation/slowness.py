"""Tell the user when a run is hopeless, and another method is not. It changes nothing of it."""

import time
from collections.abc import Callable

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy.heom import DEEP_HIERARCHY
from nuhops_tn.planning.advice import reason_for_semiclassical, reason_for_trajectories
from nuhops_tn.planning.plan import Attempt, Plan
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.support.errors import warn


class SlownessWatch:
    """To be called between the steps of one attempt. It calls `then` too."""

    def __init__(
        self, plan: Plan, attempt: Attempt, then: Callable[[Propagator], None] | None
    ) -> None:
        self._plan, self._attempt, self._then = plan, attempt, then
        self._seconds, self._t, self._slow_stretches = time.monotonic(), 0.0, 0

    def __call__(self, propagator: Propagator) -> None:
        if self._then:
            self._then(propagator)
        if (spent := time.monotonic() - self._seconds) < tuned.STRETCH_SECONDS:
            return
        done, left = propagator.t - self._t, self._plan.budget.duration - propagator.t
        self._seconds, self._t = self._seconds + spent, propagator.t
        of_density = self._plan.budget.of_density
        if not of_density or propagator.diagnostics().oscillator_dim >= DEEP_HIERARCHY:
            self._slow_stretches += spent * left > tuned.HOPELESS_SECONDS * done
        if self._slow_stretches < tuned.SLOW_STRETCHES:
            return
        self._seconds = float("inf")  # say it once
        if of_density and (reason := reason_for_trajectories(self._plan)):
            warn(
                f"at its present pace, nh.HEOM needs over {tuned.HOPELESS_SECONDS / 60:g} minutes "
                f"more, and its hierarchy may grow without end: {reason}. The run goes on, but "
                "trajectories usually need far fewer Fock states; leave method out",
                RuntimeWarning,
            )
        elif reason := reason_for_semiclassical(self._plan, self._attempt):
            warn(
                f"at its present pace, one trajectory needs over {tuned.HOPELESS_SECONDS / 60:g} "
                f"minutes more, and may need hours: {reason}. The run goes on, but for clumps "
                "this large method=nh.Semiclassical() is far faster. It is an approximation, "
                "which you can check against the exact methods on a smaller model",
                RuntimeWarning,
            )
