"""The plan says what will run, and the result says what did."""

from itertools import pairwise

import numpy as np
import pytest
from solver_checks import solve, spins

import nuhops_tn as nh
from nuhops_tn.ensemble import progress

b = nh.Boson("b")
KERR = nh.Model(0.5 * b.n * b.n, c_ops=[0.3 * b.a]), {b: b.coherent(2)}, [0, 1, 2, 3]


def test_a_result_counts_the_methods_that_finished(tmp_path):
    assert nh.plan(*KERR, e_ops=b.a).methods[:2] == ("Gaussian", "Dense")
    result = solve(*KERR, e_ops=b.a, ntraj=3)
    assert (result.method, result.methods) == ("Dense", {"Dense": 3})
    assert "Gaussian" not in repr(result)
    result.save(tmp_path / "kerr.nc")
    merged = nh.merge(tmp_path / "kerr.nc", solve(*KERR, e_ops=b.a, ntraj=2, seed=2))
    assert merged.methods == {"Dense": 5}
    assert nh.trajectory(*KERR, seed=1).methods == {"Dense": 1}
    pairs = nh.correlation(*KERR, b.a.dag(), b.a, ntraj=2, seed=1, workers=1, progress=False)
    assert pairs.methods == {"Dense": 2}


def test_the_counts_of_target_error_add_up(tmp_path):
    s, path = nh.Spin("s"), tmp_path / "levels.nc"
    model = nh.Model(s.x, c_ops=[0.3 * s.minus])
    result = solve(model, {s: s.up}, [0, 1], e_ops=s.z, target_error=0.1, checkpoint=path)
    assert result.methods == nh.load(path).methods == {"Dense": result.ntraj}


def test_check_convergence_keeps_the_fallback():
    report = nh.check_convergence(*KERR, e_ops=b.a, ntraj=2, seed=1, workers=1, progress=False)
    assert report.coarse.methods == report.fine.methods == {"Dense": 2}
    assert abs(report.bias[0]).max() < 0.01
    assert report.fine.settings["tol"] == pytest.approx(1e-4)


def test_the_printed_plan_gives_each_choice_and_its_reason():
    chain = spins(40)
    H = sum(x.x * y.x for x, y in pairwise(chain))
    request = nh.Model(H), {s: s.up for s in chain}, [0, 1]
    plan = nh.plan(*request)
    assert plan.methods == ("TEBD",)
    assert "only neighbours" in str(plan) and "s0, s1, ..., s39 (40)" in str(plan)
    named = str(nh.plan(*request, method=nh.TDVP(max_bond=8)))
    assert "TDVP" in named and "you named it" in named and "max_bond=8" in named

    big = nh.Spin("big", 100)
    dicke = nh.Model(big.z, [nh.Cavity(big.x, g=0.1, omega=1, kappa=1)])
    assert "co-moving" in str(nh.plan(dicke, {big: big.down}, [0, 1]))
    with pytest.raises(ValueError, match="tol must"):
        nh.plan(*request, tol=2)


def test_trials_are_short_and_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    reached = []
    monkeypatch.setattr(
        progress.TrajectoryProgress,
        "watch",
        lambda self, propagator, watch=progress.TrajectoryProgress.watch: (
            reached.append(propagator.t),
            watch(self, propagator),
        ),
    )
    s = nh.Spin("s", 5000)
    model = nh.Model(0 * s.z, [nh.Cavity(s.minus, g=0.1, omega=100, kappa=0.5)])
    plan = nh.plan(model, {s: s.coherent(np.pi / 2, 0)}, [0, 30], e_ops=s.x)
    assert "sites of their own" in str(plan)
    assert "a trial: t = " in capsys.readouterr().err
    assert max(reached) < 15
