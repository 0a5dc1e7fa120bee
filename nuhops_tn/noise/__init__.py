"""Sample paths of stationary, circular, complex Gaussian noise."""

from .paths import Path, Process
from .processes import ExponentialNoise, SpectralNoise, WhiteNoise
from .spectra import negative_share

__all__ = ["ExponentialNoise", "Path", "Process", "SpectralNoise", "WhiteNoise", "negative_share"]
