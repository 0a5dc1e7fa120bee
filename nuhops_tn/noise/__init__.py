"""Sample paths of stationary, circular, complex Gaussian noise."""

from nuhops_tn.noise.paths import Path, Process
from nuhops_tn.noise.processes import ExponentialNoise, SpectralNoise, WhiteNoise
from nuhops_tn.noise.spectra import negative_share

__all__ = ["ExponentialNoise", "Path", "Process", "SpectralNoise", "WhiteNoise", "negative_share"]
