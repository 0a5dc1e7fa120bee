"""Which entries a sparse state keeps, and for which models that pays.

A missing entry that is fed at the rate f returns f² τ per unit time to its source, where τ is how
long it remembers. Times the duration, that is its *estimated weight*, which bounds the error of
leaving it out.

The factors were tuned on random chains, stars and dipolar aggregates, against paths at a tighter
tol. The benchmark `exciton` measures the error that they leave.
"""

import numpy as np

from nuhops_tn.accuracy.budget import Budget

# Of `Budget.tier_weight`. The estimate counts weak ways to kept entries too, and ignores phases.
_ALLOWED_MISSING = 3.0
_LARGEST_LEFT_OUT = 1.0  # of tol²; an error near ψ is linear in the amplitude
# The missing weight, over the allowed one, at which entries are revised and a step is repeated.
REVISED_AT, REPEATED_AT = 2.0, 50.0

PHYSICAL_WEIGHT = 30.0  # how much more ψ's own entries count
KEPT_BONUS = 2.0  # a dropped entry loses its amplitude, so it must not come straight back
LISTED_BELOW = 4.0  # ways this far below the last threshold are only summed. Cost only
LONGEST_REVISION = 8  # steps; <L> must not move far from that for which entries were chosen
OWN_COUPLING_FLOOR = 0.1  # of L: L − <L> vanishes in a localised state, but not for long
# Without the shift, <L†> b leads back to ψ from entries that no b† feeds. The error would be
# linear in their amplitude, so a way up counts for at least this share of the way down.
RETURN_SHARE = 0.03
LARGEST_SPIN = 4  # levels; a larger one needs its window to stay stable

# Cost only, from timings of both states on chains of 2 to 12 molecules and on combs of modes.
FEWEST_BATHS = 6  # on levels of their own
FEWEST_OSCILLATORS, FEW_LEVELS = 12, 16  # the dense state scans tiers × oscillators
WEAK_BATHS = 0.25  # quanta in all oscillators, up to which it beats a chain; benchmark `choice`
STRONG_DIMER = 8  # quanta in a pair of oscillators, from which merging them pays; the same
MOST_LEVELS, LARGEST_TABLE = 2**14, 2**26  # the latter is levels × oscillators
# Without the shift a chain of 32 is up to 20 times faster at 8 quanta, and slower at 17.
MOST_UNSHIFTED_QUANTA = 10.0
_ENTRIES_PER_OSCILLATOR = 1000  # over √tol; TDVP then takes as long for a dimer


def allowed_missing(budget: Budget, entries: int) -> float:
    """The estimated weight of all missing entries together."""
    return _ALLOWED_MISSING * budget.tier_weight(entries)


def largest_threshold(budget: Budget) -> float:
    """No entry with a larger estimated weight is left out."""
    return _LARGEST_LEFT_OUT * budget.tol**2


def most_entries(budget: Budget, levels: int, oscillators: int) -> float:
    """Before a chain does better. Its bonds grow with the levels that the baths tell apart."""
    return _ENTRIES_PER_OSCILLATOR * oscillators * max(1.0, levels / 2) ** 2 / budget.tol**0.5


def slowest_forgetting(
    budget: Budget, levels: np.ndarray, couplings: np.ndarray, rates: np.ndarray
) -> float:
    """1/τ for an entry that does not decay: the rate at which baths dephase a typical level.

    An oscillator of the rate `rates[i]` couples to `levels[i]` with the square `couplings[i]`.
    """
    squares = np.bincount(levels, couplings)
    dephasing = np.bincount(levels, couplings / np.sqrt(abs(rates) ** 2 + squares[levels] + 1e-300))
    typical = np.median(dephasing[squares > 0]) if squares.any() else 0.0
    return float(max(typical, 1 / budget.duration))
