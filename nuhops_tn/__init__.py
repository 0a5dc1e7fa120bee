"""Numerically exact non-Markovian quantum dynamics by nuHOPS on tensor networks."""

from nuhops_tn import densities, models, units
from nuhops_tn._version import __version__
from nuhops_tn.algebra.disorder import Disorder
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Boson, Emitters, Site, Spin, operator
from nuhops_tn.api.convergence import check_convergence
from nuhops_tn.api.correlation import correlation
from nuhops_tn.api.ground_state import ground_state
from nuhops_tn.api.plan import plan
from nuhops_tn.api.solve import solve, trajectory
from nuhops_tn.api.steady_state import steady_state
from nuhops_tn.api.thermal_state import thermal_state
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.observables.cumulants import C3, Cumulant
from nuhops_tn.observables.derived import Derived
from nuhops_tn.observables.entropy import Entropy
from nuhops_tn.observables.g2 import G2
from nuhops_tn.observables.integrals import Heat, TimeAverage
from nuhops_tn.observables.phase_space import Husimi, SpinQ
from nuhops_tn.observables.reduced_state import ReducedState
from nuhops_tn.observables.wigner import Wigner
from nuhops_tn.propagators.methods import HEOM, TDVP, TEBD, Dense, Gaussian, Semiclassical
from nuhops_tn.propagators.quimb_io import to_mpo
from nuhops_tn.results.merging import merge
from nuhops_tn.results.plots import plot_spin_path
from nuhops_tn.results.result import Result, Trajectory, load
from nuhops_tn.results.spectra import plot_spectrum, spectrum
from nuhops_tn.support.errors import AccuracyWarning, TrajectoryError
from nuhops_tn.system.model import Model

__all__ = [
    "C3",
    "G2",
    "HEOM",
    "TDVP",
    "TEBD",
    "AccuracyWarning",
    "Bath",
    "Boson",
    "Cavity",
    "Cumulant",
    "Dense",
    "Derived",
    "Disorder",
    "Emitters",
    "Entropy",
    "Gaussian",
    "Heat",
    "Husimi",
    "Model",
    "Operator",
    "ReducedState",
    "Result",
    "Semiclassical",
    "Site",
    "Spin",
    "SpinQ",
    "TimeAverage",
    "Trajectory",
    "TrajectoryError",
    "Wigner",
    "__version__",
    "check_convergence",
    "correlation",
    "densities",
    "ground_state",
    "load",
    "merge",
    "models",
    "operator",
    "plan",
    "plot_spectrum",
    "plot_spin_path",
    "solve",
    "spectrum",
    "steady_state",
    "thermal_state",
    "to_mpo",
    "trajectory",
    "units",
]
