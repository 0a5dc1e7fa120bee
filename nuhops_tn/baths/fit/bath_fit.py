"""From a spectral density and a temperature to exponentials and noise.

The error is measured on F(ω) = ∫ α(τ) exp(iωτ − 2τ/t_max) dτ. Over a run, a transition of
frequency ω gathers the exponent Φ ≈ s t_max F(ω), where s is the `sensitivity` of L: this is α
integrated twice. An error δΦ changes an observable by |δΦ| exp(−Re Φ), which is less than
|δΦ| / (1 + Re Φ). The fit's error is the largest value of that ratio at any ω.
"""

from __future__ import annotations

import hashlib
import math
import warnings
from dataclasses import dataclass
from functools import cache, partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.accuracy import bath_fits as tuned
from nuhops_tn.accuracy.factors import LONG_TABLE
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.baths.fit.condensing import condensed
from nuhops_tn.baths.fit.laplace import LaplaceTransform
from nuhops_tn.baths.fit.plotting import Comparison, plot_fit
from nuhops_tn.baths.fit.search import Exponentials, Search
from nuhops_tn.baths.fit.sensitivity import sensitivity
from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.noise import ExponentialNoise, Process, SpectralNoise
from nuhops_tn.noise.processes import ShapedNoise, TwoSidedNoise
from nuhops_tn.noise.quadrature import panel_rule, resolving_panels
from nuhops_tn.support.errors import AccuracyWarning
from nuhops_tn.support.inputs import real_number

_SWITCHING_RATES = 2.0 ** np.arange(1, 24)
_FITS_REMEMBERED = 256
_LEAST_OMEGA_MAX = 1e-100  # times t_max; the allowed errors overflow below it
_fits: dict[tuple[bytes, Request], BathFit] = {}
_warm_fits: dict[tuple[bytes, Request], tuple[list[tuple[np.ndarray, np.ndarray]], float]] = {}


class Request(NamedTuple):
    temperature: float
    t_max: float
    tol: float
    omega_max: float
    hermitian: bool
    sensitivity: float
    format_1: bool


@dataclass(frozen=True, eq=False, repr=False)
class BathFit:
    """Exponentials for a bath at `oscillator_temperature`, and noise for the rest of the heat.

    `target` is the transform ∫ α(τ) exp(iωτ − 2τ/t_max) dτ that they were fitted to, at `omega`,
    and `scale` is what its error is divided by.
    """

    G: np.ndarray
    W: np.ndarray
    error: float
    t_max: float
    temperature: float
    oscillator_temperature: float
    noise: Process
    thermal_noise: Process | None
    omega: np.ndarray
    target: np.ndarray
    scale: np.ndarray
    switching: np.ndarray  # ∫ J ω / (ω² + s²) dω, for each s t_max in `_SWITCHING_RATES`
    whole_target: np.ndarray | None = None  # the `target` at the full temperature

    def heat_error(self, shortest: float) -> float:
        """The relative error of the heat 2 ∫ J (1 − cos ωt) / ω dω that a constant L releases.

        It is averaged over times around 1/s, from `shortest` on.
        """
        rates = _SWITCHING_RATES / self.t_max
        fitted = -((1 / np.add.outer(rates, self.W)) @ self.G).imag
        misses = abs(fitted - self.switching)[rates <= max(1 / shortest, rates[0])]
        return float(misses.max() / (self.switching.max() or 1))

    def __repr__(self) -> str:
        return (
            f"BathFit({len(self.W)} exponentials, error={self.error:.2g}, t_max={self.t_max:g}, "
            f"temperature={self.temperature:g})"
        )

    def comparison(self) -> Comparison:
        fitted = (1 / (self.W + 2 / self.t_max - 1j * self.omega[:, None])) @ self.G
        errors = np.abs(fitted - self.target) / self.scale
        return Comparison(self.omega, self.target.real / np.pi, fitted.real / np.pi, errors)

    def plot(self) -> Any:
        """Draw the fitted spectrum and its target, and the error below. Returns the figure."""
        title = f"oscillators at T = {self.oscillator_temperature:.4g}"
        return plot_fit([self.comparison()], len(self.W), title)


