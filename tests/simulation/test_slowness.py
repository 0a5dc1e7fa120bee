"""A hopeless exact run says why, and goes on. Its clock is replaced, so nothing here is timed."""

import itertools
import warnings
from types import SimpleNamespace

import pytest

import nuhops_tn as nh
from nuhops_tn.simulation import slowness


def follow(monkeypatch, seconds_a_step, atoms=1000, decay=0.0, kappa=1.0, e_op=None, **options):
    ticks = itertools.count(0, seconds_a_step)
    monkeypatch.setattr(slowness, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    clump = nh.Emitters("clump", atoms, decay=decay)
    model = nh.Model(clump.z, [nh.Cavity(clump.x, g=0.01, omega=3, kappa=kappa)])
    e_ops = [e_op(clump) if e_op else clump.z]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        times = [k / 20 for k in range(9)]
        run = nh.trajectory(model, {clump: clump.down}, times, e_ops=e_ops, seed=1, **options)
    return run.expect[0].tolist(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("model", "reason"),
    [({"kappa": 0.01}, "loss is far below its frequency"), ({"decay": 0.1}, "one by one")],
)
def test_it_says_why_once_and_changes_nothing(monkeypatch, model, reason):
    values, (message,) = follow(monkeypatch, 1000, method=nh.Dense(), **model)
    assert reason in message
    assert "nh.Semiclassical()" in message
    assert follow(monkeypatch, 1, method=nh.Dense(), **model) == (values, [])


@pytest.mark.parametrize(
    "options",
    [
        {"atoms": 20},
        {"method": nh.Semiclassical()},
        {"atoms": 100, "e_op": nh.ReducedState},
        {"kappa": 1.0},
    ],
)
def test_it_is_silent_where_the_advice_would_not_help(monkeypatch, options):
    assert not follow(monkeypatch, 1000, **{"kappa": 0.01, "method": nh.Dense()} | options)[1]


@pytest.mark.parametrize(
    ("kerr", "damping", "reason"),
    [(0.1, 2, "acts on a boson"), (0.1, 0.01, "narrow"), (0, 2, None)],
)
def test_a_slow_hierarchy_says_why_once(monkeypatch, kerr, damping, reason):
    ticks = itertools.count(0, 1000)
    monkeypatch.setattr(slowness, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    mode = nh.Boson("mode")
    H = mode.n + kerr * mode.n * mode.n if kerr else mode.n
    model = nh.Model(H, [nh.Bath(mode.a, G=[10.0], W=[damping + 1j])])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nh.solve(model, {mode: mode.fock(7)}, [0, 1], e_ops=[mode.n], method=nh.HEOM(), workers=1)
    assert [reason in str(x.message) for x in caught] == [True] * bool(reason)
