"""From a description in words and numbers to a `Sketch`. docs/file-format.md specifies it.

Numbers are never hashed, since any rounding has boundaries that two processors can straddle. They
are summed with fixed, irregular weights, and the sums are compared within a tolerance.
"""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

PROBES = 3  # so that a change cannot hide in one sum by chance
ROUNDING = 1e-9  # the relative tolerance of a number that the user gave
SEARCHED = 3e-3  # that of one found by iteration: an MPS from DMRG, or one exponential of a fit


class Sketch(NamedTuple):
    """One part of a request: a digest of its words, and its numbers in units of their tolerance."""

    digest: str
    numbers: tuple[float, ...]

    def matches(self, other: "Sketch") -> bool:
        pairs = zip(self.numbers, other.numbers, strict=True)
        return self.digest == other.digest and all(abs(a - b) <= 1 for a, b in pairs)


class Numbers(NamedTuple):
    """A leaf of a description: complex numbers in units of their tolerance."""

    values: np.ndarray


def weights(key: int, places: ArrayLike) -> np.ndarray:
    """Phases [probe, place], by SplitMix64's mixer. NumPy's own generators may change."""
    streams = np.arange(PROBES * key + 1, PROBES * (key + 1) + 1, dtype=np.uint64)[:, None]
    x = np.asarray(places).astype(np.uint64) + streams * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.exp(2j * np.pi * ((x >> np.uint64(11)) / 2.0**53))


def probes(values: ArrayLike) -> np.ndarray:
    """The weighted sums of an array."""
    flat = np.ravel(values)
    return weights(0, np.arange(len(flat))) @ flat


def absolute(values: ArrayLike, tolerance: float) -> Numbers:
    return Numbers(np.ravel(values) / tolerance)


def relative(values: ArrayLike, tolerance: float = ROUNDING) -> Numbers:
    """Numbers that count by their ratios to the largest, and by the logarithm of that."""
    flat = np.ravel(values)
    size = abs(flat).max() or 1.0
    return Numbers(np.append(flat / size, np.log(size)) / tolerance)


def sketch(description: Any) -> Sketch:
    """A description is made of lists, text, integers, None and `Numbers`."""
    leaves = [np.zeros(0)]

    def words(item: Any) -> Any:
        if isinstance(item, Numbers):
            leaves.append(item.values)
            return len(item.values) * "#"
        return list(map(words, item)) if isinstance(item, list | tuple) else item

    text = json.dumps(words(description), separators=(",", ":"))
    sums = probes(np.concatenate(leaves))
    return Sketch(hashlib.sha256(text.encode()).hexdigest()[:32], tuple(sums.view(float).tolist()))
