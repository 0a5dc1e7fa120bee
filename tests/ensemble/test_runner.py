"""Workers, executors, stopping rules and failures."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from toy_simulation import EVERY_KIND, Toy, assert_identical, value

import nuhops_tn as nh
from nuhops_tn.ensemble import dispatch
from nuhops_tn.ensemble.ledger import Ledger
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.ensemble.workers import local_pool
from nuhops_tn.ensemble.workers.batches import run_batch
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.threads import SINGLE_THREAD_ENVIRONMENT

SETTING = "as imported"


def run(simulation, ntraj=40, seed=1, workers=1, **options):
    return run_ensemble(
        simulation, ntraj=ntraj, seed=seed, workers=workers, progress=False, **options
    )


def reported(hook, **options):
    """The distinct values of `hook(index)`, wherever it ran. They travel as causes of loss."""
    with pytest.warns(nh.AccuracyWarning):
        return set(run(Toy(hook=lambda index: {str(hook(index)): 0.0}), **options).losses)


def dies_once(marker, victim):
    def hook(index):
        if index == victim and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    return hook


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_workers_and_executors_change_no_bit():
    toy = Toy(EVERY_KIND, hook=lambda index: time.sleep(0.02 * (index % 37 == 3)))
    serial = run(toy, 150)
    assert_identical(run(toy, 150, workers=2), serial)
    assert_identical(run(toy, 150, workers=None), serial)
    with ThreadPoolExecutor(3) as executor:
        assert_identical(run(toy, 150, workers=None, executor=executor), serial)


def test_unseeded_runs_differ_and_record_their_seed():
    first, second = run(Toy(), seed=None), run(Toy(), seed=None)
    assert first.seed != second.seed
    assert_identical(run(Toy(), seed=first.seed), first)


@pytest.mark.parametrize("workers", [1, 2])
def test_one_blas_thread_per_worker(workers, monkeypatch):
    for name in SINGLE_THREAD_ENVIRONMENT:
        monkeypatch.delenv(name, raising=False)

    def threads(index):
        return max(library["num_threads"] for library in threadpoolctl.threadpool_info())

    run(Toy(), 1)
    with threadpoolctl.threadpool_limits(2):
        before = threads(0)
        assert reported(threads, ntraj=4, workers=workers) == {"1"}
        assert threads(0) == before


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity")
def test_default_workers_respect_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert local_pool.usable_cores() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_short_runs_stay_here(monkeypatch):
    monkeypatch.setattr(dispatch, "has_idle_workers", lambda: False)
    monkeypatch.setattr(dispatch, "START_SECONDS", 60.0)
    assert reported(lambda index: os.getpid(), workers=None) == {str(os.getpid())}
    near = {"ntraj": 10**9, "target_stderr": {"x": 0.2}}
    assert reported(lambda index: os.getpid(), workers=None, **near) == {str(os.getpid())}


def test_other_cores_start_while_a_long_first_trajectory_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "usable_cores", lambda: 2)
    monkeypatch.setattr(dispatch, "START_SECONDS", 0.01)

    def hook(index):
        (tmp_path / str(index)).touch()
        if index == 0:
            wait_for((tmp_path / "2").exists)

    assert_identical(run(Toy(hook=hook), workers=None), run(Toy()))


def test_workers_see_a_modules_globals_as_they_are_now(monkeypatch):
    monkeypatch.setattr(sys.modules[__name__], "SETTING", "changed")
    assert reported(read_setting, workers=2) == {"changed"}


def read_setting(index):
    return SETTING


def test_a_model_that_cannot_be_pickled():
    lock = threading.Lock()
    toy = Toy(hook=lambda index: lock and None)
    with pytest.raises(TypeError, match="workers=1"):
        run(toy, workers=2)
    with pytest.warns(RuntimeWarning, match="one core"):
        assert run(toy, workers=None).ntraj == 40


def test_a_killed_worker_costs_only_a_retry(tmp_path):
    def hook(index):
        if index == 0:  # busy throughout, and must not be disturbed
            with open(tmp_path / "starts", "a") as file:
                file.write("x")
            wait_for((tmp_path / "died").exists)
            time.sleep(0.2)
        dies_once(tmp_path / "died", 2)(index)

    assert_identical(run(Toy(hook=hook), workers=2), run(Toy()))
    assert (tmp_path / "starts").read_text() == "x"


def test_a_trajectory_that_always_kills_its_worker_is_reported():
    toy = Toy(hook=lambda index: os.kill(os.getpid(), signal.SIGKILL) if index == 3 else None)
    with pytest.raises(nh.TrajectoryError, match=r"index=3.*worker died") as caught:
        run(toy, 5, workers=2)
    assert_identical(caught.value.result, run(Toy(), 3))


def test_a_broken_process_pool_is_replaced(tmp_path):
    toy = Toy(hook=dies_once(tmp_path / "died", 20))
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.warns(RuntimeWarning, match="local workers"),
    ):
        assert_identical(run(toy, executor=executor), run(Toy()))


def test_dask_with_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        toy = Toy(hook=dies_once(tmp_path / "died", 100))
        assert_identical(run(toy, 300, workers=None, executor=client), run(Toy(), 300))
        assert (tmp_path / "died").exists()
        with pytest.raises(nh.TrajectoryError, match="index=17"):
            run(Toy(hook=fails_at_17_and_25), workers=None, executor=client)

        closing = threading.Timer(0.5, client.close)
        closing.start()
        with pytest.raises(Exception) as caught:  # which one depends on the moment
            run(Toy(), 10**9, workers=None, executor=client)
        closing.join()
        assert hasattr(caught.value, "result")


def test_executors_get_the_model_once_and_few_tasks_at_a_time():
    futures, payloads, in_flight = [], [], []

    class Spy(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            payloads.extend(a for a in arguments if isinstance(a, bytes))
            in_flight.append(sum(not future.done() for future in futures))
            futures.append(super().submit(function, *arguments))
            return futures[-1]

    with Spy(1) as executor:
        run(Toy(), 2000, workers=None, executor=executor)
    assert len(payloads) == 1 and max(in_flight) < 2 and len(futures) < 200


def fails_at_17_and_25(index):
    time.sleep(0.1 * (index == 17))
    if index in (17, 25):
        raise nh.TrajectoryError(1, index, 0.5, "lower tol")


@pytest.mark.parametrize("workers", [1, 2])
def test_the_first_failure_is_raised_with_the_work_before_it(workers):
    with pytest.raises(nh.TrajectoryError, match=r"seed=1, index=17 .*t=0.5: lower tol") as caught:
        run(Toy(hook=fails_at_17_and_25), workers=workers)
    assert_identical(caught.value.result, run(Toy(), 17))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_users_error_keeps_its_type_and_says_where(workers):
    with pytest.raises(ZeroDivisionError, match="seed=1, index=3") as caught:
        run(Toy(hook=lambda index: 1 / (index - 3) and None), workers=workers)
    assert caught.value.result.ntraj == 3


def test_nan_is_never_averaged():
    class Poisoned(Toy):
        def run(self, seed, index):
            record = super().run(seed, index)
            record.samples[1][3:] = np.nan if index == 6 else 0
            return record

    with pytest.raises(nh.TrajectoryError, match=r"index=6 failed at t=1: observable 'a'"):
        run(Poisoned())


def test_losses_in_workers_warn_here():
    toy = Toy(hook=lambda index: {"raise max_bond": index / 100} if index % 10 == 7 else {})
    message = r"4 of 40 trajectories .*seed=1, index=7, from t=0.07\): raise max_bond"
    with pytest.warns(nh.AccuracyWarning, match=message) as caught:
        run(toy, workers=2)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(nh.AccuracyWarning) as raised:
        run(toy)
    assert raised.value.result.ntraj == 40


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_hands_over_what_has_finished(workers):
    parent = os.getpid()

    def hook(index):
        if index == 30:
            os.kill(parent, signal.SIGINT)
            time.sleep(60)

    with pytest.warns(nh.AccuracyWarning, match="interrupted"):
        partial = run(Toy(hook=hook), workers=workers)
    assert partial.ntraj == 30 or workers > 1
    assert_identical(partial, run(Toy(), partial.ntraj))


def test_target_stderr_stops_at_a_reproducible_count():
    toy = Toy(EVERY_KIND)
    result = run(toy, 10**6, target_stderr={"x": 0.06, "g2": 1})
    assert 0.05 < result.stderr["x"].max() <= 0.06
    assert_identical(run(toy, 10**6, target_stderr={"x": 0.06, "g2": 1}, workers=2), result)
    assert run(toy, 1000, target_stderr=100).ntraj == 32
    with pytest.warns(nh.AccuracyWarning, match=r"ran out.*'x'.*about \d.*e\+04"):
        run(toy, 50, target_stderr={"x": 0.01})
    with pytest.warns(nh.AccuracyWarning, match="too few"):
        run(toy, 1, target_stderr=0.01)


def test_memory_does_not_grow_with_ntraj():
    def peak(ntraj):
        tracemalloc.start()
        run(Toy([value("x")]), ntraj)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak(1)
    assert peak(3000) < peak(100) + 200_000  # bytes: 70 for each trajectory would show


def test_workers_cannot_run_far_ahead_of_a_slow_trajectory():
    toy = Toy()
    layout = Layout.of(toy)
    ledger = Ledger(Tally.empty(layout, 1, 0), {}, 10**9, None)
    slow = ledger.claim(2)
    while indices := ledger.claim(2):
        ledger.accept(run_batch(toy, layout, 1, indices)._replace(seconds=1.0))
        assert ledger.finished < 100
    ledger.accept(run_batch(toy, layout, 1, slow))
    assert ledger.tally.ntraj == ledger.finished > 2


def test_progress_bar(capsys):
    run_ensemble(Toy(), ntraj=7, workers=1)
    assert "7/7" in capsys.readouterr().err
    run(Toy())
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *[("ntraj", bad) for bad in (0, 2.5, "9", True, None, np.inf)],
        *[("seed", bad) for bad in (-1, 1.0, "1")],
        *[("workers", bad) for bad in (0, -1, "all")],
        *[("executor", bad) for bad in (4, ThreadPoolExecutor)],
        *[("target_stderr", bad) for bad in (0, np.nan, "1", {}, {"y": 1}, {"x": -1})],
        *[("checkpoint", bad) for bad in (True, ".", "no/such/directory.nc")],
        ("progress", "yes"),
        ("keep_trajectories", 3),
        ("first_index", -1),
    ],
)
def test_bad_options_are_refused_before_any_work(name, bad):
    with pytest.raises((TypeError, ValueError), match=name):
        run_ensemble(Toy(hook=lambda index: 1 / 0), **{"ntraj": 4, name: bad})
