"""A fourth-order exponential Runge–Kutta step for dy/dt = rate · y + N(t, y).

Each row of y has one complex rate, which is integrated exactly, so fast decay does not limit
the step. The stages are Krogstad's (J. Comput. Phys. 203, 72 (2005)). A fifth evaluation of N, on
the interpolant, gives the defect that serves as the error estimate.
"""

import numpy as np

from .jit import inlined

NODES = (0.0, 0.5, 0.5, 1.0, 0.75)  # when N is evaluated, as a share of the step
STAGES = len(NODES)


@inlined
def fill_weights(rates: np.ndarray, step: float, weights: np.ndarray) -> None:
    """weights[row, point, k] = θᵏ φ_k(θ · step · rate), times `step` if k > 0; θ = ½, 1, ¾."""
    for row in range(len(rates)):
        for point, theta in enumerate((0.5, 1.0, 0.75)):
            z = theta * step * rates[row]
            if z.real**2 + z.imag**2 < 0.25:
                third = 1 + 0j
                for n in range(14, 3, -1):
                    third = 1 + third * z * (1 / n)
                third *= 1 / 6
                second = 0.5 + z * third
                first = 1 + z * second
                zeroth = 1 + z * first
            else:
                inverse = np.conj(z) * (1 / (z.real**2 + z.imag**2))
                zeroth = np.exp(z)
                first = (zeroth - 1) * inverse
                second = (first - 1) * inverse
                third = (second - 0.5) * inverse
            weights[row, point, 0] = zeroth
            weights[row, point, 1] = first * (step * theta)
            weights[row, point, 2] = second * (step * theta**2)
            weights[row, point, 3] = third * (step * theta**3)


@inlined
def next_point(stage: int, y: np.ndarray, N: np.ndarray, w: np.ndarray, out: np.ndarray) -> None:
    """The argument of N[stage], from the earlier N. The stage after the last is the step's end."""
    point = 0 if stage < 3 else 2 if stage == 4 else 1
    for i in range(y.shape[0]):
        e, w1, w2, w3 = w[i, point, 0], w[i, point, 1], w[i, point, 2], w[i, point, 3]
        if stage == 1:
            for k in range(y.shape[1]):
                out[i, k] = e * y[i, k] + w1 * N[0, i, k]
        elif stage < 4:
            slope = 4 * w2 if stage == 2 else 2 * w2
            for k in range(y.shape[1]):
                out[i, k] = e * y[i, k] + (w1 - slope) * N[0, i, k] + slope * N[stage - 1, i, k]
        else:
            start, middle, end = w1 - 3 * w2 + 4 * w3, 2 * w2 - 4 * w3, 4 * w3 - w2
            for k in range(y.shape[1]):
                inner = N[1, i, k] + N[2, i, k]
                out[i, k] = e * y[i, k] + start * N[0, i, k] + middle * inner + end * N[3, i, k]


@inlined
def squared_defect(N: np.ndarray, row: int) -> float:
    """How far the last N is from the parabola through the others."""
    total = 0.0
    for k in range(N.shape[2]):
        a, b, c = N[4, row, k], N[0, row, k], N[1, row, k] + N[2, row, k] + N[3, row, k]
        total += (a.real + b.real / 8 - 0.375 * c.real) ** 2
        total += (a.imag + b.imag / 8 - 0.375 * c.imag) ** 2
    return total
