"""The tuned factors of the hierarchy of density operators. The benchmark `heom` measures them."""

import numpy as np

# A fitted bath is fitted again to this times tol, unless its own tol is looser. A strongly coupled
# spin errs by twice its fit's tol, and successive fits err alike, which hides that from `bias`.
FIT_SHARE = 0.3
# A site with at most so many elements of ρ keeps them all, which spares the reviews.
WHOLE_ELEMENTS = 64
# A boson's matrices cover this many Fock states, or this many times those of its start. Only the
# elements in use are stored, so a generous margin costs little.
FEWEST_FOCK_STATES, FOCK_MARGIN = 128, 2
# The elements of ρ times the likely tiers, above which a chain beats one vector.
MOST_DENSE_ELEMENTS = 3e5
# How much longer than a trajectory a lone site stays dense. Its bonds would be larger too. On a
# chain, the workload `protein_dimer` is far faster, and `ohmic_spin_boson` is not.
DENSITY_PATIENCE = 10
# If √<B†B> is below this part of B's typical size, a correlation measures the norm of Bρ itself.
FAINT_BRANCH = 0.5
# `nh.plan` advises HEOM up to these sizes. Its cost over a trajectory's grows with the levels, and
# an error of 0.01 takes thousands of trajectories.
MOST_ADVISED_LEVELS, MOST_ADVISED_ELEMENTS, MOST_ADVISED_OSCILLATORS = 300, 3e6, 24
LARGEST_ADVISED_CHAIN_SITE = 3
# A slow run is blamed on its hierarchy from so many Fock states on. It starts with five at most,
# and may then be slow because it is compiling.
DEEP_HIERARCHY = 7
# A lone site is refused above this estimate, which may be far too high.
HOPELESS_ELEMENTS = 1e15
# With a larger coupling, as `margins` counts it, a cavity's moments may grow without bound, and it
# becomes a site. Not so one that starts with more quanta than this, in its field or in its heat.
NARROW_CAVITY, BRIGHTEST_EXPLICIT, WARMEST_EXPLICIT = 8.0, 30.0, 3.0
MOST_EXPLICIT = 2  # the levels of sites multiply, while tiers are kept one by one
# Between the first two couplings, `margins` rises from 1 to the third number over tol. Tuned on a
# driven qubit in one mode, from lossless to overdamped, and in a narrow cavity that is lit or warm.
_WEAK, _STRONG, _LARGEST_MARGIN = 0.1, 15.0, 300


def margins(couplings: np.ndarray, tol: float) -> np.ndarray:
    """For each oscillator, how much smaller than usual its missing weight must be.

    As a rule a tier acts on ρ about as weakly as it is fed, so the error is its weight. But the
    tiers of a narrow, cold mode are moments, and on resonance even faint ones act strongly. The
    error is then their amplitude, and the weight must go as tol². `couplings` are the quanta that
    each oscillator would gain on resonance, by the part of its noise that is not classical.
    """
    share = np.log(np.clip(couplings, _WEAK, _STRONG) / _WEAK) / np.log(_STRONG / _WEAK)
    return (_LARGEST_MARGIN / tol) ** share


def forgiveness(
    exponents: np.ndarray, W: np.ndarray, baths: np.ndarray, duration: float
) -> np.ndarray:
    """For each oscillator, the factor on the estimated error of leaving out one of its tiers.

    That error is a change δΦ of the exponent Φ by which a bath damps the system over the run. As
    for a fit, an observable feels at most δΦ / (1 + Φ). `exponents` holds what each oscillator's
    first tier adds to Φ if it is resonant, and `baths` numbers its bath. An oscillator that is
    detuned or narrow damps less: it shifts phases, whose errors are never forgotten.
    """
    damping = np.minimum(exponents * (W.real / np.maximum(abs(W), 1e-300)) ** 2, W.real * duration)
    return 1 / (1 + np.bincount(baths, damping)[baths])
