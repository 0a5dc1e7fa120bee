"""The spectrum of a two-time correlation."""

from typing import Any

import numpy as np

from nuhops_tn.results.result import Result
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number

# Relative to the correlation's largest value: the most that may be left of it at the last delays,
# and the most by which interpolating may miss it.
_UNDECAYED = 1e-2
_UNRESOLVED = 1e-2
_SERIES_TERMS = 20
_CHUNK = 2**18


def spectrum(
    correlation: Any, omega: Any, *, coherent: complex = 0.0, carrier: float = 0.0
) -> np.ndarray:
    """The spectrum of C(τ) = ⟨A(t+τ) B(t)⟩ at the angular frequencies `omega`:

        S(ω) = 2 Re ∫₀^∞ (C(τ) − coherent) exp(−iωτ) dτ

    For A = B† in a steady state this is the integral over all τ, as in QuTiP. So exp(−τ) gives
    2 / (1 + ω²), light emitted at ω₀ has ⟨a†(τ) a⟩ ∝ exp(iω₀τ) and peaks at +ω₀, and
    ∫ S dω / 2π = Re (C(0) − coherent).

    Parameters
    ----------
    correlation
        A result of `correlation`, or a pair `(taus, values)`. The delays start at 0 and may be
        uneven. A cubic spline through the values is integrated exactly, so there is no aliasing and
        the tails are right. Beyond the last delay the integrand is taken as zero.
    omega
        A number or an array, whose shape the result has.
    coherent
        The limit ⟨A⟩⟨B⟩ of C at long delays. A driven system has one: it is the elastic line
        2π ⟨A⟩⟨B⟩ δ(ω), which is left out.
    carrier
        A frequency from which `omega` is counted: C(τ) is multiplied by exp(−i carrier τ) first, so
        the delays need not resolve it. `coherent` is the limit of that product.

    Notes
    -----
    An `AccuracyWarning` says when C has not decayed to `coherent` by the last delay, or when the
    delays are too far apart to follow it.
    """
    from scipy.interpolate import CubicSpline

    taus, values, errors = _samples(correlation)
    frequencies = _finite("omega", omega, real=True)
    constant = _finite("coherent", coherent, real=False)
    if constant.ndim:
        raise ValueError(f"coherent must be one number, not an array of shape {constant.shape}")
    values = values * np.exp(-1j * real_number(carrier, "carrier") * taus) - constant
    _check_decay(taus, values, errors, complex(constant))
    _check_resolution(taus, values, errors)

    widths = np.diff(taus)
    # On each interval, the coefficients of u^k, with u from 0 to 1, times dτ/du.
    coefficients = CubicSpline(taus, values).c[::-1] * widths ** np.arange(1, 5)[:, None]
    pieces = []
    for chunk in np.array_split(frequencies.ravel(), 1 + frequencies.size * len(taus) // _CHUNK):
        integrals = (coefficients[:, None] * _power_integrals(np.outer(chunk, widths))).sum(axis=0)
        pieces.append(2 * (integrals * np.exp(-1j * np.outer(chunk, taus[:-1]))).sum(axis=1).real)
    return np.concatenate(pieces).reshape(frequencies.shape)


def _power_integrals(angle: np.ndarray) -> np.ndarray:
    """∫₀¹ u^k exp(−i angle u) du for k = 0 … 3, along a new first axis.

    Integration by parts links neighbouring k. It is stable upwards for large angles, and downwards
    for small ones, where any start is soon forgotten.
    """
    integrals = np.empty((4, *angle.shape), complex)
    small = np.abs(angle) < 1

    z = -1j * angle[~small]
    end = np.exp(z)
    current = (end - 1) / z
    for k in range(4):
        integrals[k, ~small] = current
        current = (end - (k + 1) * current) / z

    z = -1j * angle[small]
    end, current = np.exp(z), np.zeros_like(z)
    for k in reversed(range(_SERIES_TERMS)):
        current = (end - z * current) / (k + 1)
        if k < 4:
            integrals[k, small] = current
    return integrals


def _finite(name: str, value: Any, *, real: bool) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in ("iuf" if real else "iufc"):
        raise TypeError(f"{name} must hold {'real ' if real else ''}numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array.astype(float if real else complex)


def _samples(correlation: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    errors: Any = 0.0
    if isinstance(correlation, Result):
        if "correlation" not in correlation.expect:
            raise ValueError(
                "correlation must be a result of nh.correlation; "
                f"this one holds {list(correlation.expect)}"
            )
        errors = np.nan_to_num(correlation.stderr["correlation"])
        correlation = correlation.times, correlation.expect["correlation"]
    if not isinstance(correlation, tuple | list) or len(correlation) != 2:
        raise TypeError("correlation must be a result of nh.correlation or a pair (taus, values)")
    taus = _finite("taus", correlation[0], real=True).squeeze()
    values = _finite("values", correlation[1], real=False).squeeze()
    if taus.ndim != 1 or taus.shape != values.shape or len(taus) < 4:
        raise ValueError(
            "taus and values must be vectors of one length, at least 4; "
            f"got shapes {taus.shape} and {values.shape}"
        )
    if taus[0] != 0 or (np.diff(taus) <= 0).any():
        raise ValueError("taus must start at 0 and increase")
    return taus, values, np.broadcast_to(errors, taus.shape)


def _check_decay(
    taus: np.ndarray, values: np.ndarray, errors: np.ndarray, coherent: complex
) -> None:
    # A stretch, not one point, which might be a node of an oscillation.
    tail = taus >= min(0.9 * taus[-1], taus[-2])
    scale = np.abs(values).max()
    if (np.abs(values) - 4 * errors)[tail].max() > _UNDECAYED * scale:
        warn(
            f"the correlation has not decayed by tau={taus[-1]:g}: "
            f"{np.abs(values[tail]).max() / scale:.0%} of it is left, so the spectrum has false "
            "ripples. Extend taus, or, if it has settled at <A><B>, pass that as coherent= "
            f"(it ends near {values[tail].mean() + coherent:.4g})",
            AccuracyWarning,
        )


def _check_resolution(taus: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Predict every other value from the rest. With all of them the error is 2⁴ times smaller."""
    from scipy.interpolate import CubicSpline

    inner = slice(1, -1, 2)
    miss = np.abs(CubicSpline(taus[::2], values[::2])(taus[inner]) - values[inner])
    if (miss - 4 * errors[inner]).max() / 16 > _UNRESOLVED * np.abs(values).max():
        warn(
            f"taus are too far apart near tau={taus[inner][miss.argmax()]:g} to follow the "
            "correlation: use at least eight delays to a period, or give the carrier",
            AccuracyWarning,
        )
