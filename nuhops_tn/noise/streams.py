"""Uniform numbers in sequence, by the rule of `normals.py`: from the bits of `PCG64` alone."""

from typing import Any

import numpy as np


class Uniforms:
    """The numbers from [0, 1) that follow from a generator's seed, in every version of NumPy."""

    def __init__(self, seeded: np.random.Generator) -> None:
        seed: Any = seeded.bit_generator.seed_seq
        self._bits = np.random.PCG64(seed)

    def take(self, count: int) -> np.ndarray:
        return (self._bits.random_raw(count) >> np.uint64(11)) * 2.0**-53
