"""Baths: sums of exponentials, and cavities."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property, wraps
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator, one_site, show_number
from nuhops_tn.algebra.sites import Ladder
from nuhops_tn.baths.asked import Asked, asked_of
from nuhops_tn.baths.environments import qutip_density, qutip_exponentials
from nuhops_tn.baths.fit.bath_fit import BathFit, fit_bath
from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.noise import ExponentialNoise, negative_share
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import complex_number, complex_vector, real_number

_HARMLESS_DIP = 1e-3
_IMPOSSIBLE_DIP = 0.2
_LARGEST_G = 1e150  # its square must be a float


class Bath:
    """A bosonic bath, coupled by L B† + L† B, with <B(τ) B†(0)> = α(τ).

    α(τ) = Σ_j G_j exp(−W_j τ) for τ ≥ 0, with complex `G` and Re `W` ≥ 0. `L` is any operator
    of the system. Each exponential becomes one auxiliary oscillator.

    A list of operators shares one *correlated* bath, by Σ_a (L_a B_a† + L_a† B_a). `G` then holds
    a matrix for each rate: <B_a(τ) B_b†(0)> = Σ_j G[j, a, b] exp(−W_j τ).
    """

    t_max = np.inf  # α is right for delays up to here
    thermal_noise: Any = None  # the process of a warm bath
    thermal_scale = 1.0  # ξ is this times `thermal_noise`
    fit: BathFit | None = None  # of a bath made from a spectral density
    _asked: Asked | None = None  # what that fit was asked for
    whole: Any = None  # the correlated bath of which this is a part

    _NEGATIVE_SPECTRUM = (
        "G and W are not a possible correlation: the spectrum 2 Re Σ G/(W − iω) must not be "
        "negative, but {dip:.0%} of it is; if they are a series that was cut short, such as "
        "Matsubara's, take more terms, and otherwise check the signs of G"
    )
    _DIP_CURE = "add exponentials, or use Bath.from_spectral_density"

    def __init__(self, L: Operator | Sequence[Operator], G: Any, W: Any) -> None:
        self.L = as_operator(L, "L")
        self.G, self.W = complex_vector(G, "G"), complex_vector(W, "W")
        if len(self.G) != len(self.W) or not len(self.G):
            raise ValueError(
                f"G and W must hold one value per exponential, got {len(self.G)} and {len(self.W)}"
            )
        require_decay(self.W)
        self.G.flags.writeable = self.W.flags.writeable = False
        self._check_spectrum()

    # So that help() shows the arguments.
    @wraps(__init__, assigned=())  # type: ignore[misc]
    def __new__(cls, /, *args: Any, **kwargs: Any) -> Any:
        if cls is Bath and isinstance(args[0] if args else kwargs.get("L"), list | tuple):
            from nuhops_tn.baths.correlated.bath import CorrelatedBath  # it is made of baths

            return super().__new__(CorrelatedBath)
        return super().__new__(cls)

    @staticmethod
    def from_spectral_density(
        L: Operator | Sequence[Operator],
        J: Any,
        *,
        temperature: float = 0,
        t_max: float,
        tol: float = 1e-3,
        omega_max: float | None = None,
    ) -> Bath:
        """The bath with α(τ) = ∫₀^∞ J(ω) exp(−iωτ) dω at zero temperature, where ħ = k_B = 1.

        QuTiP's and MesoHOPS's J is π times this one. `J` is a function of ω > 0, or a table
        `(omega, values)`, beyond whose end J is zero. The bath is right for runs no longer than
        `t_max`.

        It gets the fewest exponentials found for which `.fit_error` is at most `tol`. That is
        about the error of an observable relative to its range, whatever the system's frequencies.
        If these stay below some `omega_max`, saying so can save exponentials.

        Noise supplies some or all of the temperature, so `.G`, `.W` and `.correlation` describe
        the bath at the lower `.fit.oscillator_temperature`. `.fit.plot()` shows the fit.

        For a list of operators, `J(omega)` is the Hermitian matrix J[a, b] at one frequency, and a
        table's values are such matrices. `.fit.plot()` then shows the eigenvalues.
        """
        if isinstance(L, list | tuple):
            from nuhops_tn.baths.correlated.fitted import FittedCorrelatedBath

            return FittedCorrelatedBath(L, J, temperature, t_max, tol, omega_max)
        L = as_operator(L, "L")
        density = SpectralDensity(J)
        fit = fit_bath(L, density, temperature, t_max, tol, omega_max)
        if fit.error > tol:
            warnings.warn(
                f"the best fit of J, with {len(fit.W)} exponentials, has an error of "
                f"{fit.error:.2g}, above tol={tol:g}; shorten t_max, give omega_max, or smooth J",
                AccuracyWarning,
                stacklevel=2,
            )
        asked = asked_of(density, temperature, t_max, tol, omega_max)
        return _FittedBath(L, fit, asked, density.given)

    @staticmethod
    def from_qutip(
        L: Operator,
        environment: Any,
        *,
        t_max: float | None = None,
        tol: float = 1e-3,
        omega_max: float | None = None,
    ) -> Bath:
        """The bath of a QuTiP `BosonicEnvironment`, at its temperature.

        An `ExponentialBosonicEnvironment` keeps its exponentials. Any other is fitted as by
        `from_spectral_density`, with J = `environment.spectral_density` / π, and needs `t_max`.
        Exponentials that include a temperature need a Hermitian `L`, also where `T` is not stated.
        """
        L = as_operator(L, "L")
        if exponentials := qutip_exponentials(L, environment):
            return _ExpandedBath(L, *exponentials)
        if t_max is None:
            raise TypeError("this environment must be fitted: give t_max, the length of the run")
        J = qutip_density(environment, real_number(t_max, "t_max", above=0))
        return Bath.from_spectral_density(
            L, J, temperature=environment.T, t_max=t_max, tol=tol, omega_max=omega_max
        )

    @property
    def fit_error(self) -> float:
        """The error that fitting may cause in an observable, relative to its range; else 0."""
        return self.fit.error if self.fit else 0.0

    @property
    def emitter(self) -> Operator:
        """The operator that feeds its oscillators. Only in a correlated bath is it not L."""
        return self.L

    def _check_spectrum(self) -> None:
        dip = negative_share(self.G, self.W)
        if dip > _IMPOSSIBLE_DIP:
            raise ValueError(self._NEGATIVE_SPECTRUM.format(dip=dip))
        if dip > _HARMLESS_DIP:
            warn(
                f"the spectrum 2 Re Σ G/(W − iω) dips below zero ({dip:.2%} of it) and is clipped "
                f"there for the noise; {self._DIP_CURE}",
                AccuracyWarning,
            )

    @cached_property
    def noise(self) -> Any:
        """The process z, with E[z_t z_s*] = α(t − s)."""
        return ExponentialNoise(self.G, self.W)

    def oscillator_coupling(self, exponential: int) -> complex:
        """The root of that exponential's G that couples its auxiliary oscillator."""
        return complex(np.sqrt(self.G[exponential]))

    def correlation(self, tau: Any) -> Any:
        """α(τ), continued to negative delays by α(−τ) = α(τ)*."""
        tau = np.asarray(tau, float)
        values = np.exp(-np.multiply.outer(abs(tau), self.W)) @ self.G
        return np.where(tau < 0, np.conj(values), values)[()]

    def __repr__(self) -> str:
        terms = f"{len(self.G)} exponential{'s' * (len(self.G) > 1)}"
        if len(self.G) == 1 and not self.fit:
            terms = f"G={show_number(self.G[0])}, W={show_number(self.W[0])}"
        return f"Bath(L={self.L!r}, {terms}{self._fit_in_words()})"

    def _fit_in_words(self) -> str:
        if not (fit := self.fit):
            return ""
        return (
            f", temperature={fit.temperature:.4g}, t_max={fit.t_max:.4g}, fit_error={fit.error:.2g}"
        )


