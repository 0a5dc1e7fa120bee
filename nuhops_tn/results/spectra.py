"""The spectrum of a two-time correlation."""

from typing import Any

import numpy as np

from nuhops_tn.results.result import Result
from nuhops_tn.results.statistics.batches import Batches
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.errors import AccuracyWarning, import_extra, warn
from nuhops_tn.support.inputs import real_number

# Relative to the correlation's largest value: the most that may be left of it at the last delays,
# and the most by which interpolating may miss it.
_UNDECAYED = 1e-2
_UNRESOLVED = 1e-2
# Relative to the spectrum's largest value: a dip below zero and an error bar that deserve a word.
_VISIBLE_DIP, _LARGE_ERROR = 2e-3, 0.2
_SERIES_TERMS = 20
_CHUNK = 2**18


def spectrum(
    correlation: Any,
    omega: Any,
    *,
    coherent: complex = 0.0,
    carrier: float = 0.0,
    stderr: bool = False,
) -> Any:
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
    stderr
        Whether to return `(values, errors)`. The standard errors come from 64 batches of whole
        trajectories, since the delays are correlated. They take `coherent` as exact, and leave out
        the numerical error. For one trajectory they are NaN.

    Notes
    -----
    An `AccuracyWarning` says when C has not decayed to `coherent` by the last delay, or when the
    delays are too far apart to follow it. Without `stderr`, it also says when sampling noise takes
    the spectrum visibly below zero, or is a fifth of its peak.
    """
    if not isinstance(stderr, bool | np.bool_):
        raise TypeError(f"stderr must be True or False, got {stderr!r}")
    taus, values, errors = _samples(correlation)
    frequencies = _finite("omega", omega, real=True)
    constant = _finite("coherent", coherent, real=False)
    if constant.ndim:
        raise ValueError(f"coherent must be one number, not an array of shape {constant.shape}")
    phases = np.exp(-1j * real_number(carrier, "carrier") * taus)
    values, deviations = values * phases - constant, _deviations(correlation, stderr)
    _check_decay(taus, values, errors, complex(constant))
    _check_resolution(taus, values, errors)

    rows = values[None] if deviations is None else np.vstack([values, deviations * phases])
    transforms = _transform(taus, rows, frequencies.ravel())
    S, noise = transforms[0], np.linalg.norm(transforms[1:], axis=0)
    if stderr:
        noise = noise * np.nan if deviations is None else noise
        return S.reshape(frequencies.shape), noise.reshape(frequencies.shape)
    _check_noise(frequencies.ravel(), S, noise)
    return S.reshape(frequencies.shape)


def plot_spectrum(
    correlation: Result,
    omega: Any,
    *,
    coherent: complex = 0.0,
    carrier: float = 0.0,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw `spectrum` with a band of one standard error, and return the figure.

    `ax` are existing axes, and `style`, such as a `label`, goes to their `plot`.
    """
    omega = np.sort(_finite("omega", omega, real=True), axis=None)
    S, errors = spectrum(correlation, omega, coherent=coherent, carrier=carrier, stderr=True)
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot()
    (line,) = ax.plot(omega, S, **style)
    ax.fill_between(omega, S - errors, S + errors, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xlabel="ω − carrier" if carrier else "ω", ylabel="S(ω)")
    return ax.figure


def _deviations(correlation: Any, are_needed: bool) -> np.ndarray | None:
    """Rows over the delays, whose products add up to the covariance of the correlation."""
    cure = "a result of nh.correlation, since errors at different delays are correlated"
    if isinstance(correlation, Result) and correlation._tally.layout.has_batches:
        tally, kept = correlation._tally, correlation.trajectories
        if not tally.layout.is_sampled:
            return np.zeros((1, len(correlation.times)), complex)
        rows = tally.deviations()
        if np.isnan(rows).any() and kept and isinstance(tally, Tally):
            rows = Batches(np.ones(tally.ntraj), kept["correlation"].view(float)).deviations(
                tally.ntraj
            )
        if not np.isnan(rows).any():
            return rows.view(complex)
        if tally.ntraj < 2:
            return None
        cure = "more trajectories than those of nuhops_tn 0.1.0: extend this run by 64 or more"
    if are_needed:
        raise ValueError(f"stderr=True needs {cure}")
    return None


def _transform(taus: np.ndarray, rows: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """[row, frequency]"""
    from scipy.interpolate import CubicSpline

    widths = np.diff(taus)
    # On each interval, the coefficients of u^k, with u from 0 to 1, times dτ/du.
    coefficients = (
        CubicSpline(taus, rows.T).c[::-1] * widths[:, None] ** np.arange(1, 5)[:, None, None]
    )
    pieces = []
    for chunk in np.array_split(frequencies, 1 + frequencies.size * len(taus) // _CHUNK):
        weights = _power_integrals(np.outer(chunk, widths)) * np.exp(
            -1j * np.outer(chunk, taus[:-1])
        )
        pieces.append(2 * (weights @ coefficients).sum(axis=0).real)
    return np.concatenate(pieces).T


def _check_noise(omega: np.ndarray, S: np.ndarray, errors: np.ndarray) -> None:
    if not errors.any():
        return
    peak, dips = abs(S).max(), -_VISIBLE_DIP * abs(S).max() > S
    # Unless A = B†, a spectrum may truly change sign.
    is_false = dips.any() and (-4 * errors < S)[dips].all()
    if is_false or errors.max() > _LARGE_ERROR * peak:
        k = S.argmin() if is_false else errors.argmax()
        warn(
            f"part of the spectrum is sampling noise: at omega={omega[k]:.4g} it is {S[k]:.2g} ± "
            f"{errors[k]:.2g}. Pass stderr=True to get its errors, and run more trajectories or "
            "origins t to lower them",
            AccuracyWarning,
        )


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
