"""A bath as the hierarchy of density operators needs it: with all of its temperature, and no noise.

The bath acts on ρ through memories. One of them, for X = L or X = L†, adds to dρ/dt

    −[X†, ∫ exp(−W (t − s)) (G_ket X ρ − G_bra ρ X)(s) ds],

in the sense of a time-ordered exponential, and needs one oscillator. A term G exp(−Wτ) of the
correlation with which X emits gives two: (X, W, G, 0), and its mirror image (X†, W*, 0, G*).
Memories with the same X and W are merged. So for a Hermitian L, a real W needs one oscillator, and
a conjugate pair needs two. An *instant* memory has δ(t − s) in place of the exponential, and needs
none.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.bath_fits import MORE_RATES_WHEN_WARM
from nuhops_tn.baths.asked import asked_of
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.baths.correlated.parts import Port
from nuhops_tn.baths.fit.bath_fit import BathFit, fit_with_temperature
from nuhops_tn.baths.fit.paired import paired_fit
from nuhops_tn.baths.fit.search import Samples
from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.support.errors import AccuracyWarning, warn

_SAME_RATE = 1e-12
_EVER = 1e-300  # as the shortest time of `heat_error`, which then covers all times


class Memory(NamedTuple):
    is_adjoint: bool  # whether X is L†
    W: complex
    G_ket: complex
    G_bra: complex

    @property
    def is_instant(self) -> bool:
        return self.W.real == np.inf

    def mirrored(self) -> "Memory":
        W, G_ket, G_bra = (x.conjugate() for x in self[1:])  # type: ignore[attr-defined]
        return Memory(not self.is_adjoint, W, G_bra, G_ket)


def memories_of(
    bath: Bath, rates: np.ndarray, is_hermitian: bool, tol: float, gives_heat: bool
) -> list[Memory]:
    """`rates` are the bath's W, as the carrier has detuned them.

    A bath that was fitted may be fitted again, to `tol` if that is looser than its own. Heat feels
    the highest frequencies, so a bath that `gives_heat` keeps its own tol, and is never instant.
    """
    if isinstance(bath, Port):
        return []
    is_hermitian = is_hermitian and bath.emitter is bath.L
    if isinstance(bath, Cavity):  # its two stay apart, since observables read them
        G, n = complex(bath.G[0]), bath.n_thermal
        own = Memory(False, complex(rates[0]), G * (n + 1), G * n)
        return [own, own.mirrored()]
    if is_hermitian and bath.fit and bath._asked:
        own_tol = max(bath._asked.tol, bath.fit.error)
        paired = _paired(bath.fit, own_tol if gives_heat else max(own_tol, tol), gives_heat)
        if paired:
            return paired
    parts = [(bath.G, rates)] if bath.thermal_noise is None else _refitted(bath, is_hermitian)
    emitted = [
        Memory(bool(is_adjoint), complex(W), complex(G), 0j)
        for is_adjoint, part in enumerate(parts)
        for G, W in zip(*part, strict=True)
    ]
    both = [x for memory in emitted for x in (memory, memory.mirrored())]
    return _merged([x._replace(is_adjoint=False) for x in both] if is_hermitian else both)


@lru_cache(maxsize=256)
def _paired(fit: BathFit, tol: float, gives_heat: bool) -> list[Memory]:
    """Those of a fit with real and paired rates, if it needs fewer than the bath's own would."""
    if fit.whole_target is None:
        return []
    unit, scale = 2 / fit.t_max, np.minimum(fit.scale, fit.scale[::-1])
    samples = Samples(fit.omega / unit, fit.whole_target / unit, scale / unit)
    most = 2 * len(fit.W) - 1 + MORE_RATES_WHEN_WARM * (fit.thermal_noise is not None)
    if not (found := paired_fit(samples, tol, most, not gives_heat)):
        return []
    G, W = found.G * unit**2, found.W * unit
    if gives_heat and replace(fit, G=G, W=W).heat_error(_EVER) > max(
        tol, 2 * fit.heat_error(_EVER)
    ):
        return []
    emitted = [Memory(False, complex(w), complex(g), 0j) for g, w in zip(G, W, strict=True)]
    both = [x._replace(is_adjoint=False) for own in emitted for x in (own, own.mirrored())]
    constant = found.constant * unit
    instant = [Memory(False, complex(np.inf), constant, constant.conjugate())] if constant else []
    return _merged(both) + instant


def _merged(memories: list[Memory]) -> list[Memory]:
    kept: list[Memory] = []
    for new in memories:
        for k, old in enumerate(kept):
            if old.is_adjoint == new.is_adjoint and abs(old.W - new.W) <= _SAME_RATE * abs(new.W):
                kept[k] = old._replace(G_ket=old.G_ket + new.G_ket, G_bra=old.G_bra + new.G_bra)
                break
        else:
            kept.append(new)
    return [memory for memory in kept if memory.G_ket or memory.G_bra]


def _refitted(bath: Bath, is_hermitian: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """G and W for L, and unless it is Hermitian, for L†."""
    asked, J = bath._asked, getattr(bath, "_J", None)
    if asked is None:
        raise ValueError(
            f"nh.HEOM cannot use the thermal_noise of {bath!r}; make the bath by "
            "nh.Bath.from_spectral_density, or leave method out"
        )
    known = vars(bath).setdefault("_refits", {})  # on the bath, so that workers need no J
    if is_hermitian in known:
        return known[is_hermitian]
    options = asked[:4]
    if J is None or not asked.same_as(asked_of(density := SpectralDensity(J), *options)):
        raise ValueError(
            f"nh.HEOM fits {bath!r} again with its temperature, but its function J has changed, or "
            "was lost when the bath was pickled; make the bath again, or give J as a table"
        )
    parts, error = fit_with_temperature(bath.L, is_hermitian, density, *options)
    if error > asked.tol:
        warn(
            f"with all of its temperature, the best fit of {bath!r} has an error of {error:.2g}, "
            f"above tol={asked.tol:g}; shorten t_max, give omega_max, or leave method out",
            AccuracyWarning,
        )
    known[is_hermitian] = parts
    return parts
