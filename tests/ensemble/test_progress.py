"""A slow trajectory says how far it is, and a quick one says nothing."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core import event

import nuhops_tn as nh
from nuhops_tn.ensemble import progress

SPIN = nh.Spin("s", 1)
MODEL = nh.Model(SPIN.z, [nh.Cavity(SPIN.minus, g=1, omega=1, kappa=1)])


def run(**options):
    return nh.trajectory(MODEL, {SPIN: SPIN.up}, [2, 2.5, 3], e_ops=[SPIN.z], seed=1, **options)


@pytest.mark.parametrize("method", [nh.Dense(), nh.TDVP()])
def test_a_slow_trajectory_shows_its_time_and_sizes(method, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e9)
    quick = run(method=method)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_LOG_FILE_SECONDS", 0.0)
    run(method=method, progress=False)
    assert capsys.readouterr() == ("", "")

    slow = run(method=method)
    out, err = capsys.readouterr()
    shown = re.findall(r"t = (\S+) of 3, bond (\d+), levels (\d+), Fock states (\d+)", err)
    sizes = [slow.diagnostics[name][-1] for name in ("bond_dim", "site_dim", "oscillator_dim")]
    assert not out and 2 <= float(shown[0][0]) < 3 and [*map(float, shown[-1])] == [3, *sizes]
    np.testing.assert_array_equal(slow.expect[0], quick.expect[0])


@pytest.mark.parametrize(("quiet", "notices"), [(0.0, 1), (1e9, 0)])
def test_long_compiling_is_announced_once(quiet, notices, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)

    def compile_a_kernel():
        with event.trigger_event(
            "numba:compile", {"dispatcher": SimpleNamespace(py_func=nh.solve)}
        ):
            pass

    shown = progress.TrajectoryProgress(True, np.zeros(1))
    compile_a_kernel()
    compile_a_kernel()
    shown.close()
    assert capsys.readouterr().err.count("compiling") == notices


def test_progress_must_be_a_flag():
    with pytest.raises(TypeError, match="progress"):
        run(progress="yes")
