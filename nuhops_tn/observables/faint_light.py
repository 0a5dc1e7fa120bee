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
from nuhops_tn.observables.averages import Averages
from nuhops_tn.observables.observing import Snapshots

_PAIR = 4  # the letters of a†a†aa


def refinement_for(
    entries: Sequence[Averages | Snapshots], samples: Sequence[np.ndarray], before_jumps: float
) -> float:
    """The factor on `tol` that a trajectory with these samples needs: 1, 1/4, 1/16, ...

    `before_jumps` is the most photons that any jump of `Emitters` may have taken away.
    """

    def lit(moments: np.ndarray, letters: int) -> np.ndarray:
        emptied = (tuned.DARK_AFTER_A_JUMP * before_jumps) ** (letters / 2)
        return moments[moments > max(tuned.DARK, emptied)]

    factor, brightest = 1.0, 0.0
    for entry, sample in zip(entries, samples, strict=True):
        if not isinstance(entry, Averages):
            continue
        if entry.kind == "g2":
            # Two photons have an amplitude of about <n>, and g² is wanted at every time.
            numbers = abs(sample[0]) / _size(entry.operators[0])
            factor = min(factor, _to_resolve(lit(numbers, 2)))
            continue
        rows = sample if entry.kind == "derived" else [sample]
        for leaf, values in zip(entry.leaves, rows, strict=False):
            if leaf.kind not in ("value", "integral") or not _are_photons(leaf):
                continue
            numbers = lit(abs(values) / max(map(_size, leaf.operators)), leaf.degree)
            if entry.kind == "derived" and leaf.degree >= _PAIR:  # it may be divided as in g²
                factor = min(factor, _to_resolve(np.sqrt(numbers)))
            brightest = max(brightest, numbers.max(initial=0))
    if brightest:
        factor = min(factor, tuned.PHOTON_TOL_PER_AMPLITUDE * math.sqrt(brightest))
    ratio = tuned.REFINEMENT_RATIO
    return ratio ** math.ceil(math.log(max(factor, tuned.MOST_REFINEMENT), ratio))


def _to_resolve(amplitudes: np.ndarray) -> float:
    if not amplitudes.size:
        return 1.0
    faintest = max(amplitudes.min(), amplitudes.max() / tuned.G2_DYNAMIC_RANGE)
    return tuned.G2_TOL_PER_PHOTON * faintest


def _are_photons(leaf: Averages) -> bool:
    """Whether every term holds both a cavity's a† and its a. In a cavity's heat, one term does."""
    counts = [
        any(isinstance(site, CavityMode) and {"a", "a†"} <= set(word) for site, word in factors)
        for operator in leaf.operators
        for _, factors in operator.terms
    ]
    is_whole = all(counts) and all(operator.terms for operator in leaf.operators)
    return any(counts) if leaf.kind == "integral" else is_whole


def _size(operator: Operator) -> float:
    return largest_coefficient(operator) or 1.0