def as_given(baths: Sequence[Bath]) -> list[Bath]:
    """A model's baths as the user listed them: each correlated one in place of its parts."""
    return list(dict.fromkeys(bath.whole or bath for bath in baths))


def require_decay(W: np.ndarray) -> None:
    if (W.real < 0).any():
        raise ValueError(f"W must have Re W ≥ 0, so that exp(−Wτ) decays; got {W}")


def require_single(bath: Any, what: str) -> None:
    """Refuse a correlated bath, since `what` reads one operator and its oscillators or noise."""
    if isinstance(bath, Bath) and (bath.whole or isinstance(bath.L, tuple)):
        raise ValueError(
            f"{what} cannot take a correlated bath, or a part of one; it needs a Cavity, or a Bath "
            "of a single operator"
        )


def can_be_detuned(bath: Bath) -> bool:
    """Whether G and W say all about its noises, so that they can be drawn at other rates."""
    is_plain = bath.thermal_noise is None or isinstance(bath, Cavity)
    return is_plain and bath.fit is None and type(bath.noise) is ExponentialNoise


class _ExpandedBath(Bath):
    """Its exponentials are QuTiP's, so a negative spectrum means that they are too few."""

    _DIP_CURE = (
        "ask .approximate(...) for more terms (a larger Nk, for Matsubara or Padé), or pass the "
        "environment itself, with t_max, to have it fitted"
    )
    _NEGATIVE_SPECTRUM = (
        "environment has too few exponentials: {dip:.0%} of their spectrum is negative; "
        + _DIP_CURE
    )


