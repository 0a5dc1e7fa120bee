"""From `e_ops` to quantities, and from what a trajectory measured to their samples."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.algebra.rotations import spin_q
from nuhops_tn.algebra.sites import Space, require_fixed_j
from nuhops_tn.baths.baths import CavityMode
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.start import Start
from nuhops_tn.observables import reduced_states
from nuhops_tn.observables.averages import Averages
from nuhops_tn.observables.combinations import Combination
from nuhops_tn.observables.integrals import Integral, checked_since, heat_of
from nuhops_tn.observables.laboratory import removed_energies, view
from nuhops_tn.observables.state_functions import StateFunction, is_state_function
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.results.statistics.records import C3_PARTS, Quantity, subsequences
from nuhops_tn.signals.paths import Paths
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.model import Model
from nuhops_tn.system.observables import (
    C3,
    G2,
    Cumulant,
    Derived,
    Entropy,
    Heat,
    Husimi,
    ReducedState,
    SpinQ,
    TimeAverage,
)

_HIGHEST_CUMULANT = 10
_LARGEST_REDUCED_STATE = 4096
_COPIES = 8  # of each value, from measuring it to its mean and standard error
_NUMBERS_PER_TIME = 60  # the diagnostics and the shifts take as much memory as so many


@dataclass
class Snapshots:
    """An entry that is computed from the state itself, at some of the output times."""

    quantity: Quantity
    source: Any
    take: Callable[[Propagator, Equation], Any]
    outputs: Sequence[int] = field(default_factory=list)  # which output times

    def value(
        self, number: int, propagator: Propagator, equation: Equation, paths: Paths
    ) -> np.ndarray:
        taken, source = self.take(propagator, equation), self.source
        return source.value(number, taken, paths) if isinstance(source, StateFunction) else taken


class Needs(NamedTuple):
    """What the observables ask of a method."""

    state_for: str | None  # the first entry that reads the state itself
    oscillator_states: bool
    highest_cumulant: int
    fluctuations: bool  # whether any entry is more than a mean


class Observables:
    def __init__(self, e_ops: Any, model: Model, times: np.ndarray) -> None:
        self._model, self._times = model, times
        if isinstance(e_ops, Mapping):
            named = list(e_ops.items())
            if wrong := [name for name in e_ops if not isinstance(name, str | int | np.integer)]:
                raise TypeError(f"the keys of e_ops must be strings, got {wrong[0]!r}")
        elif _is_listing(e_ops) or isinstance(e_ops, Iterator | ValuesView):
            named = list(enumerate(e_ops))
        else:
            named = [] if e_ops is None else [(0, e_ops)]
        self.entries = [self._entry(n if isinstance(n, str) else int(n), x) for n, x in named]
        self.averages = [entry for entry in self.entries if isinstance(entry, Averages)]
        self.snapshots = [entry for entry in self.entries if isinstance(entry, Snapshots)]
        self.leaves = [leaf for entry in self.averages for leaf in entry.leaves]
        self._require_room()

    def _require_room(self) -> None:
        count = len(self._times)
        sizes = {entry.name: math.prod(entry.shape) * count for entry in self.averages}
        sizes |= {entry.quantity.name: math.prod(entry.quantity.shape) for entry in self.snapshots}
        largest = max(sizes, key=sizes.__getitem__, default=None)
        require_memory(
            _COPIES * sum(sizes.values()) + _NUMBERS_PER_TIME * count,
            f"the values at {count} times" + f" (e_ops[{largest!r}] has the most)" * bool(sizes),
            "ask for fewer times, or for fewer or smaller observables",
        )

    @property
    def needs(self) -> Needs:
        return Needs(
            next((f"e_ops[{x.quantity.name!r}], {x.source!r}" for x in self.snapshots), None),
            any(isinstance(entry.source, Husimi) for entry in self.snapshots),
            max((entry.order for entry in self.averages), default=0),
            any(entry.kind not in ("value", "integral") for entry in self.averages),
        )

    def scales(self, quantities: Sequence[Quantity]) -> dict[str | int, float]:
        states = {q.name: 1.0 for q in quantities if q.kind == "state"}
        return states | {x.name: x.scale() for x in self.averages if x.kind == "value"}

    @property
    def operators(self) -> list[Operator]:
        return [operator for entry in self.averages for operator in entry.operators]

    def quantities(self, start: Start, problem: Problem) -> list[Quantity]:
        for entry in self.snapshots:
            if isinstance(entry.source, StateFunction):  # only a call tells what it returns
                entry.quantity = entry.source.quantity(start, problem)
                self._require_room()
        drive_values = problem.equation.sources.drive_values()
        return [
            entry.quantity(self._times, drive_values)
            if isinstance(entry, Averages)
            else entry.quantity
            for entry in self.entries
        ]

    def _entry(self, name: str | int, entry: Any) -> Averages | Snapshots:
        label = f"e_ops[{name!r}]"
        if isinstance(entry, ReducedState | Entropy | SpinQ | Husimi):
            return self._snapshots(name, entry, label)
        if is_state_function(entry):
            require_fixed_j(self._model.sites, f"{label}, a function of the state,")
            function = StateFunction(entry, name, self._model.sites, self._times)
            as_yet = Quantity(name, "value", ("time",), self._times.shape, True)
            return Snapshots(as_yet, function, view, range(len(self._times)))
        averages = self._averages(name, entry, label)
        for operator in averages.operators:
            self._places([s for s in operator.sites if not isinstance(s, CavityMode)], label)
            for site in operator.sites:
                if isinstance(site, CavityMode):
                    self._require_bath(site.cavity, label)
        return averages

    def _averages(self, name: str | int, entry: Any, label: str) -> Averages:
        if isinstance(entry, Heat):
            self._require_bath(entry.bath, label)
            return heat_of(name, entry.bath, self._times, label)
        if isinstance(entry, TimeAverage):
            inner = self._averages(name, entry.A, label)
            if not isinstance(inner, Integral):
                inner = Integral(name, "integral", inner.operators, inner.shape)
            return replace(inner, since=checked_since(entry.since, self._times, label))
        if isinstance(entry, Derived):
            parts = [self._averages(name, x, label) for x in entry.arguments]
            if any(part.shape for part in parts):
                raise TypeError(f"{label} has a list in a TimeAverage; give each mean its own")
            operators = [operator for part in parts for operator in part.operators]
            return Combination(name, "derived", operators, (len(parts),), (), parts, entry.function)
        if isinstance(entry, G2):
            A = entry.A
            return Averages(name, "g2", [A.dag() * A, A.dag() * A.dag() * A * A], (2,))
        if isinstance(entry, C3):
            rows = sum(len(set(labels)) + len(subsequences(labels)) for labels in C3_PARTS)
            return Averages(name, "c3", [entry.A, entry.A.dag()], (rows,))
        if isinstance(entry, Cumulant):
            if len(entry.operators) > _HIGHEST_CUMULANT:
                raise ValueError(f"{label} may have at most {_HIGHEST_CUMULANT} operators")
            terms = [operator.terms for operator in entry.operators]
            firsts = sorted({terms.index(x) for x in terms})
            labels = tuple(firsts.index(terms.index(x)) for x in terms)
            rows = len(firsts) + len(subsequences(labels))
            return Averages(name, "cumulant", [entry.operators[k] for k in firsts], (rows,), labels)
        if not _is_listing(entry):
            return Averages(name, "value", [as_operator(entry, label)])
        table = np.array(entry, object)
        if table.ndim > 2 or not table.size or not all(isinstance(x, Operator) for x in table.flat):
            raise TypeError(
                f"{label} must be a list of operators, or a list of such lists of equal length; "
                "put a matrix on its site with site.op(matrix)"
            )
        return Averages(name, "value", [as_operator(x, label) for x in table.flat], table.shape)

    def _snapshots(self, name: str | int, entry: Any, label: str) -> Snapshots:
        every, count = range(len(self._times)), len(self._times)
        if not isinstance(entry, Husimi):
            read = [entry.spin] if isinstance(entry, SpinQ) else entry.sites or self._model.sites
            require_fixed_j(read, f"{label}, an nh.{type(entry).__name__},")
        if isinstance(entry, ReducedState):
            dim = math.prod(entry.dims)
            if dim > _LARGEST_REDUCED_STATE:
                raise ValueError(
                    f"{label} has {dim} rows, and the limit is {_LARGEST_REDUCED_STATE}; "
                    "ask for fewer sites, or for nh.SpinQ"
                )
            quantity = Quantity(name, "state", ("time", "row", "column"), (count, dim, dim), False)
            take = partial(_reduced_state, self._places(entry.sites, label), entry.dims)
            return Snapshots(quantity, entry, take, every)
        if isinstance(entry, Entropy):
            cuts = () if entry.sites else (len(self._model.sites) - 1,)
            if cuts == (0,):
                raise ValueError(f"{label} asks for entanglement, but the system has only one site")
            quantity = Quantity(
                name, "value", ("row",) * len(cuts) + ("time",), (*cuts, count), True
            )
            return Snapshots(
                quantity, entry, partial(_entropy, self._places(entry.sites, label)), every
            )
        outputs = self._outputs(entry.at, label)
        coords = {"snapshot": self._times[outputs]}
        if isinstance(entry, SpinQ):
            coords |= {"theta": entry.theta, "phi": entry.phi}
            take = partial(_spin_q, self._places([entry.spin], label)[0], entry)
        else:
            self._require_bath(entry.bath, label)
            coords |= {"im": entry.im, "re": entry.re}
            take = partial(_husimi, entry)
        kind: Any = "sphere" if isinstance(entry, SpinQ) else "plane"
        shape = tuple(map(len, coords.values()))
        return Snapshots(
            Quantity(name, kind, tuple(coords), shape, True, coords), entry, take, outputs
        )

    def _outputs(self, at: np.ndarray | None, label: str) -> list[int]:
        times = self._times
        if at is None:
            return [len(times) - 1]
        nearest = np.searchsorted(times[:-1] + np.diff(times) / 2, at)
        if abs(times[nearest] - at).max() > 1e-6 * np.ptp(times) or len(set(nearest)) < len(at):
            raise ValueError(f"{label} has at={at}, but each must be one of times; add it there")
        return nearest.tolist()

    def _places(self, sites: Sequence[Space], label: str) -> list[int]:
        for site in sites:
            if site not in self._model.sites:
                raise ValueError(
                    f"{label} acts on {site!r}, which is not in the model; "
                    "list idle sites in Model(order=...)"
                )
        return [self._model.sites.index(site) for site in sites]

    def _require_bath(self, bath: Any, label: str) -> None:
        if bath not in self._model.baths:
            raise ValueError(
                f"{label} refers to a cavity or bath that is not in the model; add it to baths"
            )


def _is_listing(value: Any) -> bool:
    """An array of numbers is not one: it is a matrix that lacks its site."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)


