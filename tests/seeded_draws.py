"""What one seed draws. Run as a script, this saves it, to be compared with another process's."""

import sys
import warnings

import numpy as np
from scipy.linalg import expm

import nuhops_tn as nh
from nuhops_tn import densities
from nuhops_tn.noise import WhiteNoise
from nuhops_tn.system.states import initial_state

SEED = np.random.SeedSequence(1)
DRUDE = densities.drude(reorganization=0.1, rate=1)
OHMIC = densities.power_law(alpha=0.1, cutoff=3)
ROWS = np.linspace(0, 40, 2000)
FITTED = {
    "cold Drude": (DRUDE, 0, 20),
    "warm Drude": (DRUDE, 0.3, 60),
    "cold Ohmic": (OHMIC, 0, 5),
    "sub-Ohmic": (densities.power_law(alpha=0.1, s=0.5, cutoff=3), 0.3, 60),
    "table": ((ROWS, OHMIC(ROWS)), 1, 20),
}
EXPONENTIALS = {
    "cavity": ([0.7], [0.5 + 2.5j]),
    "real rates": ([0.7, 0.2], [1e-3, 3.0]),
    "mirrored": ([1 + 0.1j, 1 - 0.1j], [0.3 + 2j, 0.3 - 2j]),
    "clipped": ([1, 1, -0.3], [1 + 2j, 1 - 2j, 0.5]),
    "one-term Drude": ([20851 - 2500j], [50]),
}


def draws():
    spin, site = nh.Spin("s"), nh.Site("q", 12)
    processes = {"white": (WhiteNoise(1.0), 1)}
    for name, (J, temperature, t_max) in FITTED.items():
        bath = nh.Bath.from_spectral_density(spin.z, J, temperature=temperature, t_max=t_max)
        processes |= {name: (bath.noise, t_max), f"{name}, heat": (bath.thermal_noise, t_max)}
    with warnings.catch_warnings(action="ignore", category=nh.AccuracyWarning):
        processes |= {name: (nh.Bath(spin.z, *x).noise, 10) for name, x in EXPONENTIALS.items()}
    found = {
        name: process.sample(SEED).cells(0, span, span / 500)[2]
        for name, (process, span) in processes.items()
        if process
    }
    ring = np.roll(np.eye(12), 1, axis=0)
    (mixture,) = initial_state(expm(ring + ring.T), [site])
    kets = np.array([np.eye(12)[:, ket.levels] @ ket.amplitudes for ket in mixture.members])
    return found | {"thermal ring": kets[:, :, None] * kets[:, None].conj()}


if __name__ == "__main__":
    np.savez(sys.argv[1], **draws())
