"""What is read off a dense state between runs of steps."""

import numpy as np

from nuhops_tn.propagators.dense.generator import feed, squared_norm
from nuhops_tn.propagators.dense.tables import Bands, Sparse
from nuhops_tn.propagators.dense.tiers import TierTables
from nuhops_tn.support.blas import squared_length
from nuhops_tn.support.jit import compiled
from nuhops_tn.support.lanes import copy_rows, padded


@compiled
def weigh(
    bands: Bands, values: np.ndarray, tiers: TierTables, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each tier's weight, the estimated weights of the tiers above it, and the populations.

    The weights are relative to ψ. The populations are the mean of Φ's and ψ's.
    """
    state = padded(len(given), given.shape[1])
    copy_rows(given, state)
    weights, estimated = np.empty(len(state)), np.empty_like(tiers.gains)
    scale, total = 1 / squared_norm(state, 0), 0.0
    populations = np.zeros(given.shape[1])
    for tier in range(len(state)):
        weights[tier] = scale * squared_norm(state, tier)
        total += weights[tier]
        for j in range(estimated.shape[1]):
            estimated[tier, j] = scale * tiers.gains[tier, j] * feed(bands, values, state, tier, j)
        for s in range(len(populations)):
            populations[s] += state[tier, s].real ** 2 + state[tier, s].imag ** 2
    for s in range(len(populations)):
        physical = state[0, s].real ** 2 + state[0, s].imag ** 2
        populations[s] = scale * (populations[s] / total + physical) / 2
    return weights, estimated, populations


@compiled
def means(sparse: Sparse, pairs: np.ndarray, factors: np.ndarray, state: np.ndarray) -> np.ndarray:
    index, elements = sparse
    out = np.zeros(len(factors), np.complex128)
    for e in range(len(elements)):
        p = index[e, 0]
        bra, ket = state[pairs[p, 0], index[e, 1]], state[pairs[p, 1], index[e, 2]]
        out[p] += np.conj(bra) * elements[e] * ket
    norm = squared_length(state[0])
    for p in range(len(out)):
        out[p] *= factors[p] / norm
    return out


@compiled
def largest_occupation(occupations: np.ndarray, state: np.ndarray) -> float:
    totals, norm, largest = np.zeros(occupations.shape[1]), 0.0, 0.0
    for tier in range(len(state)):
        weight = squared_length(state[tier])
        norm += weight
        for j in range(len(totals)):
            totals[j] += weight * occupations[tier, j]
            largest = max(largest, totals[j])
    return largest / norm


@compiled
def site_populations(factor: np.ndarray, physical: int) -> tuple[np.ndarray, float]:
    """The mean of Φ's and ψ's, and the norm of ψ, which is the first columns of Φ[level, :]."""
    in_phi, in_psi, phi, psi = np.zeros(len(factor)), np.zeros(len(factor)), 0.0, 0.0
    for level in range(len(factor)):
        for column in range(factor.shape[1]):
            in_phi[level] += factor[level, column].real ** 2 + factor[level, column].imag ** 2
            if column < physical:
                in_psi[level] = in_phi[level]
        phi, psi = phi + in_phi[level], psi + in_psi[level]
    for level in range(len(factor)):
        in_phi[level] = (in_phi[level] / phi + in_psi[level] / psi) / 2
    return in_phi, np.sqrt(psi)
