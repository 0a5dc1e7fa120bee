"""The tuned factors of a chain of density operators.

They were tuned on free chains with exact answers, and on short ones against the dense hierarchy,
so that local means err by about tol. The benchmark `heom_chains` measures what they yield.
"""

import numpy as np

# How many times too large a small site stores its identity. At equal error, 1.5 needs larger bonds.
STRETCH = 2.5
# A carried oscillator's quanta are stored up to this many times too small; 4 needs larger bonds.
_MOST_SHRINK = 2.0
_UNSHRUNK = 0.4  # the displacement from which on its tiers act back too strongly for that

# A bond may lose this many times the norm that a trajectory's may, times the root of `forgetting`.
BOND = 1.0
# A step's error is this times the change that a probe finds in a reduced state, over `forgetting`.
PROBE = 1.5
# How much truncation changes the state of one site and of two, over the norm that each lost.
BLUR = {1: 0.2, 2: 3.0}
# The largest rate of a Lindblad term times TDVP's step. At 4, dephasing errs by up to 40 tol.
STIFFEST_LOSS = 1.0
# Damping spares what is conserved, so only so much of it counts: on one site, and on average.
_MOST_FORGOTTEN, _MOST_FORGETTING = 20, 6

# Missing tiers, from eight baths on a pair of spins at each fixed depth.
DEPTH = 0.2  # in units of tol: the weight that they may have over the run
FIRST_TIERS_DISCOUNT = 3  # the guess from only two tiers is at least so much too high
_MOST_CANCELLING, _CANCELLING_EXPONENT = 30, 1.5  # the latter of the number of oscillators

# Which sites the plan dresses. Cost only.
LARGEST_DRESSED_SITE = 16  # in elements of ρ. Not tuned
SHARE_OF_DEPTH = 0.6  # of the depth that a trajectory would be expected to need


def forgetting(damping: np.ndarray) -> float:
    """The run's length over the time for which errors add up, given each site's damping in it."""
    return min(float(1 + np.minimum(damping, _MOST_FORGOTTEN).mean()), _MOST_FORGETTING)


def stretch(sites: int) -> float:
    """If products on so many sites are observed. Their error is magnified no more than a pair's."""
    return float(STRETCH ** (2 / max(2, sites)))


def shrinks(displacements: np.ndarray) -> np.ndarray:
    """For oscillators that would be displaced so far on resonance."""
    return np.clip(_UNSHRUNK / np.maximum(displacements, 1e-300), 1.0, _MOST_SHRINK)


def tier_allowance(G: np.ndarray, W: np.ndarray, quanta: np.ndarray, duration: float) -> float:
    """The factor on the weight that the missing tiers of one site's oscillators may have.

    Each oscillator holds about so many `quanta`. They act back with the phase of G/W², and a
    fit's phases largely cancel. A damped system also forgets its errors.
    """
    total = quanta.sum() + 1e-300
    coherence = abs(quanta @ np.exp(1j * (np.angle(G) - 2 * np.angle(W)))) / total
    most = min(_MOST_CANCELLING, len(G) ** _CANCELLING_EXPONENT)
    damping = min(np.minimum(quanta, 1) @ W.real * duration, _MOST_FORGOTTEN)
    return float((1 + damping) / max(coherence**2, 1 / most))