def fit_bath(
    L: Operator,
    J: SpectralDensity,
    temperature: float,
    t_max: float,
    tol: float,
    omega_max: float | None,
    format_1: bool = False,
) -> BathFit:
    """The fit, shared with any earlier bath whose J takes the same values.

    `format_1` asks for the very fit of release 0.1.0, by which its checkpoints know the bath.
    """
    J, edges, key = prepared(L, J, temperature, t_max, tol, omega_max, format_1)
    if key not in _fits:
        if len(_fits) >= _FITS_REMEMBERED:
            _fits.clear()
        _fits[key] = _fit(J, edges, key[1])
    return _fits[key]


def fit_with_temperature(
    L: Operator,
    is_hermitian: bool,
    J: SpectralDensity,
    temperature: float,
    t_max: float,
    tol: float,
    omega_max: float | None,
) -> tuple[list[tuple[np.ndarray, np.ndarray]], float]:
    """Exponentials (G, W) that leave nothing to noise, and their error.

    A Hermitian L has one set. Any other has one for the quanta that L emits, from J (n + 1), and
    one for those that L† absorbs, from J n.
    """
    J, edges, (digest, request) = prepared(L, J, temperature, t_max, tol, omega_max)
    key = digest, request._replace(hermitian=is_hermitian)
    if key not in _warm_fits:
        if len(_warm_fits) >= _FITS_REMEMBERED:
            _warm_fits.clear()
        target = _Target(J, edges, key[1])
        whole = partial(target, request.temperature)
        fits = [
            _shortest(Search(part, target.omega, request.tol, False), request.tol)
            for part in ([whole] if is_hermitian else [target.emission, target.absorption])
        ]
        parts = [(fit.G * target.damping**2, fit.W * target.damping) for fit in fits]
        _warm_fits[key] = parts, max(fit.error for fit in fits)
    return _warm_fits[key]


def _shortest(search: Search, tol: float) -> Exponentials:
    tried = []
    for fit in search.growing():
        if fit.error <= tol:
            return search.pruned(fit)
        tried.append(fit)
    return min(tried, key=lambda fit: fit.error)


def prepared(
    L: Operator,
    J: SpectralDensity,
    temperature: float,
    t_max: float,
    tol: float,
    omega_max: float | None,
    format_1: bool = False,
) -> tuple[SpectralDensity, np.ndarray, tuple[bytes, Request]]:
    """J as it is fitted, the edges of its panels, and all that decides the fit."""
    request = Request(
        real_number(temperature, "temperature", at_least=0),
        real_number(t_max, "t_max", above=0),
        real_number(tol, "tol", at_least=1e-8),
        math.inf if omega_max is None else real_number(omega_max, "omega_max", above=0),
        L.is_hermitian(),
        2.0 ** math.ceil(math.log2(sensitivity(L) or 1) - 1e-9),  # so that similar L share a fit
        format_1,
    )
    if request.tol >= 1:
        raise ValueError(f"tol must be below 1, got {tol}")
    if request.omega_max * request.t_max < _LEAST_OMEGA_MAX:
        raise ValueError(f"omega_max={omega_max} leaves nothing to fit; raise it, or leave it out")
    if J.table is not None and len(J.knots) > LONG_TABLE:
        J = condensed(J, request.temperature, request.t_max, request.tol, request.sensitivity)
    edges = resolving_panels(J, request.t_max, J.knots)
    if request.temperature and not format_1:
        J = J.without_offset(edges[0])
    nodes, weights = map(np.ravel, panel_rule(edges))
    values = J(nodes)
    shifts = values * weights / (nodes + 1 / request.t_max)
    if shifts[nodes > edges[-1] / 2].sum() > 1e-4 * shifts.sum():
        raise ValueError(
            f"J has not fallen off by ω = {edges[-1]:.3g}, so ∫ J/ω dω diverges: give it a cutoff, "
            "and check that t_max is in the inverse unit of ω"
        )
    return J, edges, (hashlib.sha256(values.tobytes()).digest(), request)


