"""Means of products in ψ, from the frame and the few amplitudes of Φ'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.terms import PlacedWords
from nuhops_tn.propagators.gaussian.basis import Basis, basis_of, of_first_modes
from nuhops_tn.propagators.gaussian.bosons import Modes
from nuhops_tn.propagators.gaussian.frame import Frame, linear_forms, wick_sums
from nuhops_tn.propagators.gaussian.ladders import derivatives, lowered
from nuhops_tn.propagators.gaussian.wick import Parameters, Tree, Wick, tree_of
from nuhops_tn.support.jit import compiled


class Meter(NamedTuple):
    basis: Basis  # of the system's modes alone, unless a cavity is observed
    places: np.ndarray  # where its states stand in Φ'
    in_vacuum: np.ndarray  # those in which no oscillator is excited
    tree: Tree
    wick: Wick
    on_branches: np.ndarray  # [bra, ket, product]


class Measurement:
    """The products in normal order, which suits every degree."""

    def __init__(self, modes: Modes, products: Sequence[PlacedWords], order: int) -> None:
        self._modes, parameters = modes, Parameters()
        self._count = modes.count if any(map(modes.has_oscillators, products)) else modes.system
        for number, factors in enumerate(products):
            for letters, value in modes.monomials(factors, order, self._count).items():
                for forms, ways, numbers in parameters.normal_ordered(letters):
                    parameters.add(
                        number, value * ways, (*numbers, parameters.number("mean", forms))
                    )
        self._wick, self._products = parameters.packed(), parameters.listed("mean")
        matrices = np.array([modes.on_branches(factors) for factors in products], complex)
        self._on_branches = matrices.reshape(-1, *[modes.branches] * 2).transpose(1, 2, 0).copy()

    def meter(self, degree: int) -> Meter:
        count, basis = self._count, basis_of(self._count, degree)
        # What raises the ket lowers the bra, as its adjoint.
        tree = tree_of(self._products, count, degree, lambda f: (f + count) % (2 * count))
        places = of_first_modes(basis_of(self._modes.count, degree), count)
        in_vacuum = of_first_modes(basis, self._modes.system)
        return Meter(basis, places, in_vacuum, tree, self._wick, self._on_branches)


@compiled
def measure(meter: Meter, frame: Frame, amplitudes: np.ndarray, out: np.ndarray) -> None:
    """Write the means, in the normalised ψ, into `out`. `amplitudes` is [branch, state]."""
    basis, places, in_vacuum, tree, wick, on_branches = meter
    D = basis.above.shape[1]
    forms = linear_forms(frame, D, 2 * D, True)
    vectors, x = [], np.empty(len(places), np.complex128)
    for branch in range(len(amplitudes)):
        for s in range(len(x)):
            x[s] = amplitudes[branch, places[s]]
        vectors.append(lowered(basis, tree, forms, x, derivatives(basis, x)))

    norm = 0.0
    for vector in vectors:
        norm += _overlap(basis, in_vacuum, vector, vector, len(x)).real
    out[:] = 0
    for bra in range(len(vectors)):
        for ket in range(len(vectors)):
            if not on_branches[bra, ket].any():
                continue
            parameters, sums = np.zeros(wick.size, np.complex128), np.zeros(len(out), np.complex128)
            for e in range(len(tree.splits)):
                left, right = vectors[bra][tree.splits[e, 0] :], vectors[ket][tree.splits[e, 1] :]
                overlap = _overlap(basis, in_vacuum, left, right, tree.splits[e, 2])
                parameters[tree.splits[e, 3]] += tree.splits[e, 4] * overlap
            wick_sums(wick, forms, parameters, True, sums)
            for p in range(len(out)):
                out[p] += on_branches[bra, ket, p] * sums[p] * (1 / norm)


@compiled
def _overlap(
    basis: Basis, states: np.ndarray, bra: np.ndarray, ket: np.ndarray, length: int
) -> complex:
    total = 0j
    for s in states:
        if s >= length:
            break
        total += np.conj(bra[s]) * ket[s] * basis.weights[s]
    return total
