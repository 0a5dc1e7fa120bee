"""Kinds of model for which one method is many times faster than the others."""

from itertools import pairwise

import numpy as np
import pytest
from solver_checks import assert_within_tol

import nuhops_tn as nh


def aggregate(rates, G=25):
    """Each bath is slow, and would displace an unshifted oscillator by about a hundred quanta."""
    n, left = len(rates), iter(rates)
    H = np.eye(n, k=1) + np.eye(n, k=-1) + np.diag(np.arange(n))
    model = nh.models.holstein(H, bath=lambda L: nh.Bath(L, [G], [next(left)]))
    return model, {model.sites[0]: np.eye(n)[0]}


@pytest.mark.parametrize("rates", [[0.1] * 2, [0.1, 0.15], [0.1] * 3, [0.1] * 5])
def test_molecules_in_slow_strong_baths_begin_in_one_vector(rates):
    assert nh.plan(*aggregate(rates), [0, 20]).methods[0] == "Dense"


@pytest.mark.parametrize(("n", "first"), [(2, "Dense"), (5, "TEBD")])
def test_only_a_few_spins_with_such_baths_do(n, first):
    model = nh.models.xxz_chain(n, bath=lambda L: nh.Bath(L, [25], [0.1]))
    assert nh.plan(model, {s: s.up for s in model.sites}, [0, 10]).methods[0] == first


def test_the_baths_of_a_strong_dimer_merge_and_give_the_same_trajectory():
    model, state = aggregate([0.1] * 2, G=9)
    request, options = (model, state, [0, 1, 2, 3]), {"e_ops": [model.baths[0].L], "seed": 1}
    assert "sparse" in str(nh.plan(*request))
    assert "sparse" not in str(nh.plan(*aggregate([0.1] * 2, G=0.1), [0, 3]))
    whole_tiers = nh.trajectory(*request, **options, tol=1e-5, method=nh.Dense(max_dim=600))
    assert_within_tol(nh.trajectory(*request, **options), whole_tiers.expect)


def test_modes_between_clusters_are_swept():
    joins = np.eye(5, 6) + np.eye(5, 6, 1)
    model = nh.models.clumps_in_modes([10] * 6, g=2 * joins, omega=1, kappa=1)
    assert nh.plan(model, {s: s.down for s in model.sites}, [0, 20]).methods == ("TDVP",)


@pytest.mark.parametrize(
    ("j", "loss", "method"), [(0.5, 0.1, "TEBD"), (3.5, 0, "TEBD"), (3.5, 0.1, "TDVP")]
)
def test_gates_must_be_small_or_steady(j, loss, method):
    chain = [nh.Spin(f"s{i}", j) for i in range(24)]
    H = sum(a.x * b.x for a, b in pairwise(chain))
    model = nh.Model(H, c_ops=[loss * s.minus for s in chain if loss])
    assert nh.plan(model, {s: s.up for s in chain}, [0, 1]).methods == (method,)
