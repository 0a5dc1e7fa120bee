"""Nothing is lost, and nothing is mixed."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from toy_simulation import EVERY_KIND, Toy, assert_identical, value

import nuhops_tn as nh
from nuhops_tn.ensemble import checkpoint
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.results.result import load
from nuhops_tn.results.storage.files import read


def run(simulation, ntraj=8, seed=1, workers=1, **options):
    return run_ensemble(
        simulation, ntraj=ntraj, seed=seed, workers=workers, progress=False, **options
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def forbids(indices):
    def hook(index):
        assert index not in indices

    return hook


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.mark.parametrize("workers", [1, 2])
def test_extending_equals_one_run(path, workers):
    first = run(Toy(EVERY_KIND), seed=None, checkpoint=path, workers=workers)
    toy = Toy(EVERY_KIND, forbids(range(8)))
    extended = run(toy, 16, seed=None, checkpoint=str(path), workers=workers)
    assert_identical(extended, run(Toy(EVERY_KIND), 16, seed=first.seed))
    assert_identical(load(path), extended)
    assert list(path.parent.iterdir()) == [path]


def test_a_finished_run_is_only_read(path):
    done = run(Toy(), 1000, checkpoint=path, target_stderr={"x": 0.15})
    idle, written = Toy(hook=forbids(range(1000))), path.stat().st_mtime_ns
    assert_identical(run(idle, 1000, checkpoint=path, target_stderr={"x": 0.15}), done)
    with pytest.warns(UserWarning, match="all are used"):
        assert_identical(run(idle, 4, checkpoint=path), done)
    assert path.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("toy", "options", "part"),
    [
        (Toy(model="other"), {}, "model"),
        (Toy(accuracy="other"), {}, "accuracy"),
        (Toy([value("y")]), {}, "e_ops"),
        (Toy(), {"seed": 2}, "seed"),
        (Toy(), {"first_index": 8}, "first_index"),
        (Toy(), {"keep_trajectories": True}, "keep_trajectories"),
    ],
)
def test_another_runs_checkpoint_stays_untouched(path, toy, options, part):
    run(Toy(), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"differs in {part}"):
        run(toy, 16, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_a_foreign_file_stays_untouched(path):
    path.write_text("thesis")
    with pytest.raises(ValueError, match="untouched"):
        run(Toy(), checkpoint=path)
    assert path.read_text() == "thesis"


def test_ctrl_c_saves_and_stops(path):
    def hook(index):
        if index == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Toy(hook=hook), checkpoint=path)
    assert_identical(run(Toy(hook=forbids(range(5))), checkpoint=path), run(Toy()))


def test_a_failure_saves_the_work_before_it(path):
    def hook(index):
        if index == 5:
            raise nh.TrajectoryError(1, 5, 0.1, "lower tol")

    with pytest.raises(nh.TrajectoryError):
        run(Toy(hook=hook), checkpoint=path)
    assert_identical(load(path), run(Toy(), 5))


def test_saving_does_not_wait_for_a_long_trajectory(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0.1)

    def hook(index):
        if index in (1, 3):
            wait_for(lambda: path.exists() and load(path).ntraj == index)
            with pytest.raises(ValueError, match="in use"):
                run(Toy(), checkpoint=path)

    run(Toy(hook=hook), checkpoint=path)


def test_a_full_disk_loses_nothing(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(Toy(), 4, checkpoint=path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.warns(RuntimeWarning, match="No space left"):
            assert_identical(run(Toy(), checkpoint=path), run(Toy()))
    assert load(path).ntraj == 4 and list(path.parent.iterdir()) == [path]
    assert_identical(run(Toy(), checkpoint=path), run(Toy()))


SCRIPT_WITHOUT_A_GUARD = """
import sys, time
sys.path.append(sys.argv[2])
from toy_simulation import Toy
from nuhops_tn.ensemble import checkpoint, runner
checkpoint.INTERVAL_SECONDS = 0.1
toy = Toy(hook=lambda index: time.sleep(100 * (index == 0)))
runner.run_ensemble(toy, ntraj=8, seed=1, workers=2, checkpoint=sys.argv[1], progress=False)
"""


def test_kill_9_keeps_even_trajectories_that_finished_out_of_turn(path, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT_WITHOUT_A_GUARD)
    with subprocess.Popen([sys.executable, script, path, Path(__file__).parents[1]]) as process:
        try:
            wait_for(lambda: path.exists() and len(read(path).waiting) == 7)
            with pytest.raises(ValueError, match="in use"):
                run(Toy(), checkpoint=path)
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    assert load(path).ntraj == 0
    assert_identical(run(Toy(hook=forbids(range(1, 8))), checkpoint=path), run(Toy()))

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)))
