"""TDVP's products in single precision: used only where their rounding cannot show."""

from itertools import pairwise

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.propagators.chain.compiled import tdvp

SPINS = [nh.Spin(f"s{i}") for i in range(10)]
NEEL = {s: s.down if i % 2 else s.up for i, s in enumerate(SPINS)}
HOPPING = np.eye(10, k=1) + np.eye(10, k=-1)
TIMES = np.linspace(0, 3, 4)


def free_fermions():
    energies, modes = np.linalg.eigh(HOPPING)
    moves = (modes * np.exp(-1j * np.multiply.outer(TIMES, energies))[:, None]) @ modes.T
    return (abs(moves[:, :, ::2]) ** 2).sum(axis=2).T - 0.5


def run(monkeypatch, tol, unit=1.0, field=1.0, precision=None):
    """The chain's ⟨S_z⟩, and the precisions that its steps chose."""
    chosen, choose = set(), tdvp.sufficient_precision

    def noted(*arguments):
        chosen.add(found := precision or choose(*arguments))
        return found

    H = sum(a.plus * b.minus + a.minus * b.plus for a, b in pairwise(SPINS))
    bystander = nh.Spin("t")  # at rest in its field
    model = nh.Model(unit * (H + field * bystander.x), order=[*SPINS, bystander])
    start = NEEL | {bystander: [1, 1]}
    e_ops = {"z": [s.z for s in SPINS]}
    with monkeypatch.context() as patch:
        patch.setattr(tdvp, "sufficient_precision", noted)
        result = nh.trajectory(model, start, TIMES / unit, e_ops=e_ops, tol=tol, method=nh.TDVP())
    return result.expect["z"], chosen


def test_single_precision_adds_nothing_to_the_error(monkeypatch):
    found, chosen = run(monkeypatch, 0.01)
    assert np.complex64 in chosen
    assert abs(found - free_fermions()).max() < 0.01
    assert abs(found - run(monkeypatch, 0.01, precision=np.complex128)[0]).max() < 1e-5


@pytest.mark.parametrize(
    ("tol", "unit", "field"), [(1e-5, 1, 1), (0.01, 1e30, 1), (0.01, 1e-30, 1), (0.01, 1, 1e4)]
)
def test_tight_tols_far_units_and_large_terms_keep_double_precision(monkeypatch, tol, unit, field):
    found, chosen = run(monkeypatch, tol, unit, field)
    assert chosen == {np.complex128}
    assert abs(found - free_fermions()).max() < 3 * tol
