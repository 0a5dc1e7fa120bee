"""Warnings that point at the user's line, and do not cost the user a finished result."""

import inspect
import warnings
from typing import Any

_PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning], result: Any = None) -> None:
    """Warn from the first frame outside the package.

    Where a filter turns the warning into an error, that error carries `result`.
    """
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        level, frame = level + 1, frame.f_back
    warning: Any = category(message)
    warning.result = result
    warnings.warn(warning, stacklevel=level)
