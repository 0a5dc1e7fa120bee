"""Ctrl-C stays a KeyboardInterrupt, whatever compiled code makes of it."""

import signal
from contextlib import suppress

import pytest
from toy_simulation import Toy

import nuhops_tn as nh
from nuhops_tn.api import ground_state
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.propagators.chain.propagator import ChainPropagator
from nuhops_tn.support.interrupts import interrupts_unmasked

r, s = nh.Spin("r"), nh.Spin("s")
MODEL, STATE = nh.Model(r.x * s.x, [nh.Bath(s.z, [0.2], [1])]), {r: r.up, s: s.up}


def swallowed(*_):
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def masked(*_):
    swallowed()
    raise SystemError("error return without exception set")


CALLS = {
    "solve": lambda **x: nh.solve(MODEL, STATE, [0, 1], e_ops=[s.z], workers=1, **x),
    "trajectory": lambda **x: nh.trajectory(MODEL, STATE, [0, 1], **x),
    "correlation": lambda **x: nh.correlation(MODEL, STATE, [0, 1], s.z, s.z, workers=1, **x),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_in_the_first_sweep(call, monkeypatch):
    monkeypatch.setattr(ChainPropagator, "advance", masked)
    with pytest.raises(KeyboardInterrupt):
        call(method=nh.TDVP())
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_in_the_search_for_a_ground_state(monkeypatch):
    monkeypatch.setattr(ground_state, "with_enough_fock_states", masked)
    with pytest.raises(KeyboardInterrupt):
        nh.ground_state(MODEL)


@pytest.mark.parametrize("strike", [masked, swallowed])
def test_the_checkpoint_is_written(strike, tmp_path):
    toy = Toy(hook=lambda index: strike() if index == 5 else None)
    with pytest.raises(KeyboardInterrupt):
        run_ensemble(toy, ntraj=9, workers=1, checkpoint=tmp_path / "a.nc")
    assert nh.load(tmp_path / "a.nc").ntraj == 5


def test_the_programs_own_handler_stays():
    def handler(*_):
        raise SystemError from KeyboardInterrupt()

    before = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(KeyboardInterrupt), interrupts_unmasked():
            signal.raise_signal(signal.SIGINT)
        assert signal.getsignal(signal.SIGINT) is handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_another_system_error_stays_one():
    with pytest.raises(SystemError), interrupts_unmasked():
        raise SystemError
