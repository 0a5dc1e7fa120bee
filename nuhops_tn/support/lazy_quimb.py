"""quimb, imported on first use, since that takes a while."""

import importlib
import os
from functools import cache
from types import ModuleType


@cache
def quimb_tensor() -> ModuleType:
    """`quimb.tensor`. Its kernels ask numba for a cache, which fails if none can be written."""
    try:
        return importlib.import_module("quimb.tensor")
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
    os.environ["QUIMB_NUMBA_CACHE"] = "False"  # it stays, so that workers inherit it
    return importlib.import_module("quimb.tensor")
