"""How strongly a system feels an error in its bath's correlation."""

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.operators import Letter, Matrix, Operator
from nuhops_tn.algebra.sites import Space


def sensitivity(L: Operator) -> float:
    """An estimate of the range of L times the most that one transition changes it.

    That is the factor between the twice-integrated correlation and a phase or decay exponent: 1
    for the operators of a spin 1/2, and N for N of them. Bosons and functions of time count as 1.
    """
    total = largest_step = 0.0
    for product, coefficient in L.terms.items():
        size, share = abs(coefficient), 0.0
        for site, word in product.factors:
            for letter in word:
                extent, step = _range_and_step(site, letter)
                size, share = size * extent, share + step
        total += size
        largest_step = max(largest_step, size * min(share, 1))
    return total * largest_step


def _range_and_step(site: Space, letter: Letter) -> tuple[float, float]:
    """The letter's range, and the share of it by which one transition changes the letter."""
    if not isinstance(letter, Matrix):
        size, inertia = site.size_and_inertia(letter, site.dim) if site.dim else (0.5, 0.5)
        return 2 * size, 1 / (2 * inertia)
    diagonal = letter.elements.diagonal()
    rest = abs(letter.elements - scipy.sparse.diags_array(diagonal))
    spread = max(np.abs(diagonal).max(), np.ptp(diagonal.real), np.ptp(diagonal.imag))
    return float(spread + (rest + rest.T).sum(axis=0).max()), 1