def _fit(J: SpectralDensity, edges: np.ndarray, request: Request) -> BathFit:
    warm = request.temperature
    target = _Target(J, edges, request)
    omega, unit = target.omega, target.damping
    if target.floor == 0:
        return _no_bath(request, omega * unit)

    shares = tuned.TEMPERATURE_SHARES if request.hermitian and warm else (0.0,)
    searches = {
        x * warm: Search(partial(target, x * warm), omega, request.tol, request.format_1)
        for x in shares
    }
    end = _bandwidth(J, edges, target, request.tol)
    lines_allowed = end * request.t_max <= tuned.WIDEST_LINE_SPECTRUM
    cool, fit = _cheapest(searches, request.tol, lines_allowed)

    def emission(nu: np.ndarray) -> np.ndarray:
        return J(nu) * (nu < end) + absorption(nu)

    def absorption(nu: np.ndarray) -> np.ndarray:
        return J(nu) * (nu < end) * occupation(nu, cool)

    def heat(nu: np.ndarray) -> np.ndarray:
        return J(nu) * (occupation(nu, warm) - occupation(nu, cool))

    noise: Process
    if fit.noise:
        noise = ShapedNoise(fit.noise, unit)
    else:
        noise = TwoSidedNoise(emission, absorption, request.t_max, edges)
    order = np.argsort(np.abs(fit.W))
    G, W = fit.G[order] * unit**2, fit.W[order] * unit
    G.flags.writeable = W.flags.writeable = False
    values, scale = target(cool, omega)
    nodes, weights = map(np.ravel, panel_rule(edges))
    rates = _SWITCHING_RATES[:, None] / request.t_max
    return BathFit(
        G=G,
        W=W,
        error=fit.error,
        t_max=request.t_max,
        temperature=warm,
        oscillator_temperature=cool,
        noise=noise,
        thermal_noise=SpectralNoise(heat, request.t_max, edges) if cool < warm else None,
        omega=omega * unit,
        target=values * unit,
        scale=scale * unit,
        switching=(1 / (nodes + rates * (rates / nodes))) @ (J(nodes) * weights),
        whole_target=target(warm, omega)[0] * unit,
    )


def _no_bath(request: Request, omega: np.ndarray) -> BathFit:
    warnings.warn(
        "J is zero wherever it was sampled, so the bath does nothing; "
        "give a very narrow band as a table",
        AccuracyWarning,
        stacklevel=5,
    )
    G, W = np.zeros(1, complex), np.full(1, 1 / request.t_max, complex)
    noise, zeros = ExponentialNoise(G, W), np.zeros_like(omega)
    t_max, warm = request.t_max, request.temperature
    no_heat = 0 * _SWITCHING_RATES
    return BathFit(G, W, 0.0, t_max, warm, warm, noise, None, omega, zeros, zeros + 1, no_heat)


def _bandwidth(J: SpectralDensity, edges: np.ndarray, target: _Target, tol: float) -> float:
    """The frequency above which the spectrum is far below what the fit has to resolve."""
    nodes = panel_rule(edges)[0]
    spectrum = J(nodes.ravel()) * (1 + occupation(nodes.ravel(), target.temperature))
    visible = np.pi * spectrum / target.damping > tuned.UNSEEN_SPECTRUM * tol * target.floor
    return float(edges[1:][visible.reshape(nodes.shape).any(axis=1)].max(initial=0))


