"""One-site states that cost nothing to make, however large the site."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from nuhops_tn.support.memory import require_memory

_COPIES = 4  # two kets, their sum, and its conversion


@dataclass(frozen=True, eq=False, repr=False)
class Ket(NDArrayOperatorsMixin):
    """A state given by its non-zero amplitudes. It acts as a NumPy vector when used as one."""

    dim: int | None  # None for a boson
    levels: np.ndarray
    amplitudes: np.ndarray
    direction: tuple[float, float] | None = None  # (theta, phi) of a spin coherent state

    @classmethod
    def basis(cls, dim: int | None, level: int) -> Ket:
        return cls(dim, np.array([level]), np.ones(1, complex))

    @property
    def has_lower_j(self) -> bool:
        """Whether it is a state of `Emitters` below j = N/2. Those levels lie beyond `dim`."""
        return self.dim is not None and bool(self.levels[-1] >= self.dim)

    def __len__(self) -> int:
        return self.dim or int(self.levels[-1]) + 1

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self._padded(len(self)), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(x, Ket) for x in options.get("out", ())):
            del options["out"]  # a ket never changes, so `ket += other` makes a new array
        # Boson states have no length of their own: bring them to a common one.
        longest = max(len(x) if isinstance(x, Ket) else np.size(x) for x in inputs)
        arrays = [x._padded(x.dim or longest) if isinstance(x, Ket) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __iter__(self) -> Any:
        return iter(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def _padded(self, length: int) -> np.ndarray:
        if self.has_lower_j:
            raise ValueError(
                "a Dicke state below j = N/2 is no vector, and cannot be added or joined to "
                "others; give it as it is, in {atoms: atoms.dicke(j, m)}"
            )
        require_memory(_COPIES * length, f"a ket of {length} levels as an array", "use it as it is")
        vector = np.zeros(length, complex)
        vector[self.levels] = self.amplitudes
        return vector

    def __repr__(self) -> str:
        if self.has_lower_j:
            return "Ket(a Dicke state below j = N/2)"
        if len(self) <= 8:
            return f"Ket({np.array2string(np.asarray(self), precision=4, separator=', ')})"
        return f"Ket(levels {self.levels[0]} to {self.levels[-1]} of {self.dim or 'a boson'})"
