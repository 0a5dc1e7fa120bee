"""The basis of a chain of density operators, in which truncation favours local means.

A cut keeps what has the most norm, and counts all products of Pauli matrices alike. With each
site's identity stored f times too large, a product on k sites has only f⁻ᵏ of its amplitude. So a
cut drops long products first, which act back least on the short ones that are observed.
Likewise the quanta of a weakly coupled oscillator are stored too small. Both are exact changes of
basis, and alter only what a cut takes for small.
"""

import numpy as np

from nuhops_tn.accuracy import density_chains as tuned
from nuhops_tn.algebra.liouville import LiouvilleSite
from nuhops_tn.algebra.operators import Word
from nuhops_tn.algebra.sites import Elements, Space
from nuhops_tn.propagators.problem import Problem

_ROUNDING = 1e-14  # of a matrix's largest element


class StretchedSite(LiouvilleSite):
    """It stores `stretch @ ρ`. That mixes levels, so it must keep all of them."""

    def __init__(self, plain: LiouvilleSite, factor: float) -> None:
        Space.__init__(self, plain.name)
        self.site, self.dim, self.whole_up_to = plain.site, plain.dim, plain.whole_up_to
        self._plain = plain
        on_identity = np.outer(plain.trace, plain.trace) / (plain.trace @ plain.trace)
        self.stretch = np.eye(self.dim) + (factor - 1) * on_identity
        self.undo = np.eye(self.dim) + (1 / factor - 1) * on_identity

    def elements_within(self, word: Word, levels: np.ndarray) -> Elements:
        rows, columns, values = self._plain.elements_within(word, levels)
        matrix = (self.stretch[:, rows] * values) @ self.undo[columns]
        rows, columns = np.nonzero(abs(matrix) > _ROUNDING * abs(matrix).max())
        return rows, columns, matrix[rows, columns]

    def covector(self, word: Word, levels: np.ndarray) -> np.ndarray:
        return self._plain.covector(word, levels) @ self.undo


def stretched_sites(problem: Problem) -> dict[Space, StretchedSite]:
    """For the sites of a density operator that keep all their levels."""
    whole = [
        site
        for site in problem.equation.sites
        if isinstance(site, LiouvilleSite) and site.dim <= site.whole_up_to
    ]
    if not whole:
        return {}
    # Reading a product magnifies its error by the stretch of each of its sites.
    positions = {problem.equation.positions[site] for site in whole}
    products = problem.readout.products.factors
    longest = max((sum(p in positions for p, _ in factors) for factors in products), default=0)
    return {site: StretchedSite(site, tuned.stretch(longest)) for site in whole}


def oscillator_shrinks(problem: Problem) -> np.ndarray:
    """How many times too small each oscillator's quanta are stored, if a site carries it."""
    if not problem.equation.of_density:
        return np.ones(len(problem.equation.oscillators))
    return tuned.shrinks(problem.resonances() * problem.typical_displacements())
