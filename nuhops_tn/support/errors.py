"""The package's warning and errors."""

import importlib
import inspect
import warnings
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for. The message says why, and the cure."""


class TrajectoryError(RuntimeError):
    """A trajectory could not be finished. `nh.trajectory(seed=seed, index=index)` repeats it."""

    def __init__(self, seed: int, index: int, time: float, reason: str) -> None:
        super().__init__(seed, index, time, reason)
        self.seed, self.index, self.time, self.reason = seed, index, time, reason

    def __str__(self) -> str:
        return (
            f"trajectory with seed={self.seed}, index={self.index} failed at t={self.time:.6g}: "
            f"{self.reason}"
        )


class Breakdown(Exception):
    """A propagator cannot go on. The time loop turns this into a `TrajectoryError`."""


class Outgrown(Breakdown):
    """The same, but another method may be able to."""


class Unstable(Breakdown):
    """A truncated hierarchy of density operators grows without bound."""


class FrameOutgrown(Breakdown):
    """A spin has spread so far that a frame at rest suits it better."""

    def __init__(self, spin: Any) -> None:
        self.spin = spin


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


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"this needs {package}: run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of nuhops_tn'
        ) from error
