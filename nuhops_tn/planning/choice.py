"""Which methods to use, from the model's sizes alone."""

import math
from dataclasses import asdict
from typing import NamedTuple

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy.heom import HOPELESS_ELEMENTS, MOST_DENSE_ELEMENTS
from nuhops_tn.observables.observing import Needs
from nuhops_tn.planning.layouts import layouts
from nuhops_tn.propagators.chain.layout import left_to_sweeps
from nuhops_tn.propagators.costs import DenseCost, density_size
from nuhops_tn.propagators.methods import (
    HEOM,
    TDVP,
    TEBD,
    Dense,
    Gaussian,
    Method,
    OnChain,
    SparseDense,
)
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.sparse import domain as sparse
from nuhops_tn.system.states import MatrixProduct

_SPARSE = "each joint Fock state needs few amplitudes, so the sparse state keeps only those"


class Choice(NamedTuple):
    method: Method
    reason: str


def named_method(
    method: Method, problem: Problem, start: MatrixProduct, needs: Needs
) -> list[Choice]:
    """The user's method, unless it cannot do what the model and the observables need."""
    if reason := refusal(method, problem, start, needs):
        raise ValueError(f"{reason}; leave method out")
    if isinstance(method, Dense) and sparse.suits(problem):
        return [Choice(SparseDense(**asdict(method)), f"you named it; {_SPARSE}")]
    return _as_named(method, problem)


def _as_named(method: Method, problem: Problem) -> list[Choice]:
    if isinstance(method, OnChain):
        return [Choice(method.dressing(x), "you named it") for x in layouts(problem, method)]
    return [Choice(method, "you named it")]


def refusal(method: Method, problem: Problem, start: MatrixProduct, needs: Needs) -> str | None:
    if needs.state_for and not method.gives_states:
        return f"nh.{method.name} has no state for {needs.state_for}"
    if reason := method.obstacle(problem, start):
        return f"method=nh.{method.name}() cannot hold this run, since {reason}"
    return None


def methods_in_turn(
    problem: Problem, start: MatrixProduct, needs: Needs, shift: str
) -> list[Choice]:
    """The one expected to be fastest, and then any to which a trajectory goes that outgrows it."""
    choices = [*_state_vector(problem, start), *_chains(problem)]
    if (
        shift == "mean-field"
        and _looks_gaussian(problem)
        and not refusal(Gaussian(), problem, start, needs)
    ):
        reason = "every site is a long spin or a boson, and starts in a Gaussian state"
        choices.insert(0, Choice(Gaussian(), reason))
    return choices


def for_density(given: HEOM, problem: Problem, start: MatrixProduct) -> list[Choice]:
    """What holds the hierarchy of density operators."""
    choices = _as_named(given.method, problem) if given.method else _holders(problem, start)
    return [Choice(HEOM(method), reason) for method, reason in choices]


def _holders(problem: Problem, start: MatrixProduct) -> list[Choice]:
    size = density_size(problem, start)
    if len(problem.equation.sites) > 1:
        reason = "the hierarchy is expected to be small enough for one vector"
        return [Choice(Dense(), reason)] if size <= MOST_DENSE_ELEMENTS else _chains(problem)
    if size > HOPELESS_ELEMENTS:
        raise ValueError(
            f"nh.HEOM would need roughly {size:.0e} numbers for this model; leave method out, so "
            "that trajectories follow it, or try it anyway with nh.HEOM(nh.Dense())"
        )
    reason = "one site and its oscillators usually fit in one vector"
    return [Choice(Dense(), reason), *_chains(problem)]


def _state_vector(problem: Problem, start: MatrixProduct) -> list[Choice]:
    is_sparse = sparse.suits(problem)
    if not (
        (is_sparse and sparse.beats_a_chain(problem)) or DenseCost(problem).looks_cheaper(start)
    ):
        return []
    if is_sparse:
        return [Choice(SparseDense(), _SPARSE)]
    return [Choice(Dense(), "the whole state is expected to be small enough for one vector")]


def _chains(problem: Problem) -> list[Choice]:
    return [_chain(problem, places) for places in layouts(problem, TDVP())]


def _chain(problem: Problem, dressed_places: tuple[int, ...]) -> Choice:
    """TEBD is faster when no term needs a swap, and its gates are small or never change."""
    tdvp, tebd = TDVP().dressing(dressed_places), TEBD().dressing(dressed_places)
    spaces, terms = left_to_sweeps(problem.equation, tdvp.carried(problem))
    supports = [[slot for slot, _ in term.factors] for term in terms]
    if problem.equation.frames or any(s[-1] - s[0] > 1 for s in supports):
        return Choice(tdvp, "a chain holds a large state, and gates would need swaps or frames")
    dims = [space.dim or math.inf for space in spaces]
    largest = max((dims[s[0]] * dims[s[1]] for s in supports if s[1:]), default=0)
    is_costly = largest > tuned.LARGEST_CHANGING_GATE and len(dims) >= tuned.SHORTEST_SWEPT_CHAIN
    if is_costly and any(term.variables for term in terms):
        return Choice(tdvp, "a chain holds a large state, and large gates would change each step")
    return Choice(tebd, "a chain holds a large state, and only neighbours on it couple")


def _looks_gaussian(problem: Problem) -> bool:
    equation = problem.equation
    large = [site for site in equation.sites if site.has_letters]
    is_small = len(large) == 1 and len(equation.oscillators) <= 1
    shortest = tuned.GAUSSIAN_LONE_SPIN if is_small else tuned.GAUSSIAN_SPIN
    return all(site.spin_length >= shortest for site in large if site.spin_length)
