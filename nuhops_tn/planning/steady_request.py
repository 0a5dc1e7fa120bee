"""What `steady_state` asks of the hierarchy of density operators."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from nuhops_tn.accuracy import steady as tuned
from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.heom import BRIGHTEST_EXPLICIT, WARMEST_EXPLICIT
from nuhops_tn.algebra.operators import Operator, largest_coefficient
from nuhops_tn.algebra.sites import Boson, Space, Spin, lossy
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.observables.integrals import Heat, HeatCurrent, TimeAverage
from nuhops_tn.observables.phase_space import OnGrid
from nuhops_tn.planning.request import Request
from nuhops_tn.propagators.methods import HEOM
from nuhops_tn.system.model import Model

_BOSON_LEVELS = 3  # of a start that was not given


class SteadyRequest(Request):
    """Its `times` reach as far as it may wait, but `tol` is spent anew in each `span`.

    It also observes a few operators of every site, whose motion the user's may not show.
    """

    def __init__(self, model: Model, start: Any, e_ops: Any, tol: float, method: HEOM) -> None:
        for name, operator in model.operators.items():
            if any(product.drives for product in operator.terms):
                raise ValueError(
                    f"the model has no steady state, since {name} holds a function of time or a "
                    "Disorder; write it in a frame where it is constant, or use nh.solve with a "
                    "TimeAverage"
                )
        is_listed = isinstance(e_ops, list | tuple)
        if not (e_ops if is_listed or isinstance(e_ops, Mapping) else None):
            raise ValueError("e_ops must be a dict or list of observables, as in {'z': spin.z}")
        given = dict(enumerate(e_ops)) if is_listed else dict(e_ops)
        self.names, self.span = list(given), _first_span(model)
        times = np.linspace(0, self.span * 2**tuned.DOUBLINGS, tuned.READINGS)
        entries = {name: _at_rest(x, times) for name, x in given.items()}
        entries |= {f"the state of {site!r}": _probes(site) for site in model.sites}
        self._lossless = _lossless_cavities(model)
        if self._lossless:
            fields = [x for cavity in self._lossless for x in (cavity.n, cavity.a)]
            entries["the state of a cavity with kappa=0"] = fields
        super().__init__(model, start, times, entries, tol=tol, method=method)
        for entry in self.observables.entries:
            has_drives = any(product.drives for A in entry.observed for product in A.terms)
            if has_drives or any(part.marks for part in entry.parts):
                raise ValueError(
                    f"{entry.label} holds a function of time or an integral over it, which has no "
                    "steady value; ask for constant operators, and for each Heat by itself"
                )

    @property
    def explicit_cavities(self) -> list[Cavity]:
        """A lossless one may keep its first state for ever, which shows only if it is a site."""
        return list(dict.fromkeys([*super().explicit_cavities, *self._lossless]))

    def budget(self) -> Budget:
        return replace(super().budget(), duration=self.span)

    def _warn_of_short_fits(self) -> None:
        """How long the state takes to relax is not known yet."""


def generic_start(model: Model) -> dict[Space, np.ndarray]:
    """A product state that has a share in every level and coherence, and breaks symmetries."""
    start = {}
    for number, (site, mixed) in enumerate(fully_mixed_start(model).items()):
        k = np.arange(len(mixed))
        ket = 0.3**k * np.exp(1j * (number + 1) * k * k)
        ket /= np.linalg.norm(ket)
        start[site] = (mixed + np.outer(ket, ket.conj())) / 2
    return start


def fully_mixed_start(model: Model) -> dict[Space, np.ndarray]:
    """The start to compare with. A flipped `generic_start` would keep its S_x and total spin."""
    dims = {site: site.dim or _BOSON_LEVELS for site in model.sites}
    return {site: np.eye(dim) / dim for site, dim in dims.items()}


def _lossless_cavities(model: Model) -> list[Cavity]:
    found = [bath for bath in model.baths if isinstance(bath, Cavity) and not bath.kappa]
    for cavity in found:
        is_bright = abs(cavity.initial) ** 2 > BRIGHTEST_EXPLICIT
        if is_bright or cavity.initial_thermal > WARMEST_EXPLICIT:
            raise ValueError(
                "a cavity with kappa=0 begins with too many photons to tell whether they all "
                "leave; if they do, leave out its initial and initial_thermal, and otherwise use "
                "nh.solve with a TimeAverage"
            )
    return found


def _at_rest(entry: Any, times: np.ndarray) -> Any:
    """What is read at each of `times`, so that its steady value is the entry's."""
    if isinstance(entry, OnGrid):
        entry = copy(entry)
        entry.at = times
    entry = entry.A if isinstance(entry, TimeAverage) else entry
    return HeatCurrent(entry.bath) if isinstance(entry, Heat) else entry


def _probes(site: Any) -> list[Operator]:
    if isinstance(site, Spin):
        return [site.z / site.j, site.minus / site.j]
    if isinstance(site, Boson):
        return [site.n, site.a]
    parts = np.random.default_rng(0).normal(size=(2, 2, site.dim, site.dim))
    return [site.op(x / np.linalg.norm(x, 2)) for x in parts[0] + 1j * parts[1]]


def _first_span(model: Model) -> float:
    """A few times the longest time of any one bath or channel, at its strongest frequency."""
    rates = [largest_coefficient(C) ** 2 for C in model.c_ops]
    rates += [x for clump in lossy(model.sites) for x in (clump.decay, clump.dephasing, clump.pump)]
    for bath in model.baths:
        G, W = bath.G, bath.W
        omega = np.concatenate([W.imag, abs(W), [0]])[:, None]
        spectrum = 2 * (G / (W + 1e-9 * abs(W) + 1e-300 - 1j * omega)).sum(axis=1).real
        rates.append(spectrum.max() * largest_coefficient(bath.L) ** 2)
        if not bath.fit:
            rates += W.real.tolist()
    slowest = min((x for x in rates if 0 < x < math.inf), default=largest_coefficient(model.H) or 1)
    return tuned.FIRST_SPAN / slowest
