"""Array routines that know no physics."""

import importlib.util
from typing import Any

_PORTABLE = {"numpy": "numpy", "autoray": "numpy", "torch": "torch"}


def kernel_set(backend: str) -> Any:
    """The chain kernels that a method's `backend` names."""
    if backend == "numba":
        return importlib.import_module(".compiled", __name__)
    if backend not in _PORTABLE:
        raise ValueError(f"backend must be 'numba', 'numpy' or 'torch', got {backend!r}")
    if not importlib.util.find_spec(_PORTABLE[backend]):
        raise ImportError(f"backend={backend!r} needs that library: run `pip install {backend}`")
    from nuhops_tn.propagators.chain.kernels.portable import PortableKernels

    return PortableKernels(_PORTABLE[backend])
