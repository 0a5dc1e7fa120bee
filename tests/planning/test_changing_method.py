"""A trajectory stays small where the physics is, and else goes to a method that can hold it."""

import numpy as np
import pytest
from solver_checks import assert_within_tol, solve

import nuhops_tn as nh
from nuhops_tn.accuracy import factors


def test_brownian_motion_does_not_run_away():
    mode = nh.Boson("mode")
    baths = [
        nh.Bath.from_spectral_density(
            mode.a + mode.a.dag(),
            nh.densities.power_law(alpha=alpha, s=1, cutoff=1.5),
            temperature=T,
            t_max=6,
        )
        for alpha, T in ((0.05, 2), (0.08, 0))
    ]
    arguments = nh.Model(1.5 * mode.n, baths), {mode: mode.fock(1)}, np.linspace(0, 6, 7)
    dense, chain = (
        nh.trajectory(*arguments, e_ops=[mode.n], seed=1, index=1, method=method)
        for method in (nh.Dense(), nh.TDVP())
    )
    assert dense.diagnostics["site_dim"].max() <= 40
    assert_within_tol(dense, chain.expect)


@pytest.fixture
def request_(monkeypatch):
    monkeypatch.setattr(factors, "DENSE_PATIENCE", 2e-3)
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath(s.z, [2, 1, 1], [1, 1 + 1j, 2])])
    return (model, {s: s.up}, [0, 1, 2]), {"e_ops": [s.z], "seed": 1}


def test_an_outgrown_trajectory_is_repeated_on_a_chain(request_):
    arguments, options = request_
    free, chain = (nh.trajectory(*arguments, **options, method=m) for m in (None, nh.TDVP()))
    assert free.method == "TDVP" and np.array_equal(free.expect[0], chain.expect[0])
    assert solve(*arguments, **options, ntraj=2).diagnostics["method_changes"][-1] == 1


def test_a_method_that_was_asked_for_is_kept(request_):
    arguments, options = request_
    assert nh.trajectory(*arguments, **options, method=nh.Dense()).method == "Dense"
