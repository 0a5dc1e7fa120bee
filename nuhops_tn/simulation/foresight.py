"""What a request tells of its samples before any is drawn."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np

from nuhops_tn.accuracy import rare_events as tuned
from nuhops_tn.algebra.disorder import Distribution, distributions_in
from nuhops_tn.algebra.operators import Operator, Product
from nuhops_tn.algebra.ranges import Range, range_of
from nuhops_tn.algebra.sites import Space, lossy
from nuhops_tn.equation.explicit_modes import explicit_modes
from nuhops_tn.observables.base import Observable
from nuhops_tn.observables.derived import Derived
from nuhops_tn.observables.integrals import Heat
from nuhops_tn.observables.means import Mean
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.observables.reduced_state import ReducedState
from nuhops_tn.planning.plan import Plan
from nuhops_tn.propagators.methods import HEOM, Semiclassical
from nuhops_tn.results.statistics.prior import Limits, Prior
from nuhops_tn.simulation.jumps import CHANNELS
from nuhops_tn.system.states import MatrixProduct

# Beyond so many terms, bounding them or commuting them would be a noticeable part of a run.
_MOST_BOUNDED, _MOST_COMMUTED = 2000, 2000


def prior_of(plan: Plan) -> Prior:
    request, tops = plan.request, _highest_levels(plan)
    model, uneven = request.model, _uneven(plan.unravelling.sources.disorder)
    acts = any(d in uneven for A in model.operators.values() for d in distributions_in(A))
    components = np.concatenate([mixture.events for mixture in plan.unravelling.mixtures])
    sizes = [min(1, tuned.ATOMS_MOVED / clump.N) for clump in lossy(model.sites)]
    if isinstance(request.method, HEOM | Semiclassical):  # it draws neither starts nor jumps
        components, sizes = np.zeros(0), []
    pure = _pure_at_start(plan)
    laws = _Conservation(plan) if acts or len(components) or sizes else None
    limits = {}
    for entry, quantity in zip(request.observables.entries, plan.quantities, strict=True):
        is_conserved = laws is not None and laws.hold_for(entry)
        first = 1 if acts and not is_conserved else None
        if any(d in uneven for A in entry.observed for d in distributions_in(A)):
            first = 0
        sites = [site for A in entry.observed for site in A.sites] or getattr(entry, "sites", [])
        own = _limits(entry, quantity, tops)
        if isinstance(request.method, Semiclassical):  # a symbol may leave its operator's range
            own = own._replace(low=own.low - np.inf, high=own.high + np.inf)
        limits[quantity.name] = own._replace(
            disordered_from=first,
            starts_pure=bool(sites) and pure.issuperset(sites),
            is_conserved=is_conserved,
        )
    return Prior(limits, components, np.repeat(np.array(sizes, float), CHANNELS))


def _pure_at_start(plan: Plan) -> set[Space]:
    """The sites and cavity modes whose first state is not drawn from a mixture."""
    sites, mixtures = plan.unravelling.model.sites, plan.unravelling.mixtures
    own = len(plan.request.mixtures)  # one for each site, or one for all; then those of cavities
    pairs = [
        *zip(sites, mixtures[:own], strict=False),
        *zip(explicit_modes(sites), mixtures[own:], strict=True),
    ]
    pure = {site for site, mixture in pairs if len(mixture.members) == 1 and not mixture.thermal}
    return pure | {cavity.mode for cavity in plan.unravelling.sources.cavities}


def _limits(entry: Observable, quantity: Quantity, tops: dict[Space, float]) -> Limits:
    if isinstance(entry, ReducedState):
        rows = entry.shape[0]
        diagonal = np.eye(rows) if rows**2 <= _MOST_BOUNDED else np.array(0.0)
        return Limits((diagonal - 1) / 2, np.array(1.0), np.array(1.0))
    if not 0 < sum(len(A.terms) for A in entry.observed) <= _MOST_BOUNDED:
        return Limits.unbounded(entry.scale() or 1.0)
    if isinstance(entry, Derived):
        rows_of = [_ranges(part, False, tops)[0] for part in entry.parts]
        rows_of += [_ranges(part, True, tops)[0] for part in compress(entry.parts, quantity.labels)]
        low, high, reach = np.transpose(rows_of)[..., None]
        return Limits(low, high, reach, of_means=True)
    ranges = np.array(_ranges(entry, not quantity.real, tops))
    if not isinstance(entry, Mean) or _is_heat(entry):
        return Limits.unbounded(ranges[:, 2].max())
    low, high, reach = ranges.T.reshape(3, *quantity.shape[:-1], 1)
    return Limits(low, high, reach)


def _is_heat(entry: Observable) -> bool:
    return isinstance(entry, Heat) or getattr(entry, "_heat", None) is not None


def _ranges(entry: Observable, is_complex: bool, tops: dict[Space, float]) -> list[Range]:
    """For each operator. If `is_complex`, they hold for its imaginary part too."""
    found = []
    for A in entry.observed:
        parts = [range_of(X, tops) for X in ([A, -1j * A] if is_complex else [A])]
        lows, highs, reaches = zip(*parts, strict=True)
        found.append(Range(min(lows), max(highs), max(reaches)))
    return [Range(-np.inf, np.inf, x.reach) for x in found] if _is_heat(entry) else found


def _highest_levels(plan: Plan) -> dict[Space, float]:
    """The largest mean level with which each boson may start."""
    sites, tops = plan.request.model.sites, dict[Space, float]()
    if all(site.dim for site in sites):
        return tops
    for first, mixture in enumerate(plan.request.mixtures):
        for k in np.flatnonzero(mixture.probabilities >= tuned.NEGLIGIBLE_COMPONENT):
            member = mixture.members[k]
            if mixture.thermal:
                means = [levels[-1] for levels in member.levels]
            elif isinstance(member, MatrixProduct):
                means = [*map(np.dot, member.levels, member.populations())]
            else:
                means = [member.levels @ abs(member.amplitudes) ** 2]
            for site, mean in zip(sites[first : first + len(means)], means, strict=True):
                tops[site] = max(tops.get(site, 0.0), float(mean))
    return tops


def _uneven(distributions: Sequence[Distribution]) -> set[Distribution]:
    """Those whose trial draws repeat a value or have an outlier, and so may hide a rare one.

    The others scatter smoothly as noise does, and the samples' skew tells of their tails.
    """
    kinds = {d.trials.tobytes(): d for d in distributions}
    generator, found = np.random.default_rng(1), set()
    for key, distribution in kinds.items():
        try:
            more = [distribution.value(generator) for _ in range(tuned.TRIAL_DRAWS // len(kinds))]
        except Exception:  # a rare value indeed: the trajectory that draws it reports it
            found.add(key)
            continue
        values = np.concatenate([distribution.trials, more])
        distances = abs(values - complex(np.median(values.real), np.median(values.imag)))
        repeats = len(np.unique(values)) < len(values)
        if repeats or distances.max() > tuned.OUTLIER * np.median(distances):
            found.add(key)
    return {d for d in distributions if d.trials.tobytes() in found}


class _Conservation:
    """Finds the observables whose operators commute with all that acts."""

    def __init__(self, plan: Plan) -> None:
        model, self._values = plan.request.model, plan.unravelling.sources.drive_values()
        self._acting = [model.H, *(bath.L for bath in model.baths), *model.c_ops]
        self._terms_on: dict[Space, list[tuple[int, Product]]] = defaultdict(list)
        for number, X in enumerate(self._acting):
            for product in X.terms:
                for site, _ in product.factors:
                    self._terms_on[site].append((number, product))

    def hold_for(self, entry: Observable) -> bool:
        products = [product for A in entry.observed for product in A.terms]
        sites = dict.fromkeys(site for A in entry.observed for site in A.sites)
        if not products or _is_heat(entry) or any(product.drives for product in products):
            return False
        if lossy(sites) or any(site.field_of for site in sites):
            return False
        if len(products) * sum(len(self._terms_on[site]) for site in sites) > _MOST_COMMUTED:
            return False
        near: dict[int, dict[Product, complex]] = defaultdict(dict)
        for number, product in (term for site in sites for term in self._terms_on[site]):
            near[number][product] = self._acting[number].terms[product]
        # Two Hermitian operators commute if their product is Hermitian.
        return all(A.is_hermitian() for A in entry.observed) and all(
            (A * part).is_hermitian(self._values)
            for X in map(Operator, near.values())
            for part in (X + X.dag(), 1j * (X - X.dag()))
            for A in entry.observed
        )
