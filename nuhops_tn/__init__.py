"""Numerically exact non-Markovian quantum dynamics by nuHOPS on tensor networks."""

from . import densities, models, units
from ._version import __version__
from .analysis.files import load
from .analysis.merging import merge
from .analysis.plots import plot_spin_path
from .analysis.result import Result, Trajectory
from .analysis.spectra import spectrum
from .ensemble.api import solve, trajectory
from .ensemble.convergence import check_convergence
from .ensemble.correlation import correlation
from .errors import AccuracyWarning, TrajectoryError
from .model.baths import Bath, Cavity
from .model.model import Model
from .model.observables import C3, G2, Cumulant, Entropy, Husimi, ReducedState, SpinQ
from .model.operators import Operator
from .model.sites import Boson, Site, Spin, operator
from .propagators.ground_state import ground_state
from .propagators.methods import TDVP, TEBD, Dense
from .propagators.quimb_io import to_mpo

__all__ = [
    "C3",
    "G2",
    "TDVP",
    "TEBD",
    "AccuracyWarning",
    "Bath",
    "Boson",
    "Cavity",
    "Cumulant",
    "Dense",
    "Entropy",
    "Husimi",
    "Model",
    "Operator",
    "ReducedState",
    "Result",
    "Site",
    "Spin",
    "SpinQ",
    "Trajectory",
    "TrajectoryError",
    "__version__",
    "check_convergence",
    "correlation",
    "densities",
    "ground_state",
    "load",
    "merge",
    "models",
    "operator",
    "plot_spin_path",
    "solve",
    "spectrum",
    "to_mpo",
    "trajectory",
    "units",
]