def _reduced_state(
    places: list[int], dims: tuple[int, ...], propagator: Propagator, equation: Equation
) -> np.ndarray:
    seen = view(propagator, equation)
    rho = reduced_states.reduced_state(seen.state, places)
    for _ in ("kets", "bras"):
        for axis, (place, dim) in enumerate(zip(places, dims, strict=True)):
            levels, site = seen.state.levels[place], equation.sites[place]
            moved = seen.in_laboratory(np.moveaxis(rho, axis, 0), levels, site, dim)
            rho = np.moveaxis(moved, 0, axis)
        rho = np.moveaxis(rho.conj(), range(len(dims)), range(len(dims), 2 * len(dims)))
    return rho.reshape(math.prod(dims), -1)


def _entropy(places: list[int], propagator: Propagator, equation: Equation) -> np.ndarray:
    state = propagator.physical()
    return np.array(
        reduced_states.entropy(state, places) if places else reduced_states.cut_entropies(state)
    )


def _spin_q(place: int, entry: SpinQ, propagator: Propagator, equation: Equation) -> np.ndarray:
    (state, rotations), spin = view(propagator, equation), entry.spin
    rotation = rotations.get(spin, np.eye(3))
    factor = reduced_states.site_factor(state, place)
    overlaps = spin_q(spin.j, rotation, state.levels[place], factor, entry.theta, entry.phi)
    return overlaps * spin.dim / (4 * np.pi)


def _husimi(entry: Husimi, propagator: Propagator, equation: Equation) -> np.ndarray:
    states: dict[int, np.ndarray] = {}
    propagator.visit_oscillators(states.__setitem__)
    j = equation.oscillator_number(entry.bath, entry.exponential)
    energies = removed_energies(equation, equation.oscillators[j], np.arange(len(states[j])))
    rho = states[j] * np.exp(-1j * propagator.t * (energies[:, None] - energies))
    return reduced_states.husimi(rho, entry.re, entry.im)
