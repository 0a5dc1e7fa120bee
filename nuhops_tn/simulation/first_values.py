"""What a state shows at the first time, to compare with a checkpoint of release 0.1.0."""

import math
from collections.abc import Sequence

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.observables.base import Observable
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.results.fingerprint import FirstValue
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.support.sketching import SEARCHED


def first_values(
    entries: Sequence[Observable],
    quantities: Sequence[Quantity],
    records: tuple[Record, Record],
    tol: float,
) -> dict[str | int, FirstValue]:
    """Of operators, entropies and reduced states. NaN where the two `records` differ by noise."""
    found = {}
    for i, (entry, quantity) in enumerate(zip(entries, quantities, strict=True)):
        if not quantity.is_linear or "time" not in quantity.dims or entry.marks:
            continue
        value, other = (r.samples[i].take(0, quantity.dims.index("time")) for r in records)
        sizes = np.ones(1)
        if entry.observed:
            sizes = np.reshape([_size(operator) for operator in entry.observed], entry.shape)
        size = np.maximum(sizes, abs(value)).reshape(np.shape(value))
        is_sharp = abs(value - other) <= 1e-9 * size
        found[quantity.name] = FirstValue(
            np.where(is_sharp, value, np.nan), (SEARCHED + tol) * size
        )
    return found


def _size(operator: Operator) -> float:
    """Roughly how much it fluctuates, which sets the error of a mean that should vanish."""
    return math.hypot(
        *(
            abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
            for product, value in operator.terms.items()
        )
    )
