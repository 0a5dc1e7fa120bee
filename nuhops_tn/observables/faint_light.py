"""Photon numbers far below one.

Errors are controlled relative to ψ, but a faint field's moments are read from parts of Φ that are
far smaller. The tolerance must shrink with them, or g² under weak driving would be noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.operators import Operator, largest_coefficient


class FaintLight:
    """Collects the light that one trajectory's observables saw, to find the `tol` that they need.

    `before_jumps` is the most photons that any jump of `Emitters` may have taken away.
    """

    def __init__(self, before_jumps: float) -> None:
        self._before_jumps, self._factor, self._brightest = before_jumps, 1.0, 0.0

    def moments(self, means: np.ndarray, operators: Sequence[Operator], degree: int) -> np.ndarray:
        """The moduli of `means` without the operators' coefficients, unless they count as dark."""
        moments = abs(means) / max(largest_coefficient(A) or 1.0 for A in operators)
        emptied = (tuned.DARK_AFTER_A_JUMP * self._before_jumps) ** (degree / 2)
        return moments[moments > max(tuned.DARK, emptied)]

    def resolve_brightest(self, moments: np.ndarray) -> None:
        self._brightest = max(self._brightest, moments.max(initial=0))

    def resolve_pairs(self, amplitudes: np.ndarray) -> None:
        """Ask that each of these amplitudes of two photons is accurate, even the faint ones."""
        if amplitudes.size:
            faintest = max(amplitudes.min(), amplitudes.max() / tuned.G2_DYNAMIC_RANGE)
            self._factor = min(self._factor, tuned.G2_TOL_PER_PHOTON * faintest)

    def refinement(self) -> float:
        """The factor on `tol`: 1, 1/4, 1/16, ..."""
        factor, ratio = self._factor, tuned.REFINEMENT_RATIO
        if self._brightest:
            factor = min(factor, tuned.PHOTON_TOL_PER_AMPLITUDE * math.sqrt(self._brightest))
        return ratio ** math.ceil(math.log(max(factor, tuned.MOST_REFINEMENT), ratio))
