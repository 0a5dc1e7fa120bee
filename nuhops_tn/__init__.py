"""Numerically exact non-Markovian quantum dynamics by nuHOPS on tensor networks."""

from ._version import __version__
from .errors import AccuracyWarning, TrajectoryError

__all__ = ["AccuracyWarning", "TrajectoryError", "__version__"]
