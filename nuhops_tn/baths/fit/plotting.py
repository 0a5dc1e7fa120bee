"""The picture of a fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.support.errors import import_extra


class Comparison(NamedTuple):
    """Spectra at `omega`. Those of a matrix have a column for each eigenvalue."""

    omega: np.ndarray
    target: np.ndarray
    fitted: np.ndarray
    errors: np.ndarray


def plot_fit(comparisons: Sequence[Comparison], exponentials: int, title: str) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
    visible = []
    for omega, target, fitted, errors in comparisons:
        wanted, found = top.plot(omega, target, "C0"), top.plot(omega, fitted, "C1--")
        bottom.plot(omega, errors, "C0")
        heights = target.reshape(len(omega), -1).max(axis=1)
        visible.extend(omega[heights >= 0.02 * heights.max()])
    top.set(ylabel="J (1 + n), broadened", title=title)
    top.legend([wanted[0], found[0]], ["target", f"{exponentials} exponentials"])
    margin = 0.2 * np.ptp(visible)
    bottom.set(xlabel="ω", ylabel="error", xlim=(min(visible) - margin, max(visible) + margin))
    return figure
