"""Whether `HEOM` would be much faster than the trajectories that a plan is to follow."""

import math
import warnings

from nuhops_tn.accuracy import heom as tuned
from nuhops_tn.planning.plan import Plan
from nuhops_tn.propagators.costs import density_size
from nuhops_tn.propagators.methods import HEOM, Dense, Gaussian
from nuhops_tn.system.model import is_closed


def reason_for_heom(plan: Plan) -> str | None:
    """From sizes alone. None if there is no clear gain, or if HEOM would refuse the request."""
    request, (start, problem) = plan.request, plan.first_problem()
    model, first = request.model, plan.methods[0]
    if isinstance(first, HEOM | Gaussian) or is_closed(model) or request.sources.disorder:
        return None
    dims = [len(window.levels) for window in problem.windows(start.state)]
    largest = max(site.dim or dim for site, dim in zip(model.sites, dims, strict=True))
    if largest > tuned.MOST_ADVISED_LEVELS:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they belong to a run that nobody has asked for
            other = Plan(request.by(HEOM()), lambda plan, duration: None)
    except ValueError:
        return None
    (start, problem), chosen = other.first_problem(), other.methods[0]
    if isinstance(chosen, HEOM) and isinstance(chosen.method, Dense):
        is_small = (
            density_size(problem, start.state, few_at_once=True) <= tuned.MOST_ADVISED_ELEMENTS
            and len(problem.equation.oscillators) <= tuned.MOST_ADVISED_OSCILLATORS
            and math.prod(dims) <= tuned.MOST_ADVISED_LEVELS
        )
        return "the whole ensemble is expected to fit in one vector" if is_small else None
    channels = [bath.L for bath in model.baths] + list(model.c_ops)
    is_local = all(len(operator.sites) <= 1 for operator in channels)
    if is_local and len(dims) > 1 and largest <= tuned.LARGEST_ADVISED_CHAIN_SITE:
        return "on a chain with local damping, the ensemble's bonds usually stay small"
    return None
