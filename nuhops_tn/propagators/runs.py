"""What propagators share that compile whole runs of Runge–Kutta steps."""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.runge_kutta_steps import StepLimits
from nuhops_tn.signals.paths import Cells
from nuhops_tn.support.exponential_rk import squared_defect
from nuhops_tn.support.jit import inlined

# Why a run of steps ended. After OVERFLOWED, the last step was undone.
ARRIVED, NEEDS_NOISE, NEEDS_REVIEW, OVERFLOWED, STALLED = range(5)


class Noise(NamedTuple):
    cells: Cells
    sensitivity: np.ndarray  # of the `NoiseGauge`


class Leg(NamedTuple):
    """How far a run may go: to `stop`, which lies in that `panel` of the drives' table."""

    stop: float
    panel: int
    most_steps: int


@inlined
def classical_defect(
    drifts: np.ndarray, moved: np.ndarray, rates: np.ndarray, step: float, limits: StepLimits
) -> float:
    """The largest of any shift or rotation: relative, or absolute and times its weight."""
    largest = 0.0
    for i in range(len(moved)):
        size = 1 + abs(moved[i, 0].real) + abs(moved[i, 0].imag)
        scale = max(1 / size, limits.shift_weight if rates[i] else limits.frame_weight)
        largest = max(
            largest, squared_defect(drifts, i) * (scale / (1 - rates[i].real * step)) ** 2
        )
    return step * np.sqrt(largest)
