"""A run of nh.HEOM shows its progress, and resumes in the middle of its times."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.ensemble import checkpoint, progress
from nuhops_tn.simulation import midway
from nuhops_tn.support import plain_data

A, B, MODE = nh.Spin("a"), nh.Spin("b"), nh.Boson("mode")
BATH = nh.Bath(A.z, G=[0.3], W=[1 + 1j])
DIMER = nh.Model(A.x + A.z * B.z + B.x * np.cos, [BATH], c_ops=[0.3 * B.minus])
TIMES = np.linspace(0, 3, 7)
OBSERVED = {
    "z": [A.z, B.z],
    "heat": nh.Heat(BATH),
    "mean": nh.TimeAverage(B.x, since=0.2),
    "rho": nh.ReducedState(B),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*still drifts")  # the dimer has no steady state


def dimer(method=None, **options):
    options = {"e_ops": OBSERVED, "method": nh.HEOM(method), "progress": False} | options
    return nh.solve(DIMER, {A: A.up, B: B.up}, TIMES, **options)


def lit_mode(**options):
    cavity = nh.Cavity(MODE.a, g=0.3, omega=1, kappa=1, initial=0.3)
    model = nh.Model(0.5 * (MODE.a + MODE.a.dag()), [cavity])
    options |= {"e_ops": [MODE.n, cavity.n], "method": nh.HEOM(), "progress": False}
    return nh.solve(model, {MODE: [1]}, TIMES, tol=0.03, **options)


def correlated(**options):
    options |= {"t": [0.5, 1.5], "method": nh.HEOM(), "progress": False}
    return nh.correlation(DIMER, {A: A.up, B: B.up}, TIMES, A.plus, A.minus, **options)


RUNS = {
    "dense": dimer,
    "to a target": lambda **options: dimer(target_error=0.01, **options),
    "TEBD": lambda **options: dimer(nh.TEBD(), tol=0.03, **options),
    "TDVP": lambda **options: dimer(nh.TDVP(dressed=False), tol=0.03, **options),
    "adapting levels": lit_mode,
    "correlation": correlated,
}


class Steps:
    """Counts the calls between steps, and ends the run at one of them."""

    def __init__(self, monkeypatch):
        self.count, self.last = 0, None
        monkeypatch.setattr(progress.TrajectoryProgress, "watch", self.watch)
        monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0.0)
        monkeypatch.setattr(checkpoint, "_SHARE_OF_SAVING", np.inf)
        monkeypatch.setattr(checkpoint, "_POLL_SECONDS", 60.0)

    def watch(self, propagator, title=None):
        self.count += 1
        if self.count == self.last:
            raise KeyboardInterrupt

    def stop(self, run, share, path):
        """The unbroken result and its steps, after leaving an unfinished run at `path`."""
        whole, total = run(), self.count
        self.count, self.last = 0, int(share * total)
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=path)
        self.count, self.last = 0, None
        return whole, total


def assert_same(first, second):
    for name, values in first.expect.items():
        np.testing.assert_array_equal(second.expect[name], values)
        np.testing.assert_array_equal(second.bias[name], first.bias[name])
    for name, values in first.diagnostics.items():
        np.testing.assert_array_equal(second.diagnostics[name], values)


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_goes_on_to_the_same_bits(name, monkeypatch, tmp_path):
    steps, path = Steps(monkeypatch), tmp_path / "run.nc"
    whole, total = steps.stop(RUNS[name], 0.8, path)
    nh.load(path)
    assert_same(whole, RUNS[name](checkpoint=path))
    assert steps.count < 0.45 * total
    with h5py.File(path) as file:
        assert "midway" not in json.loads(file.attrs["contents"])


def test_another_release_repeats_the_unfinished_run(monkeypatch, tmp_path):
    steps, path = Steps(monkeypatch), tmp_path / "run.nc"
    whole, total = steps.stop(dimer, 0.5, path)
    monkeypatch.setattr(midway, "__version__", "9.0")
    with pytest.warns(UserWarning, match="starts again"):
        assert_same(whole, dimer(checkpoint=path))
    assert steps.count == total


_CHILD = """
import sys, time
sys.path.insert(0, sys.argv[1])
from test_midway import *

def wait_to_be_killed(self, propagator, title=None):
    if title == "tol=0.003: " and propagator.t > 2:
        time.sleep(600)

checkpoint.INTERVAL_SECONDS, checkpoint._SHARE_OF_SAVING = 0.0, np.inf
progress.TrajectoryProgress.watch = wait_to_be_killed
dimer(target_error=0.003, checkpoint=sys.argv[2])
"""


def _time_reached(path):
    if not path.exists():
        return 0
    with open(path, "rb") as stream, h5py.File(stream) as file:
        tree = json.loads(file.attrs["contents"]).get("midway", {"dict": []})
    saved = dict(tree["dict"])
    return saved["time"] if saved and saved["run"]["list"][1] == 0.003 else 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_process_is_resumed(monkeypatch, tmp_path):
    path, steps = tmp_path / "run.nc", Steps(monkeypatch)
    whole, total = dimer(target_error=0.003), steps.count
    child = subprocess.Popen([sys.executable, "-c", _CHILD, str(Path(__file__).parent), str(path)])
    try:
        deadline = time.monotonic() + 120
        while _time_reached(path) <= 2:
            assert child.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
    finally:
        child.kill()
    assert child.wait() == -signal.SIGKILL
    steps.count = 0
    assert_same(whole, dimer(target_error=0.003, checkpoint=path))
    assert 0 < steps.count < 0.6 * total


def test_progress_shows_the_time_and_the_tol(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    result = dimer(target_error=0.01, progress=True)
    shown = capsys.readouterr().err
    assert f"tol={result.settings['tol']:g}: t = 3 of 3" in shown and "traj" not in shown


def test_plain_data_survive_json_and_name_no_class():
    data = {3: [np.arange(3), (1j, None, "x")], "b": {np.inf}, "c": np.eye(2, dtype=bool)}
    tree, numbers = plain_data.pack(data)
    back = plain_data.unpack(plain_data.Packed(json.loads(json.dumps(tree)), numbers))
    np.testing.assert_equal(back, data)
    with pytest.raises(ValueError, match="not a type of number"):
        plain_data.unpack(plain_data.Packed({"array": ["object", 1]}, numbers))
