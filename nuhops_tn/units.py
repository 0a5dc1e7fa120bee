"""Factors that turn laboratory units into the package's, where ħ = k_B = 1.

Energies, rates and temperatures become cm⁻¹, and times become the matching 1 / (2πc cm⁻¹), which
is 5.309 ps. Multiply to convert, and divide to convert back: `300 * kelvin`, `times / fs`. A rate
is `1 / (100 * fs)`.
"""

from scipy import constants as _si

__all__ = ["GHz", "THz", "eV", "fs", "kelvin", "meV", "ns", "per_cm", "ps"]

_JOULE = 1 / (100 * _si.h * _si.c)
_SECOND = 1 / (_si.hbar * _JOULE)

per_cm: float = 1.0
eV: float = _si.eV * _JOULE
meV: float = 1e-3 * eV
kelvin: float = _si.k * _JOULE
# The energy h f of an ordinary frequency f: the factor 2π is included.
THz: float = 1e12 * _si.h * _JOULE
GHz: float = 1e-3 * THz

fs: float = 1e-15 * _SECOND
ps: float = 1e-12 * _SECOND
ns: float = 1e-9 * _SECOND
