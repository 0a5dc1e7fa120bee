"""Whether exponentials of unknown temperature may couple by an L that is not Hermitian.

A warm bath gives quanta through L† and takes them through L. One correlation α holds both parts
only if L = L†. Otherwise α is read as that of a cold bath, whatever it was meant to be.
"""

from typing import Any

import numpy as np

from nuhops_tn.algebra.disorder import Distribution
from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.noise.exponential_spectrum import (
    distinct_terms,
    exponential_spectrum,
    resolving_grid,
)

_NEGLIGIBLE = 1e-3  # of the spectrum's peak; it is the default `tol` of a fit
_THERMAL_MISFIT = 0.2  # a series that is cut short keeps detailed balance only roughly
_SAME_RATE = 1e-6
_TIMES = 10 * np.sqrt(np.linspace(0, 1, 64))


def couples_by_one_quadrature(L: Operator) -> bool:
    """Whether L or i L is Hermitian. Then α describes the bath at any temperature."""
    if L.is_hermitian() or (1j * L).is_hermitian():
        return True
    functions = dict.fromkeys(id(d.function) for product in L.terms for d in product.drives)
    stand_ins = {key: np.sqrt([np.e + k]) for k, key in enumerate(functions)}
    return L.is_hermitian(lambda drive: stand_ins[id(drive.function)]) and all(
        _is_real(drive) for product in L.terms for drive in product.drives
    )


def _is_real(drive: Drive) -> bool:
    if isinstance(drive.function, Distribution):
        return drive.function.is_real
    try:
        return not any(np.iscomplexobj(x) and np.imag(x) for x in map(drive.function, _TIMES))
    except Exception:  # it may be defined only during the run
        return False


def is_warm(G: Any, W: Any) -> bool | None:
    """Whether S(−ω) = exp(−ω/T) S(ω) for some T > 0. None if a cold bath might look the same.

    In a rotating frame a cold bath has negative frequencies too. But they do not mirror the
    positive ones, unless the spectrum is symmetric, as it also is at T = ∞.
    """
    G, W = distinct_terms(G, W)
    if not len(G):
        return False
    kept = abs(G) > 1e-12 * abs(G).max()
    G, W = G[kept], W[kept]
    mirrored = np.isclose(W[:, None], W.conj(), rtol=_SAME_RATE, atol=0).any()
    if not mirrored and (abs(G.imag) <= _SAME_RATE * G.real).all():
        return False  # separate modes, each in its vacuum
    size = abs(W).max() or 1.0
    W = np.maximum(W.real, _SAME_RATE * size) + 1j * W.imag  # a lossless mode needs a width
    omega = resolving_grid(np.append(W, W.conj()), 10 * size)
    omega = omega[omega > 0]
    taken, given = (exponential_spectrum(G, W, x).clip(0) for x in (omega, -omega))
    if given.max() <= _NEGLIGIBLE * taken.max():
        return False
    if (taken - given).max() <= _SAME_RATE * taken.max():
        return None
    temperatures = np.geomspace(omega[0], 1e4 * size, 400)
    misfit = min(abs(given - np.exp(-omega / T) * taken).max() for T in temperatures)
    return True if misfit <= _THERMAL_MISFIT * given.max() else None
