"""Where the auxiliary oscillators sit along the chain."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Ladder, Space
from nuhops_tn.baths.baths import Bath

VACUUM = "0"  # the letter for |0><0|


class Oscillator(Ladder):
    """The auxiliary oscillator of one exponential G exp(−Wτ)."""

    def __init__(self, bath: Bath, exponential: int, W: complex) -> None:
        super().__init__("oscillator")
        self.bath, self.exponential = bath, exponential
        self.W, self.root = complex(W), bath.oscillator_coupling(exponential)

    def _bands(self, letter: str, k: np.ndarray) -> dict[int, np.ndarray]:
        return {0: 1.0 * (k == 0)} if letter == VACUUM else super()._bands(letter, k)


def arrange(sites: Sequence[Space], oscillators: Sequence[Oscillator]) -> list[Space]:
    """The chain: a local bath beside its site, a shared one amid the sites it couples."""
    place = {site: i for i, site in enumerate(sites)}
    homes = {bath: _home(bath.L, place) for bath in {o.bath for o in oscillators}}
    beside: dict[tuple[int, bool], list[Space]] = defaultdict(list)  # (site, on its left)
    # The most displaced oscillators are the most entangled, so they come nearest.
    for oscillator in sorted(oscillators, key=lambda o: abs(o.W) / (abs(o.root) or 1e-300)):
        home, is_local = homes[oscillator.bath]
        if len(sites) == 1:
            on_left = len(beside[0, True]) < len(beside[0, False])
        else:
            on_left = is_local and home == 0
        beside[home, on_left].append(oscillator)
    return [
        space
        for i, site in enumerate(sites)
        for space in (*reversed(beside[i, True]), site, *beside[i, False])
    ]


def _home(L: Operator, place: dict[Space, int]) -> tuple[int, bool]:
    """The site after which half of the coupling's weight has passed, and whether it is alone."""
    weights = np.zeros(len(place))
    for (_, factors), coefficient in L.terms.items():
        for site, _ in factors:
            weights[place[site]] += abs(coefficient) ** 2 * (site.dim or 2)
    support = np.flatnonzero(weights)
    if len(support) <= 1:
        return int(support.sum()), True
    imbalance = abs(np.cumsum(weights) / weights.sum() - 0.5)[support[:-1]]
    return int(support[np.round(imbalance, 9).argmin()]), False
