"""Photon numbers far below one.

Errors are controlled relative to ψ, but a faint field's moments are read from parts of Φ that are
far smaller. The tolerance must shrink with them, or g² under weak driving would be noise.
"""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.algebra.operators import Operator, largest_coefficient
from nuhops_tn.baths.baths import CavityMode
from nuhops_tn.simulation.observing import Averages, Snapshots


def refinement_for(entries: Sequence[Averages | Snapshots], samples: Sequence[np.ndarray]) -> float:
    """The factor on `tol` that a trajectory with these samples needs: 1, 1/4, 1/16, ..."""
    factor, brightest = 1.0, 0.0
    for entry, sample in zip(entries, samples, strict=True):
        if not isinstance(entry, Averages):
            continue
        if entry.kind == "g2":
            # Two photons have an amplitude of about <n>, and g² is wanted at every time.
            numbers = abs(sample[0]) / _size(entry.operators[0])
            if (lit := numbers[numbers > tuned.DARK]).size:
                faintest = max(lit.min(), lit.max() / tuned.G2_DYNAMIC_RANGE)
                factor = min(factor, tuned.G2_TOL_PER_PHOTON * faintest)
        elif entry.kind == "value" and all(map(_counts_photons, entry.operators)):
            brightest = max(brightest, abs(sample).max() / max(map(_size, entry.operators)))
    if brightest > tuned.DARK:
        factor = min(factor, tuned.PHOTON_TOL_PER_AMPLITUDE * math.sqrt(brightest))
    ratio = tuned.REFINEMENT_RATIO
    return ratio ** math.ceil(math.log(max(factor, tuned.MOST_REFINEMENT), ratio))


def _counts_photons(operator: Operator) -> bool:
    """Whether every term holds both a cavity's a† and its a."""
    return bool(operator.terms) and all(
        any(isinstance(site, CavityMode) and {"a", "a†"} <= set(word) for site, word in factors)
        for _, factors in operator.terms
    )


def _size(operator: Operator) -> float:
    return largest_coefficient(operator) or 1.0
