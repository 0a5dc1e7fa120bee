"""How an estimate scatters about the truth: its variance, its skew, and intervals from both.

A sample that lacks its rare large values has a mean that is too low and an error bar that is too
small. With γ the skewness of the estimate, the quantile z of (truth − estimate) / stderr becomes

    z + γ (2z² + 1) / 6

to first order (Cornish–Fisher). Samples understate a long tail, so a tuned cubic term is added.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import multilevel as tuned
from nuhops_tn.observables.running import RunningMean
from nuhops_tn.results.statistics.layout import Layout, Name

_USUAL_QUANTILE = 1.96
_ROUNDING = 1e-12  # of a value


class Spread(NamedTuple):
    """Arrays (part, *shape), where the parts are the real and any imaginary one."""

    variance: np.ndarray
    third: np.ndarray  # the third cumulant; NaN where it is not known
    doubt: np.ndarray  # the variance squared, over its degrees of freedom

    def plus(self, independent: "Spread") -> "Spread":
        return Spread(*np.add(self, independent))

    @property
    def skewness(self) -> np.ndarray:
        """Zero where it is not known. No sample shows more than 1."""
        return np.clip(_ratio(self.third, self.variance**1.5, 0.0), -1, 1)

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of the variance, after Welch and Satterthwaite."""
        return _ratio(self.variance**2, self.doubt, np.inf)

    def widening(self) -> np.ndarray:
        """The factor by which skew lengthens the longer arm of a 95% interval."""
        arms = _arm(_USUAL_QUANTILE, abs(self.skewness)) / _USUAL_QUANTILE
        return np.sqrt(_ratio((self.variance * arms**2).sum(0), self.variance.sum(0), 1.0))

    def quantile(self, confidence: float) -> np.ndarray:
        """Of Student's distribution, for a two-sided interval."""
        from scipy.special import stdtrit

        return stdtrit(self.freedom, (1 + confidence) / 2)

    def of_parts(self, stderr: np.ndarray) -> np.ndarray:
        return stderr * np.sqrt(_ratio(self.variance, self.variance.sum(0), 1.0))

    def arms(self, confidence: float, stderr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each part's interval reaches down and up."""
        quantile, errors = self.quantile(confidence), self.of_parts(stderr)
        return errors * _arm(quantile, -self.skewness), errors * _arm(quantile, self.skewness)

    def distrusted(self, values: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """The entries whose error bars rest on too few samples, on skewed ones, or on `unseen`."""
        errors = np.sqrt(np.nan_to_num(self.variance))
        floor = np.maximum(
            tuned.NEGLIGIBLE_ERROR_BAR * errors.max(initial=0), _ROUNDING * abs(values)
        )
        few = self.freedom < tuned.FEWEST_TO_TRUST - 1.5
        doubted = (errors > floor) & (few | (abs(self.skewness) > tuned.SKEW_TO_DISTRUST))
        return doubted.any(0) | (unseen > np.maximum(errors.sum(0), floor + _ROUNDING))


def _ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        ratio = top / bottom
    return np.where(np.isfinite(ratio), ratio, otherwise)


def _arm(quantile: np.ndarray | float, skewness: np.ndarray) -> np.ndarray:
    """The upper arm in standard errors. Skew never shortens one."""
    skewness = np.maximum(skewness, 0)
    stretch = 1 + skewness * (2 * quantile + 1 / np.maximum(quantile, 1)) / 6
    return quantile * np.minimum(stretch + tuned.LONG_TAIL * skewness**3, tuned.MOST_STRETCH)


def spreads_of(
    layout: Layout, blocks: Sequence[RunningMean], count: int, at: Sequence[RunningMean]
) -> dict[Name, Spread]:
    """What the mean of `count` samples adds to each quantity's spread, linearised about `at`.

    The scatter of `at` is the covariance of its mean.
    """
    found = {}
    plain = blocks[0]
    cubes = np.full(layout.linear_size, np.nan) if plain.third is None else plain.third[0, 0, 0]
    for quantity in layout.linear:
        sums = layout.view(quantity, plain.scatter[0, 0]), layout.view(quantity, cubes)
        found[quantity.name] = [np.stack([x] if quantity.real else [x.real, x.imag]) for x in sums]
    for quantity, block, centre in zip(layout.nonlinear, blocks[1:], at[1:], strict=True):
        gradients = quantity.linearised(centre)[1]
        found[quantity.name] = [
            np.stack([sum_along(gradient) for gradient in gradients])
            for sum_along in (block.squares_along, block.cubes_along)
        ]
    freedom = count - 1 if count > 1 else np.nan
    spreads = {}
    for quantity in layout.quantities:
        squares, cubes = (layout.shown(quantity, x) for x in found[quantity.name])
        variance, third = squares / (count * freedom), cubes / (count**2 * freedom)
        spreads[quantity.name] = Spread(variance, third, variance**2 / freedom)
    return spreads
