"""The optimal shift: Φ → exp(c b†) Φ with β → β − c, which leaves ψ unchanged."""

import numpy as np

_NEWTON_STEPS = 4


def centring_map(rho: np.ndarray) -> tuple[complex, np.ndarray]:
    """The c that makes <b> vanish in an oscillator with the state `rho`, and exp(c b†)."""
    dim = len(rho)
    b = np.diag(np.sqrt(np.arange(1, dim)), 1)
    c, total = 0j, np.eye(dim, dtype=complex)
    for _ in range(_NEWTON_STEPS):
        shifted = total @ rho @ total.conj().T
        shifted /= shifted.trace()
        mean = np.sum(b.T * shifted)
        if abs(mean) < 1e-10:
            break
        # A change δ of c moves <b> by spread · δ + squeezing · δ*.
        spread = 1 + np.arange(dim) @ shifted.diagonal().real - abs(mean) ** 2
        squeezing = np.sum((b @ b).T * shifted) - mean**2
        c -= (spread * mean - squeezing * np.conj(mean)) / (spread**2 - abs(squeezing) ** 2)
        total = _raising_exponential(c, dim)
    return c, total


def _raising_exponential(c: complex, dim: int) -> np.ndarray:
    matrix, band = np.eye(dim, dtype=complex), np.ones(dim, complex)
    for power in range(1, dim):
        columns = np.arange(dim - power)
        band = band[:-1] * c * np.sqrt(columns + power) / power
        matrix[columns + power, columns] = band
    return matrix
