"""`Wigner`."""

import math
from typing import Any, ClassVar

import numpy as np

from nuhops_tn.algebra.sites import Boson
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.observables.base import Describer
from nuhops_tn.observables.laboratory import Instant
from nuhops_tn.observables.phase_space import GridValues, OnGrid
from nuhops_tn.support.inputs import increasing_times, real_vector
from nuhops_tn.support.memory import require_memory

_BEYOND_TURNING_POINT = 6  # so far out, a Fock state's wave function is below 1e-10
_NUMBERS_AT_ONCE = 2**21
_COPIES = 8  # of ρ, with the wave functions for one x
_LARGE = 1e100
_CURE = "ask for cumulants of so bright a mode"


class WignerValues(GridValues):
    kind, first_format = "wigner", 3
    style: ClassVar = {"xlabel": "x", "ylabel": "p", "aspect": "equal"}


class Wigner(OnGrid):
    """The Wigner function of a `Cavity` or a `Boson`, as an array [snapshot, p, x].

    As in QuTiP's `wigner`, a = (x + i p)/√2 and ∫ W dx dp = 1, so the vacuum has W(0, 0) = 1/π.
    `at` lists the output times of the snapshots, by default the last. A cavity is then followed as
    a site of its own, as for `ReducedState`.
    """

    values = WignerValues

    def __init__(self, mode: Cavity | Boson, x: Any, p: Any, at: Any = None) -> None:
        if not isinstance(mode, Cavity | Boson):
            raise TypeError(f"mode must be a Cavity or a Boson, got {type(mode).__name__}")
        self.mode = mode.mode if isinstance(mode, Cavity) else mode
        self.cavities = [mode] if isinstance(mode, Cavity) else []
        self.x, self.p = real_vector(x, "x"), real_vector(p, "p")
        self.at = None if at is None else increasing_times(at, "at")

    def __repr__(self) -> str:
        return f"Wigner({self.mode.name})"

    def prepare(self) -> None:
        self.require_sites([self.mode])
        self.set_grid(p=self.p, x=self.x)

    def read(self, now: Instant) -> np.ndarray:
        place = now.place_of(self.mode)
        dim = now.highest_level(place) + 1
        require_memory(_COPIES * float(dim) ** 2, f"{self.label}, with {dim} Fock states,", _CURE)
        return wigner(now.density_matrix([place], [dim]), self.x, self.p)

    def describe(self, describer: Describer) -> list[Any]:
        return ["Wigner", self.saved_name(self.mode, describer), self.describe_grid()]

    def scale(self) -> float:
        return 1 / math.pi


def wigner(rho: np.ndarray, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """(1/π) ∫ <x + y|ρ|x − y> exp(−2ipy) dy on the grid [p, x], for ρ on the first Fock states.

    W vanishes beyond some reach in both x and p, so a sum over equal steps in y is exact.
    """
    reach = math.sqrt(2 * len(rho)) + _BEYOND_TURNING_POINT
    step = math.pi / (2 * reach)
    y = np.arange(0, reach, step)  # a negative y gives the conjugate
    waves = np.exp(-2j * np.outer(p, y)) * np.where(y, 2, 1) * (abs(p) < reach)[:, None]
    values, inside = np.zeros((len(p), len(x))), np.flatnonzero(abs(x) < reach)
    for part in np.array_split(inside, 1 + len(inside) * len(y) * len(rho) // _NUMBERS_AT_ONCE):
        kets, bras = (
            _wave_functions(len(rho), np.add.outer(s * y, x[part]).ravel()) for s in (1, -1)
        )
        real, imaginary = ((kets * (half @ bras)).sum(axis=0) for half in (rho.real, rho.imag))
        values[:, part] = (waves @ (real + 1j * imaginary).reshape(len(y), len(part))).real
    return values * step / math.pi


def _wave_functions(count: int, x: np.ndarray) -> np.ndarray:
    """<x|n> as [n, x]. The Gaussian is kept as a logarithm, since far out it would underflow."""
    table, logarithm = np.empty((count, len(x))), -(x**2) / 2 - math.log(math.pi) / 4
    previous, present, factor = np.zeros(len(x)), np.ones(len(x)), np.exp(logarithm)
    for n in range(count):
        table[n] = present * factor
        previous, present = (
            present,
            (math.sqrt(2) * x * present - n**0.5 * previous) / (n + 1) ** 0.5,
        )
        if (large := abs(present) > _LARGE).any():
            previous[large] /= _LARGE
            present[large] /= _LARGE
            logarithm[large] += math.log(_LARGE)
            factor[large] = np.exp(logarithm[large])
    return table
