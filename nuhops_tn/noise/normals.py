"""Gaussian numbers addressed by a key, so that any of them can be had without the others.

NumPy promises that `SeedSequence` and the bits of `PCG64` stay, but not what `Generator` makes of
them. So whatever a seed decides is drawn here.
"""

import numpy as np

from nuhops_tn.support.jit import compiled

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def uniforms(seed: np.random.SeedSequence, count: int) -> np.ndarray:
    """The seed's first `count` numbers from [0, 1)."""
    return (np.random.PCG64(seed).random_raw(count) >> np.uint64(11)) * 2.0**-53


@compiled
def _scramble(bits: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def subkey(key: np.uint64, index: int) -> np.uint64:
    """The key of an independent stream, one for each index."""
    return _scramble(key + _STRIDE * np.uint64(index + 1))


@compiled
def normal(key: np.uint64) -> complex:
    """The key's circular Gaussian number, with E|z|² = 1, by the polar method."""
    while True:
        x = (np.int64(key >> np.uint64(32)) + 0.5) * 2.0**-31 - 1.0
        y = (np.int64(key & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-31 - 1.0
        square = x * x + y * y
        if square < 1.0:
            stretch = np.sqrt(-np.log(square) / square)
            return complex(x * stretch, y * stretch)
        key = subkey(key, 0)


@compiled
def normals(key: np.uint64, count: int) -> np.ndarray:
    """The first `count` Gaussian numbers of the key's stream."""
    out = np.empty(count, np.complex128)
    for i in range(count):
        out[i] = normal(subkey(key, i))
    return out
