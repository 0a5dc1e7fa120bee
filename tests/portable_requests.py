"""Requests whose derived numbers differ between processors. The script saves a run of each."""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from release_1 import TIMES, correlation, cumulants, drive, fitted_bath, large_spin, run, snapshots

import nuhops_tn as nh


def _of_spins(count, state):
    spins = [nh.Spin(f"s{i}") for i in range(count)]
    model = nh.Model(sum(s.z for s in spins), c_ops=[spins[0].minus], order=spins)
    return nh.solve, (model, state(spins), TIMES), {"e_ops": [spins[0].z], "method": nh.Dense()}


def state_vector(x):
    return _of_spins(5, lambda _: np.exp(1j * x * np.arange(32) ** 2))


def density_matrix(x):
    vector = np.exp(1j * np.arange(8) ** 2)  # seven eigenvalues are equal
    return _of_spins(3, lambda _: np.eye(8) + x * np.outer(vector, vector.conj()))


def ground_state(x):
    def state(spins):
        H = sum(a.z * b.z for a, b in pairwise(spins))
        return nh.ground_state(H + 0.5 * x * sum(s.x for s in spins), order=spins)

    return _of_spins(6, state)


def table_and_matrix(x):
    a, b = nh.Spin("a"), nh.Spin("b")
    omega = np.linspace(0, 8, 40)
    J = omega, 0.05 * x * omega * np.exp(-omega)
    bath = nh.Bath.from_spectral_density(a.z, J, t_max=1, tol=1e-2, omega_max=5)
    H = nh.operator(np.cos(np.outer(range(4), range(4))), [a, b])
    return nh.solve, (nh.Model(H, [bath]), {a: a.up, b: b.up}, TIMES), {"e_ops": [a.z]}


DERIVED = [fitted_bath, state_vector, density_matrix, ground_state]
OTHERS = [table_and_matrix, correlation, cumulants, drive, large_spin, snapshots]

if __name__ == "__main__":
    for case in DERIVED + OTHERS:
        run(case, checkpoint=Path(sys.argv[1]) / f"{case.__name__}.nc")
