"""Emitters that share a waveguide with delays, evenly spaced over a length that light crosses in 2.

The first starts excited. The baseline is the same emitters, each with a bath of its own.
"""

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, timed

T_MAX, TOL, TRAJECTORIES = 8.0, 0.01, 2


def band(omega):
    return 0.12 * np.exp(-((omega - 5) ** 2) / 2)


def waveguide(atoms):
    places = np.linspace(0, 2, len(atoms))
    delays = np.subtract.outer(places, places)

    def density(omega):
        right = np.exp(1j * omega * delays)
        return band(omega) * (0.8 * right + 0.2 * right.conj())

    return nh.Bath.from_spectral_density([s.minus for s in atoms], density, t_max=T_MAX, tol=TOL)


def job(atoms, baths):
    model = nh.Model(5 * sum(s.z for s in atoms), baths, order=atoms)
    state = {s: s.down if i else s.up for i, s in enumerate(atoms)}
    return Job(model, state, np.linspace(0, T_MAX, 9), {"z": [s.z for s in atoms]})


def rows():
    for count in (2, 4, 8, 16):
        atoms = [nh.Spin(f"s{i}") for i in range(count)]
        fitting, bath = timed(lambda: waveguide(atoms))  # noqa: B023
        own = [nh.Bath.from_spectral_density(s.minus, band, t_max=T_MAX, tol=TOL) for s in atoms]
        seconds, result = job(atoms, [bath]).cost(TRAJECTORIES, tol=TOL)
        apart, _ = job(atoms, own).cost(TRAJECTORIES, tol=TOL)
        method = result.settings["method"]
        remark = f"{bath.oscillators} oscillators, fitted in {fitting:.2g} s; {method}"
        yield Row(f"{count} emitters on a waveguide", seconds, remark, "separate baths", apart)
