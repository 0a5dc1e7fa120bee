"""The package's warning and errors."""

import importlib
from types import ModuleType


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
