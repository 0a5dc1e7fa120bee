"""The Gaussian frame T, as what it makes of each ladder operator.

    Φ = T Φ',      T = U exp(½ y_b·B y_b + y_b·C y_a + v·y_b),      U† c U = u ∂_a + w y_a + r

Here y and ∂ create and annihilate the frame's quanta: a for the system, b for the oscillators. U is
unitary, and the exponential leaves the oscillators' vacuum alone, so ψ = U <0...0|Φ'.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.equation.polynomials import accumulate
from nuhops_tn.propagators.gaussian.wick import Wick
from nuhops_tn.support.jit import compiled, shared


class Frame(NamedTuple):
    """Views of one flat vector, in which the amplitudes of Φ' follow."""

    u: np.ndarray
    w: np.ndarray
    r: np.ndarray
    C: np.ndarray
    B: np.ndarray
    v: np.ndarray


@shared
def frame_size(system: int, oscillators: int) -> int:
    return system * (2 * system + 1) + oscillators * (system + oscillators + 1)


@compiled
def frame_of(vector: np.ndarray, M: int, K: int) -> Frame:
    """For M modes of the system and K oscillators."""
    r, C = 2 * M * M, frame_size(M, 0)
    B, v = C + K * M, C + K * (M + K)
    return Frame(
        vector[: M * M].reshape(M, M),
        vector[M * M : r].reshape(M, M),
        vector[r:C],
        vector[C:B].reshape(K, M),
        vector[B:v].reshape(K, K),
        vector[v : v + K],
    )


@compiled
def linear_forms(frame: Frame, D: int, rows: int, on_bra: bool) -> np.ndarray:
    """[letter, (p | q | r)] of T⁻¹ letter T, for the first D modes, and room for more `rows`.

    With `on_bra`, b† stands for the adjoint of <0...0| b, as in an observable.
    """
    u, w, r, C, B, v = frame
    M, forms = len(r), np.zeros((rows, 2 * D + 1), np.complex128)
    for i in range(M):
        forms[i, 2 * D], forms[D + i, 2 * D] = r[i], np.conj(r[i])
        for a in range(M):
            forms[i, a], forms[i, D + a] = u[i, a], w[i, a]
            forms[D + i, a], forms[D + i, D + a] = np.conj(w[i, a]), np.conj(u[i, a])
        for k in range(D - M):
            lowering = raising = 0j
            for a in range(M):
                lowering += u[i, a] * C[k, a]
                raising += np.conj(w[i, a]) * C[k, a]
            forms[i, D + M + k], forms[D + i, D + M + k] = lowering, raising
    for k in range(D - M):
        b = M + k
        forms[b, b], forms[b, 2 * D], forms[D + b, D + b] = 1, v[k], 1
        for other in range(D - M):
            forms[b, D + M + other] = B[k, other]
        for a in range(M):
            forms[b, D + a] = C[k, a]
            forms[D + b, a] = np.conj(C[k, a]) if on_bra else 0
        forms[D + b, 2 * D] = np.conj(v[k]) if on_bra else 0
    return forms


@compiled
def wick_sums(
    wick: Wick, forms: np.ndarray, parameters: np.ndarray, on_bra: bool, out: np.ndarray
) -> None:
    """Complete the `parameters` with the offsets and contractions, and add up the polynomials."""
    D = forms.shape[1] // 2
    parameters[0] = 1
    for e in range(len(wick.offsets)):
        parameters[wick.offsets[e, 0]] = forms[wick.offsets[e, 1], 2 * D]
    for e in range(len(wick.pairs)):
        left, right = wick.pairs[e, 1], wick.pairs[e, 2]
        mirrored = on_bra and min(left, right) >= D  # only then does B* enter
        if mirrored:
            left, right = right - D, left - D
        total = 0j
        for m in range(D):
            total += forms[left, m] * forms[right, D + m]
        parameters[wick.pairs[e, 0]] = np.conj(total) if mirrored else total
    accumulate(wick.polynomials, parameters, out)
