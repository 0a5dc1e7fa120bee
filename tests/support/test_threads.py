"""BLAS has one thread during a trajectory, in whichever thread, and is the user's again after."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads the second BLAS)
from threadpoolctl import threadpool_info, threadpool_limits
from toy_simulation import Toy

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.support import threads


def counts():
    return {entry["num_threads"] for entry in threadpool_info() if entry["user_api"] == "blas"}


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def two_threads():
    with threadpool_limits(2):
        if counts() != {2}:
            pytest.skip("this BLAS cannot have two threads")
        yield


def test_other_threads_can_set_limits_after_a_solve(two_threads):
    spin = nh.Spin("s")
    nh.solve(nh.Model(spin.x), {spin: spin.up}, [0, 1], e_ops=[spin.z], ntraj=1, progress=False)

    def limited():
        with threadpool_limits(1):
            return counts()

    assert elsewhere(limited) == {1}
    assert counts() == {2}


def test_trajectories_in_other_threads_have_one_blas_thread(two_threads):
    seen, spin = set(), nh.Spin("s")

    def drive(t):
        seen.update(counts() if np.ndim(t) or not seen else ())
        return np.cos(t)

    elsewhere(lambda: nh.trajectory(nh.Model(spin.x * drive), {spin: spin.up}, [0, 1]))
    with ThreadPoolExecutor(2) as pool:
        toy = Toy(hook=lambda index: {str(counts()): 0.0})  # travels as a cause of loss
        with pytest.warns(nh.AccuracyWarning):
            assert list(run_ensemble(toy, ntraj=6, executor=pool, progress=False).losses) == ["{1}"]
    assert seen == {1} and counts() == {2}


class Library:
    num_threads = property(lambda self: getattr(self.state, "count", 8))

    def __init__(self, filepath, state):
        self.filepath, self.state = filepath, state

    def set_num_threads(self, count):
        self.state.count = count


def test_limits_hold_until_each_thread_leaves(monkeypatch):
    both = [Library("process-wide", type("State", (), {})), Library("own", threading.local())]
    monkeypatch.setattr(threads, "_libraries", lambda modules: both)
    first, second = threads.single_threaded(), threads.single_threaded()

    def read():
        return [library.num_threads for library in both]

    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        assert read() == other.submit(read).result() == [1, 1]
        first.__exit__(None, None, None)
        assert read() == [1, 8] and other.submit(read).result() == [1, 1]
        other.submit(second.__exit__, None, None, None).result()
        assert read() == other.submit(read).result() == [8, 8]
