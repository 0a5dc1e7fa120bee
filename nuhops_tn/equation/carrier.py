"""The interaction picture of a conserved energy D, such as an optical transition's.

With Φ = exp(−iDt) Φ', the Hamiltonian is H − D, a bath whose L lowers D by q has its frequencies
lowered by q, and a Lindblad operator gains only a phase. Nothing is approximated. The fast phases
are needed at output times alone, where each part of an observable that raises D by q gains
exp(iqt).
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import scipy.sparse

from nuhops_tn.accuracy.factors import MOST_CARRIER_TERMS
from nuhops_tn.algebra.operators import Letter, Matrix, Operator, one_site, substitute
from nuhops_tn.algebra.sites import Space
from nuhops_tn.equation.conservation import Energies, conserved_energies
from nuhops_tn.system.model import Model


class Carrier:
    """`frequencies` are the q of all parts of the `observed` operators and their conjugates."""

    def __init__(self, model: Model, observed: Sequence[Operator], duration: float) -> None:
        self._energies = conserved_energies(model, duration) or Energies({}, {})
        parts = cache(self._parts)
        words = [
            [parts(site, letter) for site, word in factors for letter in word]
            for operator in (observed if self._energies.sites else ())
            for _, factors in (*operator.terms, *operator.dag().terms)
        ]
        if any(math.prod(map(len, word)) > MOST_CARRIER_TERMS for word in words):
            self._energies, words = Energies({}, {}), []
        self.frequencies = sorted({q for word in words for letter in word for q in letter} - {0})
        self.detunings = self._energies.baths
        self.H = self._without_energy(model.H)

    def energies(self, site: Space, levels: np.ndarray) -> np.ndarray:
        """The d of these levels."""
        if site.field_of:
            return self._energies.baths.get(site.field_of, 0.0) * levels
        if (d := self._energies.sites.get(site)) is None:
            return np.zeros(len(levels))
        return d[0] * levels if site.has_letters else d[levels]

    def with_phases(self, operator: Operator, phase: Callable[[int], Operator]) -> Operator:
        """exp(iDt) operator exp(−iDt), where `phase(k)` stands for exp(i frequencies[k] t)."""
        if not self.frequencies:
            return operator

        def replacement(site: Space, letter: Letter) -> Operator:
            parts = self._parts(site, letter).items()
            return sum(
                (A * phase(self.frequencies.index(q)) if q else A for q, A in parts), Operator()
            )

        return substitute(operator, operator.sites, replacement)

    def turn(self, spin: Space, t: float) -> np.ndarray:
        """The rotation that exp(−iDt) makes of a spin."""
        angle = -t * self.energies(spin, np.ones(1, int))[0]
        cos, sin = math.cos(angle), math.sin(angle)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    def spinor_turn(self, spin: Space, t: float) -> np.ndarray:
        """The diagonal of that rotation for spin 1/2."""
        return np.exp(0.5j * t * self.energies(spin, np.array([1, -1])))

    def zero_point(self, site: Space) -> float:
        """The site's part of D in level 0, from which `energies` count. A spin's is along S_z."""
        return -site.spin_length * float(self.energies(site, np.ones(1, int))[0])

    def _parts(self, site: Space, letter: Letter) -> dict[float, Operator]:
        """The letter's parts, by how much each raises D."""
        if isinstance(letter, Matrix):
            matrix = letter.elements.tocoo()
            rises = self.energies(site, matrix.row) - self.energies(site, matrix.col)
            if site.has_letters:  # so that equal steps give equal numbers
                rises = self.energies(site, matrix.row - matrix.col)
            parts = {
                q: scipy.sparse.coo_array((matrix.data * (rises == q), matrix.coords), matrix.shape)
                for q in np.unique(rises).tolist()
            }
            return {q: one_site(site, Matrix(part)) for q, part in parts.items()}
        spacing = float(self.energies(site, np.ones(1, int))[0])
        if not spacing:
            return {0: one_site(site, letter)}
        return {
            spacing * site.level_steps(part)[0]: scale * one_site(site, part)
            for part, scale in site.ladder_parts(letter)
        }

    def _without_energy(self, H: Operator) -> Operator:
        """A site's matrices are summed first, so that no large terms are left to cancel later."""
        if not self._energies.sites:
            return H
        terms, matrices, numbers = dict(H.terms), {}, []
        for site, d in self._energies.sites.items():
            if site.has_letters:
                (letter,), slope = next(iter(site.number_words.items()))
                numbers.append(-d[0] / slope * one_site(site, letter))
            else:
                matrices[site] = scipy.sparse.diags_array(-d)
        for product in H.terms:
            match product:
                case (), ((site, (Matrix() as matrix,)),) if site in matrices:
                    matrices[site] = matrices[site] + terms.pop(product) * matrix.elements
        removed = [one_site(site, Matrix(matrix)) for site, matrix in matrices.items()]
        return Operator(summands=(Operator(terms), *removed, *numbers))
