"""QuTiP's bosonic environments in our convention: the same α(τ), and J = J_QuTiP / π."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.baths.warmth import couples_by_one_quadrature, is_warm
from nuhops_tn.support.errors import AccuracyWarning, import_extra, warn

_APPROXIMATE = "pass the exponential environment that its .approximate(...) returns"
_HERMITIAN_ONLY = (
    "exponentials that include a temperature describe a Hermitian L only: pass the environment "
    "that they approximate"
)
_IF_COLD = "If it is cold, or L is Hermitian at all times, use Bath(L, G, W) or set its T to 0"


def qutip_exponentials(L: Operator, environment: Any) -> tuple[list, list] | None:
    """G and W if the environment is a sum of exponentials."""
    qutip = import_extra("qutip", "qutip")
    if not isinstance(environment, qutip.BosonicEnvironment):
        raise TypeError(
            f"environment must be a qutip.BosonicEnvironment, got {type(environment).__name__}"
        )
    if not isinstance(environment, qutip.ExponentialBosonicEnvironment):
        return None
    terms = environment.exponents
    G, W = [term.coefficient for term in terms], [term.exponent for term in terms]
    if environment.T and not L.is_hermitian():
        raise ValueError(f"{_HERMITIAN_ONLY} or, if L is Hermitian at all times, use Bath(L, G, W)")
    if environment.T is None and not couples_by_one_quadrature(L):
        # Only the Drude baths of HEOM have a terminator, and they are never cold.
        if warm := hasattr(environment, "terminator") or is_warm(G, W):
            raise ValueError(
                f"environment has no T, but its spectrum is that of a warm bath, and "
                f"{_HERMITIAN_ONLY}, such as qutip.DrudeLorentzEnvironment(T, lam, gamma), with "
                f"t_max. {_IF_COLD}"
            )
        if warm is None:
            warn(
                "environment has no T, and its exponentials do not tell whether it is warm. It is "
                f"taken to be cold, since {_HERMITIAN_ONLY} if it is warm. {_IF_COLD}",
                AccuracyWarning,
            )
    return G, W


def qutip_density(environment: Any, t_max: float) -> Any:
    """J as a function or a table."""
    if hasattr(environment, "tMax"):  # QuTiP would find J by an FFT of unchecked accuracy
        raise ValueError(f"environment is given by its correlation function: {_APPROXIMATE}")
    if environment.T is None:
        raise ValueError(f"environment has no temperature: give it T, or {_APPROXIMATE}")
    end = getattr(environment, "wMax", None) or np.inf
    if hasattr(environment, "_ps"):
        _check_detailed_balance(environment, min(end, 1e4 / t_max))

    # A table's spline swings below zero, and is wild outside the table: take its rows instead.
    spline = getattr(environment, "_sd", None) or getattr(environment, "_ps", None)
    if isinstance(spline, CubicSpline):
        omega = spline.x[spline.x > 1e-12 * end]
        return omega, environment.spectral_density(omega) / np.pi

    def density(omega: np.ndarray) -> np.ndarray:
        return (
            np.where(omega <= end, environment.spectral_density(np.minimum(omega, end)), 0) / np.pi
        )

    return density


def _check_detailed_balance(environment: Any, end: float) -> None:
    """QuTiP reads J off a power spectrum's positive side, so the negative one must agree."""
    omega = np.geomspace(1e-4 * end, end, 200)
    lowest = environment._ps.x[0] if isinstance(environment._ps, CubicSpline) else -end
    emission = environment.power_spectrum(omega)
    boltzmann = np.exp(-omega / environment.T) if environment.T else 0.0
    mismatch = np.abs(environment.power_spectrum(-omega) - boltzmann * emission)
    if mismatch[-omega >= lowest].max(initial=0) > 1e-2 * emission.max():
        raise ValueError(
            f"environment's power spectrum is not thermal at T = {environment.T:g}: {_APPROXIMATE}"
        )