class _FittedBath(Bath):
    """A fit's error already counts its clipped spectrum, so that is not checked again."""

    def __init__(self, L: Operator, fit: BathFit, asked: Asked, J: Any = None) -> None:
        self.L, self.fit, self._asked = L, fit, asked
        self.G, self.W, self.t_max = fit.G, fit.W, fit.t_max
        self.noise, self.thermal_noise = fit.noise, fit.thermal_noise
        self._J = J

    def __getstate__(self) -> dict[str, Any]:
        """A function may refuse to be pickled, and only `legacy/` needs it."""
        return vars(self) | {"_J": None if callable(self._J) else self._J}


class CavityMode(Ladder):
    """What a cavity's `a` acts on. It may appear in observables only."""

    def __init__(self, cavity: Cavity) -> None:
        super().__init__("cavity")
        self.cavity = self.field_of = cavity


class Cavity(Bath):
    """A lossy mode: H = ω a†a + g (L a† + L† a), damped by κ (2 a ρ a† − {a†a, ρ}).

    It is the bath G = g², W = κ + iω, and `.a` may be used in observables. Give exactly one of
    the field decay rate `kappa` and `linewidth` = 2κ; QuTiP's jump operator is √(2κ) a.

    The mode starts as a thermal state of `initial_thermal` quanta, displaced by the coherent
    amplitude `initial`. `n_thermal` is the reservoir's occupation, and the default of
    `initial_thermal`.
    """

    def __init__(
        self,
        L: Operator,
        *,
        g: float,
        omega: float,
        kappa: float | None = None,
        linewidth: float | None = None,
        initial: complex = 0,
        n_thermal: float = 0,
        initial_thermal: float | None = None,
    ) -> None:
        if (kappa is None) == (linewidth is None):
            raise TypeError("give exactly one of kappa and linewidth, where linewidth = 2 * kappa")
        if kappa is None:
            kappa = real_number(linewidth, "linewidth", at_least=0) / 2
        self.kappa = real_number(kappa, "kappa", at_least=0)
        self.linewidth = 2 * self.kappa
        self.g = real_number(g, "g (put its phase into L)")
        if abs(self.g) > _LARGEST_G:
            raise ValueError(f"g must be at most {_LARGEST_G:g} in size, got {g}; check its unit")
        self.omega = real_number(omega, "omega")
        self.initial = complex_number(initial, "initial")
        self.n_thermal = real_number(n_thermal, "n_thermal", at_least=0)
        if initial_thermal is None:
            initial_thermal = self.n_thermal
        self.initial_thermal = real_number(initial_thermal, "initial_thermal", at_least=0)
        super().__init__(L, [self.g**2], [complex(self.kappa, self.omega)])
        if self.n_thermal:
            self.thermal_noise = ExponentialNoise(np.array([self.n_thermal + 0j]), self.W)
        self.mode, self.thermal_scale = CavityMode(self), self.g

    def oscillator_coupling(self, exponential: int) -> complex:
        """It is g, whatever its sign, so that `a` is the oscillator's b plus a classical field."""
        return complex(self.g)

    @property
    def a(self) -> Operator:
        """The annihilation operator, for observables."""
        return one_site(self.mode, "a")

    @property
    def n(self) -> Operator:
        """The photon number a†a, for observables."""
        return self.a.dag() * self.a

    def __repr__(self) -> str:
        return (
            f"Cavity(L={self.L!r}, g={self.g:.4g}, omega={self.omega:.4g}, kappa={self.kappa:.4g})"
        )
