"""Whether a method that the plan may not choose by itself would be much faster."""

import math
import warnings

from nuhops_tn.accuracy import heom as tuned
from nuhops_tn.accuracy.factors import NARROW_CAVITY
from nuhops_tn.accuracy.semiclassical import FEWEST_ATOMS
from nuhops_tn.algebra.sites import lossy
from nuhops_tn.planning.plan import Attempt, Plan
from nuhops_tn.propagators.costs import density_size
from nuhops_tn.propagators.methods import HEOM, Dense, Gaussian, Semiclassical
from nuhops_tn.system.model import is_closed


def reason_for_heom(plan: Plan) -> str | None:
    """From sizes alone. None if there is no clear gain, or if HEOM would refuse the request."""
    request, (start, problem) = plan.request, plan.first_problem()
    model, first = request.model, plan.methods[0]
    if isinstance(first, HEOM | Gaussian) or is_closed(model) or request.sources.disorder:
        return None
    dims = [len(window.levels) for window in problem.windows(start.state)]
    sites = plan.unravelling.model.sites  # with any cavities that have become sites
    largest = max(site.dim or dim for site, dim in zip(sites, dims, strict=True))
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


def reason_for_trajectories(plan: Plan) -> str | None:
    """What is known to make a hierarchy of density operators deep, if anything."""
    problem = plan.first_problem()[1]
    equation = problem.equation
    if not equation.oscillators or problem.closing_depth is not None:
        return None
    if problem.resonant_quanta().max() > tuned.NARROW_CAVITY:
        return "a bath is cold, and narrow or strongly coupled"
    coupled = (site for bath in equation.sources.baths for site in bath.L.sites)
    if any(site.is_harmonic for site in coupled):
        return "a bath acts on a boson, and the model is nonlinear or its whole state is read"
    return None


def has_only_large_clumps(plan: Plan) -> bool:
    """Whether the plan is exact, and its spins are all large enough for `Semiclassical`."""
    lengths = [site.spin_length for site in plan.request.model.sites if site.spin_length]
    return not plan.methods[0].approximation and 2 * min(lengths, default=0) >= FEWEST_ATOMS


def reason_for_semiclassical(plan: Plan, attempt: Attempt) -> str | None:
    """What makes such clumps slow. None if nothing is known to, or if the method would refuse."""
    request, reasons = plan.request, []
    if not has_only_large_clumps(plan):
        return None
    is_many = sum(bool(site.spin_length) for site in request.model.sites) > 1
    if is_many and lossy(request.model.sites):
        reasons.append("clumps whose atoms decay one by one have no Gaussian frame")
    elif lossy(request.model.sites):
        reasons.append("each atom's jumps are followed one by one")
    rates = [W for bath in request.sources.baths for W in request.sources.rates(bath)]
    if any(abs(W.imag) > NARROW_CAVITY * W.real for W in rates):
        reasons.append(
            "a mode's loss is far below its frequency, so the steps must follow that frequency, "
            "and a trajectory may spread beyond every Gaussian frame"
        )
    if attempt.turn and isinstance(plan.methods[0], Gaussian):
        reasons.append("a trajectory has left the Gaussian frame")
    try:
        request.by(Semiclassical())
    except ValueError:
        return None
    return "; ".join(reasons) or None
