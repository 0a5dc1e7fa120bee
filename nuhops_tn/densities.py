"""Common spectral densities, for `Bath.from_spectral_density`.

The convention is α(τ) = ∫₀^∞ J(ω) exp(−iωτ) dω at zero temperature, so the reorganization energy
is λ = ∫₀^∞ J(ω)/ω dω. Densities can be added, and multiplied by a number.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nuhops_tn.baths.spectral_density import Density
from nuhops_tn.support.inputs import real_number

__all__ = ["brownian", "drude", "power_law", "semicircle"]

_CUTOFFS: dict[str, Callable[[np.ndarray], Any]] = {
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2)),
    "hard": lambda x: x <= 1,
}


def power_law(*, alpha: float, s: float = 1, cutoff: float, shape: str = "exponential") -> Density:
    """J = alpha ω_c (ω/ω_c)^s f(ω/ω_c), with ω_c = `cutoff`. It is Ohmic for s = 1.

    `shape` picks f(x): "exponential" is exp(−x), "gaussian" exp(−x²), and "hard" ends at x = 1.
    With L = `spin.z`, the spin-boson model's usual coupling α, critical at 1, is alpha / 2.
    """
    alpha, s = real_number(alpha, "alpha", at_least=0), real_number(s, "s", above=0)
    cutoff = real_number(cutoff, "cutoff", above=0)
    if shape not in _CUTOFFS:
        raise ValueError(f"shape must be one of {', '.join(map(repr, _CUTOFFS))}, got {shape!r}")
    label = f"power_law({alpha=:.4g}, {s=:.4g}, {cutoff=:.4g}, {shape=})"
    return Density(
        lambda w: alpha * cutoff * (w / cutoff) ** s * _CUTOFFS[shape](w / cutoff), [cutoff], label
    )


def drude(*, reorganization: float, rate: float) -> Density:
    """J = (2/π) λ γ ω / (ω² + γ²), with λ = `reorganization` and γ = `rate`."""
    energy = real_number(reorganization, "reorganization", at_least=0)
    rate = real_number(rate, "rate", above=0)
    label = f"drude(reorganization={energy:.4g}, {rate=:.4g})"
    return Density(lambda w: 2 / np.pi * energy * rate * w / (w**2 + rate**2), [rate], label)


def brownian(*, reorganization: float, omega: float, linewidth: float) -> Density:
    """J = (2/π) λ Ω² Γ ω / ((Ω² − ω²)² + Γ² ω²), with Ω = `omega` and Γ = `linewidth`.

    A narrow peak has the full width Γ at half its height, and the Huang-Rhys factor λ/Ω.
    """
    energy = real_number(reorganization, "reorganization", at_least=0)
    omega = real_number(omega, "omega", above=0)
    width = real_number(linewidth, "linewidth", above=0)
    strength = 2 / np.pi * energy * omega**2 * width
    label = f"brownian(reorganization={energy:.4g}, {omega=:.4g}, linewidth={width:.4g})"
    return Density(
        lambda w: strength * w / ((omega**2 - w**2) ** 2 + (width * w) ** 2), [omega], label
    )


def semicircle(*, g: float, low: float, high: float) -> Density:
    """A band J ∝ √((ω − low)(high − ω)), with ∫ J dω = g².

    It is the bath seen by coupling with strength g to the end of a uniform chain of modes.
    """
    g, low = real_number(g, "g"), real_number(low, "low", at_least=0)
    high = real_number(high, "high", above=low)
    height = 8 * g**2 / (np.pi * (high - low) ** 2)
    label = f"semicircle({g=:.4g}, {low=:.4g}, {high=:.4g})"
    return Density(lambda w: height * np.sqrt(((w - low) * (high - w)).clip(0)), [low, high], label)
