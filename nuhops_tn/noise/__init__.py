"""Sample paths of stationary, circular, complex Gaussian noise."""

from nuhops_tn.noise.exponential_spectrum import negative_share
from nuhops_tn.noise.filtered import prepare_together
from nuhops_tn.noise.paths import Path, Process
from nuhops_tn.noise.processes import ExponentialNoise, SpectralNoise, WhiteNoise

__all__ = [
    "ExponentialNoise",
    "Path",
    "Process",
    "SpectralNoise",
    "WhiteNoise",
    "negative_share",
    "prepare_together",
]