def _cheapest(
    searches: dict[float, Search], tol: float, lines_allowed: bool
) -> tuple[float, Exponentials]:
    """Grow the fits side by side until one is good enough. Failing that, take the best.

    Noise from the fit's own spectrum is preferred: it agrees with the hierarchy, and its cost does
    not grow with t_max. If clipping spoils it, and `lines_allowed`, the fit comes without.
    """
    tried = []
    for fits in zip_longest(*(search.growing() for search in searches.values())):
        latest = [(T, fit) for T, fit in zip(searches, fits, strict=True) if fit]
        for temperature, fit in sorted(latest, key=lambda pair: _depth(pair[1])):
            search = searches[temperature]
            if fit.error <= tol and lines_allowed:
                fit = search.pruned(fit)
                complete = search.with_noise(fit)
                return temperature, complete if complete.error <= tol else fit
            if fit.error <= tol and (fit := search.with_noise(fit)).error <= tol:
                return temperature, search.pruned(fit)
            tried.append((temperature, fit))
    temperature, fit = min(tried, key=lambda pair: pair[1].error)
    return temperature, fit if fit.noise or lines_allowed else searches[temperature].with_noise(fit)


def _depth(fit: Exponentials) -> float:
    """The oscillators' occupation, roughly: a larger one needs more Fock states."""
    return float((np.abs(fit.G) / np.abs(fit.W + 1) ** 2).sum())


def occupation(omega: np.ndarray, temperature: float) -> np.ndarray:
    if temperature == 0:
        return np.zeros_like(omega)
    return np.exp(-omega / temperature) / -np.expm1(-omega / temperature)


class _Target:
    """F and the scale of its error, with the damping 2 / t_max as the unit of frequency."""

    def __init__(self, J: SpectralDensity, edges: np.ndarray, request: Request) -> None:
        self.damping, self.temperature = 2 / request.t_max, request.temperature
        self._request = request

        @cache
        def transform(temperature: float | None) -> LaplaceTransform:
            def spectrum(nu: np.ndarray) -> np.ndarray:
                return J(nu) * (1 if temperature is None else occupation(nu, temperature))

            return LaplaceTransform(spectrum, edges, self.damping)

        self._transform = transform
        self._known: dict[tuple[float | None, bytes], np.ndarray] = {}
        # The edges crowd wherever J has structure. F has none finer than the damping.
        positive = np.unique(np.round(3 * edges / self.damping)) / 3
        self.omega = np.union1d(positive, -positive)
        # However weak the coupling, its effect is wanted to within the tolerance.
        self.floor = min(0.5 / request.sensitivity, self._decay(self.omega).max())

    def __call__(self, temperature: float, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._values(temperature, omega), self._scale(omega, self._decay(omega))

    def emission(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self._part(None, omega) + self._part(self.temperature, omega)
        return values, self._scale(omega, values.real.clip(0))

    def absorption(self, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The emission at the same transition damps its errors too."""
        return self._part(self.temperature, -omega).conj(), self.emission(-omega)[1]

    def _scale(self, omega: np.ndarray, decay: np.ndarray) -> np.ndarray:
        leniency = np.maximum(1, np.abs(omega) * self.damping / self._request.omega_max)
        return (self.floor + decay) * leniency

    def _decay(self, omega: np.ndarray) -> np.ndarray:
        rate = self._values(self.temperature, omega).real
        if self._request.hermitian:  # a transition then goes both ways
            rate = (rate + self._values(self.temperature, -omega).real) / 2
        return rate.clip(0)

    def _values(self, temperature: float, omega: np.ndarray) -> np.ndarray:
        values = self._part(None, omega)
        if temperature:
            values = (
                values + self._part(temperature, omega) + self._part(temperature, -omega).conj()
            )
        return values

    def _part(self, temperature: float | None, omega: np.ndarray) -> np.ndarray:
        """The transform of n J at this temperature, or of J itself."""
        ordered, places = np.unique(omega + 0.0, return_inverse=True)
        key = temperature, ordered.tobytes()
        if key not in self._known:
            self._known[key] = self._transform(temperature)(ordered * self.damping) / self.damping
        return self._known[key][places]
