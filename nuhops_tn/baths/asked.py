"""What a fit was asked for. Unlike the fit, it is the same on every processor."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.noise.quadrature import panel_rule, resolving_panels

# Saved fingerprints depend on these. The offset avoids round frequencies, where J may jump.
_OMEGA_TIMES_T_MAX = 2.0 ** ((np.arange(-8 * 64, 20 * 64) + 0.382) / 64)
_TURNS = (1.0, 2.3, 5.9)


class Asked(NamedTuple):
    """J is kept as numbers, since a function may change later, or refuse to be pickled."""

    temperature: float
    t_max: float
    tol: float
    omega_max: float | None
    table: tuple[np.ndarray, np.ndarray] | None
    samples: np.ndarray = np.zeros(0)  # of a function, at fixed frequencies
    integrals: np.ndarray = np.zeros(0)  # which also see the narrow lines between those

    def same_as(self, other: "Asked") -> bool:
        return all(np.array_equal(a, b) for a, b in zip(self, other, strict=True))  # type: ignore[arg-type]


def asked_of(
    J: SpectralDensity, temperature: float, t_max: float, tol: float, omega_max: float | None
) -> Asked:
    t_max = float(t_max)
    options = float(temperature), t_max, float(tol), omega_max and float(omega_max)
    if J.table is not None:
        return Asked(*options, J.table)
    nodes, weights = map(np.ravel, panel_rule(resolving_panels(J, t_max, J.knots)))
    shifts = J(nodes) * weights / (nodes + 1 / t_max)
    integrals = np.exp(1j * np.outer(_TURNS, np.log1p(nodes * t_max))) @ shifts
    return Asked(*options, None, J(_OMEGA_TIMES_T_MAX / t_max), integrals)
