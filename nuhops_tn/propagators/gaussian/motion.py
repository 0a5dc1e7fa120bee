"""How the frame moves, so that Φ' never has one quantum or two.

With dT/dt = T Q, the amplitudes obey dΦ'/dt = (T⁻¹ K T − Q) Φ', where A = ∂_a + Cᵀ y_b and

    Q = ½ y_a·Λ y_a − ½ A·Λ* A + λ·y_a − λ*·A + y_a·Ω A + ½ y_b·Ḃ y_b + y_b·Ċ y_a + v̇·y_b,
    u̇ = u Ω + w Λ*,      ẇ = u Λ + w Ω*,      ṙ = u λ + w λ*.

Every Q gives the exact trajectory. The anti-Hermitian Ω follows the system's own rotation: without
it a squeezed frame would turn as fast as its variance is large. The other parts cancel all that
would flow into one or two quanta. Λ and λ also annihilate, so they are found by iteration.
"""

import numpy as np

from nuhops_tn.propagators.gaussian.action import Action, InFrame, add_image
from nuhops_tn.propagators.gaussian.basis import Basis
from nuhops_tn.propagators.gaussian.frame import Frame
from nuhops_tn.propagators.gaussian.ladders import (
    add_products,
    add_quadratic,
    annihilated,
    derivatives,
)
from nuhops_tn.support.jit import compiled, inlined

_MOST_ROUNDS, _CONVERGED = 40, 1e-18  # of the squared change; a round gains Φ's own weight


@compiled
def move(
    action: Action,
    K: InFrame,
    decay: np.ndarray,
    frame: Frame,
    amplitudes: np.ndarray,
    rates: Frame,
    slopes: np.ndarray,
) -> None:
    """Write the frame's `rates` and the amplitudes' `slopes`, and turn K into T⁻¹ K T − Q.

    Each oscillator's own `decay` −W is left out of both, for the integrator to apply exactly.
    """
    basis, x, out = action.basis, amplitudes[0], slopes[0]
    low, (M, D) = derivatives(basis, x), (len(frame.r), basis.above.shape[1])
    matrix, linear, C = K.matrix, K.linear, frame.C
    slopes[:] = 0
    add_products(basis, action.tree, K.forms, K.coefficients, x, low, out)
    squeeze, push = _unitary_part(basis, K, low, out, M)
    turn = np.empty((M, M), np.complex128)
    for a in range(M):
        for b in range(M):
            turn[a, b] = (matrix[D + a, b] - np.conj(matrix[D + b, a])) / 2
    _move_system(frame, squeeze, push, turn, rates)

    # Subtract the unitary part of Q. Its pure creation is settled below.
    for a in range(M):
        linear[a] += np.conj(push[a])
        for b in range(M):
            matrix[a, b] += np.conj(squeeze[a, b])
            matrix[b, D + a] -= turn[a, b]
    for k in range(D - M):
        y = D + M + k
        matrix[M + k, y] -= decay[k]
        for a in range(M):
            hopping = turned = 0j
            for b in range(M):
                hopping += C[k, b] * np.conj(squeeze[b, a])
                turned += turn[a, b] * C[k, b]
            matrix[a, y] += hopping
            matrix[y, D + a] -= turned
            linear[y] += C[k, a] * np.conj(push[a])
            for other in range(k + 1):
                matrix[y, D + M + other] += hopping * C[other, a]

    # What creation must cancel is known now. For the oscillators, the frame takes up the excess.
    for m in range(D):
        k, needed = m - M, -out[1 + m] - annihilated(basis, matrix, linear, low, 1 + m, D)
        if k >= 0:
            rates.v[k] = linear[D + m] - needed - decay[k] * frame.v[k]
        linear[D + m] = needed
        for n in range(m + 1):
            s = _pair(basis, m, n)
            needed = -out[s] - annihilated(basis, matrix, linear, low, s, D)
            excess = matrix[D + m, D + n] - needed
            if n >= M:
                own = (decay[k] + decay[n - M]) * frame.B[k, n - M]
                rates.B[k, n - M] = rates.B[n - M, k] = excess - own
            elif k >= 0:
                rates.C[k, n] = excess - decay[k] * C[k, n]
            matrix[D + m, D + n] = matrix[D + n, D + m] = needed

    add_quadratic(basis, matrix, linear, x, low, out)
    for branch in range(1, len(amplitudes)):
        add_image(action, K, amplitudes[branch], slopes[branch])
    growth = out[0]  # of the norm and phase, which mean nothing
    for branch in range(len(amplitudes)):
        for s in range(len(x)):
            slopes[branch, s] -= growth * amplitudes[branch, s]
    out[: basis.ends[4]] = 0


@compiled
def _unitary_part(
    basis: Basis, K: InFrame, low: np.ndarray, higher: np.ndarray, M: int
) -> tuple[np.ndarray, np.ndarray]:
    """Λ and λ. `higher` is what the products of three forms and more make of Φ'."""
    D = low.shape[1]
    pairs, singles = np.empty((M, M), np.complex128), np.empty(M, np.complex128)
    for a in range(M):
        singles[a] = (
            K.linear[D + a] + higher[1 + a] + annihilated(basis, K.matrix, K.linear, low, 1 + a, D)
        )
        for b in range(a + 1):
            s = _pair(basis, a, b)
            pairs[a, b] = (
                K.matrix[D + a, D + b]
                + higher[s]
                + annihilated(basis, K.matrix, K.linear, low, s, D)
            )

    squeeze, push = np.zeros((M, M), np.complex128), np.zeros(M, np.complex128)  # conjugated
    for _ in range(_MOST_ROUNDS):
        change = size = 0.0
        for a in range(M):
            new = np.conj(singles[a] + annihilated(basis, squeeze, push, low, 1 + a, M))
            change, size, push[a] = change + _square(new - push[a]), size + _square(new), new
            for b in range(a + 1):
                s = _pair(basis, a, b)
                new = np.conj(pairs[a, b] + annihilated(basis, squeeze, push, low, s, M))
                change, size = change + _square(new - squeeze[a, b]), size + _square(new)
                squeeze[a, b] = squeeze[b, a] = new
        if change <= _CONVERGED * size:
            break
    for a in range(M):
        push[a] = np.conj(push[a])
        for b in range(M):
            squeeze[a, b] = np.conj(squeeze[a, b])
    return squeeze, push


@inlined
def _square(z: complex) -> float:
    return z.real**2 + z.imag**2


@inlined
def _pair(basis: Basis, m: int, n: int) -> int:
    """The state with one quantum in each of the modes m ≥ n."""
    return basis.ends[3] + m * (m + 1) // 2 + n


@compiled
def _move_system(
    frame: Frame, squeeze: np.ndarray, push: np.ndarray, turn: np.ndarray, rates: Frame
) -> None:
    u, w, M = frame.u, frame.w, len(push)
    for i in range(M):
        rates.r[i], rates.u[i], rates.w[i] = 0, 0, 0
        for a in range(M):
            rates.r[i] += u[i, a] * push[a] + w[i, a] * np.conj(push[a])
            for b in range(M):
                rates.u[i, b] += u[i, a] * turn[a, b] + w[i, a] * np.conj(squeeze[a, b])
                rates.w[i, b] += u[i, a] * squeeze[a, b] + w[i, a] * np.conj(turn[a, b])
