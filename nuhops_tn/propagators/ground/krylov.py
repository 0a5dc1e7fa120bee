"""The lowest few eigenvectors, by block Lanczos with thick restarts.

SciPy's ARPACK follows one vector and restarts from unseeded ones, and an iteration of its LOBPCG
costs several times the small products of a sweep.
"""

from collections.abc import Callable

import numpy as np

from nuhops_tn.accuracy.factors import KRYLOV_KEPT, KRYLOV_VECTORS


def lowest_vectors(
    apply: Callable[[np.ndarray], np.ndarray], guesses: np.ndarray, goal: float, iterations: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Values, vectors, and whether all residuals are below `goal`. Vectors are rows."""
    count, size = guesses.shape
    room = KRYLOV_VECTORS + 4 * count
    basis, images = np.empty((2, room, size), guesses.dtype)
    projected = np.zeros((room, room), guesses.dtype)
    new, used = np.linalg.qr(guesses.T)[0].T, 0
    for _ in range(iterations + 1):
        first, used = used, used + len(new)
        basis[first:used], images[first:used] = new, apply(new)
        projected[first:used, :used] = images[first:used].conj() @ basis[:used].T
        values, rotation = np.linalg.eigh(projected[:used, :used])
        vectors = rotation[:, :count].T @ basis[:used]
        residuals = rotation[:, :count].T @ images[:used] - values[:count, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        if used + count > room:
            kept = KRYLOV_KEPT + 2 * count
            basis[:kept] = rotation[:, :kept].T @ basis[:used]
            images[:kept] = rotation[:, :kept].T @ images[:used]
            projected[:kept, :kept], used = np.diag(values[:kept]), kept
        if norms.max() <= goal:
            break
        new = _new_directions(residuals[norms > goal] / norms[norms > goal, None], basis[:used])
        if not len(new):
            break
    return values[:count], vectors, bool(norms.max() <= goal)


def _new_directions(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what the unit `rows` add to `basis`."""
    for _ in range(2):
        rows = rows - (rows.conj() @ basis.T).conj() @ basis
        weights, rotation = np.linalg.eigh(rows.conj() @ rows.T)
        independent = weights > 1e-10
        rows = (rotation[:, independent] / np.sqrt(weights[independent])).T @ rows
        if not len(rows) or weights[0] > 0.1:  # little cancelled, so rounding did no harm
            break
    return rows
