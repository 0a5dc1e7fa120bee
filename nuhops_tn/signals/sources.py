"""Everything that enters the equation as a given function of time: drives and noises.

Times here count from the first output time. Signals are numbered: the user's functions and
prescribed noises, which are tabulated once, then the random noises, and last the phases that only
observables hold. A `Disorder` counts as a function, whose constant value each trajectory sets.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from nuhops_tn.algebra.disorder import Distribution, distributions_in
from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.baths.correlated.parts import Port
from nuhops_tn.noise import ExponentialNoise, WhiteNoise, prepare_together
from nuhops_tn.signals.drives import sample, tabulate
from nuhops_tn.signals.singularities import tame_singularities
from nuhops_tn.system.model import Model

STATE_STREAM, _NOISE_STREAM, THERMAL_STREAM, _WHITE_STREAM, START_STREAM, OBSERVER_STREAM = range(6)
JUMP_STREAM, DISORDER_STREAM, QUADRATURE_STREAM, ATOMS_STREAM = 12, 16, 17, 18


class Sources:
    """The signals of a model, and which channel each belongs to.

    `detunings` lower the baths' frequencies, and the phases are exp(i frequencies[k] t).
    """

    def __init__(
        self,
        model: Model,
        observed: Sequence[Operator],
        prescribed: Mapping[Bath, Callable[[float], complex]],
        times: np.ndarray,
        detunings: Mapping[Bath, float],
        frequencies: Sequence[float],
        has_noise: bool = True,
    ) -> None:
        self._detunings, self.frequencies = detunings, np.array(frequencies, float)
        self.start = float(times[0])
        self.baths = sorted(model.baths, key=_bath_key)
        self.cavities = [bath for bath in self.baths if isinstance(bath, Cavity)]
        self.c_ops = sorted(model.c_ops, key=listing_key)
        named = {
            id(drive.function): (drive.function, f"the function of time in {name}")
            for name, operator in [*(("e_ops", A) for A in observed), *model.operators.items()]
            for product in operator.terms
            for drive in product.drives
        }
        self.functions = [function for function, _ in named.values()]
        read = {id(d.function) for A in observed for p in A.terms for d in p.drives}
        self._is_observed = [id(function) in read for function in self.functions]
        operators = model.H, *(bath.L for bath in self.baths), *self.c_ops, *observed
        self.disorder = list(dict.fromkeys(d for A in operators for d in distributions_in(A)))
        given = {bath: k for k, bath in enumerate(filter(prescribed.__contains__, self.baths))}
        # Saved files know the functions by this table. Steps follow the tamed one.
        self.untamed = tabulate(
            self.functions + [self._detuned(prescribed[bath], bath) for bath in given],
            times[0],
            times[-1],
            [name for _, name in named.values()] + ["a function in noise"] * len(given),
            hints=times,
            smooth=[isinstance(f, Distribution) for f in self.functions] + [True] * len(given),
        )
        # `allowances[panel]` is the factor on the share of tol that a step there gets.
        self.table, self.allowances = tame_singularities(self.untamed, self.functions, model)
        self.largest_allowance = float(self.allowances.max())
        self.edges = self.table.edges - self.start

        # A stream is named after the channel's sites, so other channels do not change its path.
        self.streams = channel_streams([bath.L for bath in self.baths])
        for c, bath in enumerate(self.baths):
            if isinstance(bath, Port):  # correlated noises are mixtures of the same numbers
                self.streams[c] = self.streams[self.baths.index(bath.whole.ports[0])]
        self.random: list[tuple[Any, tuple[int, ...]]] = []
        self.z, self.xi = np.full((2, len(self.baths) + len(self.c_ops)), -1)
        if not has_noise:
            return
        for c, (bath, stream) in enumerate(zip(self.baths, self.streams, strict=True)):
            noise, warmth = bath.noise, bath.thermal_noise
            if bath in detunings:
                noise = ExponentialNoise(bath.G, self.rates(bath))
                if isinstance(bath, Cavity) and bath.n_thermal:
                    warmth = ExponentialNoise([bath.n_thermal], self.rates(bath))
            if bath in prescribed:
                self.z[c] = len(named) + given[bath]
            elif noise is not None:
                self.z[c] = self._add(noise, _NOISE_STREAM, stream)
            if warmth is not None:
                self.xi[c] = self._add(warmth, THERMAL_STREAM, stream)
        for c, (C, stream) in enumerate(zip(self.c_ops, channel_streams(self.c_ops), strict=True)):
            rate = sum(abs(coefficient) ** 2 for coefficient in C.terms.values()) or 1.0
            self.z[len(self.baths) + c] = self._add(WhiteNoise(1 / rate), _WHITE_STREAM, stream)
        prepare_together(process for process, _ in self.random)

    @cached_property
    def observed(self) -> set[int]:
        """The `id` of each function that an observable holds."""
        return {id(f) for f, read in zip(self.functions, self._is_observed, strict=True) if read}

    def __getstate__(self) -> dict[str, Any]:
        """An `id` means nothing in another process."""
        return {name: value for name, value in vars(self).items() if name != "observed"}

    @property
    def tabulated(self) -> int:
        return self.table.coefficients.shape[1]

    @property
    def first_phase(self) -> int:
        return self.tabulated + len(self.random)

    @property
    def count(self) -> int:
        return self.first_phase + len(self.frequencies)

    def width(self, panel: int) -> float:
        return float(self.edges[panel + 1] - self.edges[panel])

    def is_singular(self, previous: int, panel: int) -> bool:
        """Whether a panel, or the one that a trajectory has just left, is near a singularity."""
        return bool(self.allowances[panel] > 1 or (previous >= 0 and self.allowances[previous] > 1))

    def with_disorder(self, values: Sequence[complex]) -> "Sources":
        """Those of a trajectory in which `disorder` has these values."""
        if not values:
            return self
        other, drawn = copy(self), dict(zip(map(id, self.disorder), values, strict=True))
        other.functions, coefficients = list(self.functions), self.table.coefficients.copy()
        for k, function in enumerate(self.functions):
            if (value := drawn.get(id(function))) is not None:
                other.functions[k] = partial(_constant, value)
                coefficients[:, k] = 0
                coefficients[:, k, 0] = value
        other.table = self.table._replace(coefficients=coefficients)
        return other

    def rates(self, bath: Bath) -> np.ndarray:
        """Its W, detuned."""
        return bath.W - 1j * self._detunings[bath] if bath in self._detunings else bath.W

    def _detuned(self, z: Callable[[Any], complex], bath: Bath) -> Callable[[Any], complex]:
        q, start = self._detunings.get(bath), self.start
        return (lambda t: z(t) * np.exp(1j * q * (t - start))) if q else z

    def _add(self, process: Any, kind: int, stream: tuple[int, int]) -> int:
        self.random.append((process, (kind, *stream)))
        return self.first_phase - 1

    def drive_values(self) -> Callable[[Drive], np.ndarray]:
        """Samples of each function, at several times in every panel of the table.

        A `Disorder` gets arbitrary numbers, since true draws may miss its rare values.
        """
        edges = self.table.edges
        times = (edges[:-1] + np.outer(np.linspace(0.03, 0.96, 12), np.diff(edges))).ravel()
        samples = dict(zip(map(id, self.functions), sample(self.untamed, times), strict=False))
        generator = np.random.default_rng(0)
        for distribution in self.disorder:
            real, imaginary = generator.normal(size=(2, len(times)))
            samples[id(distribution)] = real + (0j if distribution.is_real else 1j) * imaginary
        return lambda d: samples[id(d.function)].conj() if d.conjugated else samples[id(d.function)]


def _constant(value: complex, t: float) -> complex:
    return value


def listing_key(operator: Operator, bath: Bath | None = None) -> tuple[Any, ...]:
    """Sorts channels in a way that depends on neither their listed order nor the energy unit."""
    terms = sorted(
        ([(site.name, [*map(str, word)]) for site, word in factors], len(drives), c.real, c.imag)
        for (drives, factors), c in operator.terms.items()
    )
    rates = [] if bath is None else [(x.real, x.imag) for x in (*bath.W, *bath.G)]
    return [site.name for site in operator.sites], rates, terms


def _bath_key(bath: Bath) -> tuple[Any, ...]:
    """J and 2 J may be fitted with the same rates: their last digits must not decide the order."""
    sites, rates, terms = listing_key(bath.L, bath)
    if bath.fit:
        rates = [tuple(float(f"{x:.4e}") for x in rate) for rate in rates]
    return sites, rates, terms, listing_key(bath.L, bath)


def channel_streams(operators: list[Operator]) -> list[tuple[int, int]]:
    seen: Counter[int] = Counter()
    streams = []
    for operator in operators:
        label = zlib.crc32("\0".join(site.name for site in operator.sites).encode())
        streams.append((label, seen[label]))
        seen[label] += 1
    return streams
