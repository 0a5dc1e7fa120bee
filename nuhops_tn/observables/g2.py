"""`G2`."""

from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.observables.base import Describer, DriveValues, Needs, Observable
from nuhops_tn.observables.faint_light import FaintLight
from nuhops_tn.observables.quantity import FunctionOfMeans, Quantity
from nuhops_tn.observables.running import RunningMean

_NO_PHOTONS = 1e-150  # below this photon number the square in the denominator underflows


class G2(Observable):
    """The equal-time coherence g² = <A†A†AA> / <A†A>², for a cavity or a lowering operator A."""

    needs = Needs(fluctuations=True)

    def __init__(self, A: Operator | Cavity) -> None:
        self.A = A.a if isinstance(A, Cavity) else as_operator(A, "A")

    def __repr__(self) -> str:
        return f"G2({self.A!r})"

    def prepare(self) -> None:
        A = self.A
        self.observed, self.shape = [A.dag() * A, A.dag() * A.dag() * A * A], (2,)

    def quantity(self, drive_values: DriveValues) -> Quantity:
        return G2Values(self.name, ("time",), self.times.shape, True)

    def describe(self, describer: Describer) -> list[Any]:
        return ["g2", (), [*map(describer.operator, self.observed)]]

    def report_light(self, sample: np.ndarray, light: FaintLight) -> None:
        # Two photons have an amplitude of about <n>, and g² is wanted at every time.
        light.resolve_pairs(light.moments(sample[0], self.observed[:1], 2))


class G2Values(FunctionOfMeans):
    """From the rows <A†A> and <A†A†AA>."""

    kind = "g2"
    rows = 2

    def linearised(self, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
        photons, coincidences = block.mean
        photons = np.where(photons > _NO_PHOTONS, photons, np.nan)
        value = coincidences / photons**2
        return value, [np.stack([-2 * value, 1 / photons]) / photons]
