"""`target_error` on toy simulations, whose true means are known."""

import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray
from toy_simulation import EVERY_KIND, LadderToy, Toy, assert_identical, value

import nuhops_tn as nh
from nuhops_tn.ensemble import checkpoint, progress, rounds
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.results.statistics.levels import Rungs
from nuhops_tn.results.storage.files import read


def run(simulation, target=0.15, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return run_ensemble(simulation, target_error=target, **options)


def total(result, name="x"):
    return (result.stderr[name] + result.bias[name]).max()


def every_kind(hook=None):
    return LadderToy(EVERY_KIND[:4], hook, bias=1.0, parting=0.05)


BY_NAME = {"x": 0.2, "c3": 2.0}


class Skewed(LadderToy):
    def sample(self, quantity, rng):
        return rng.lognormal(-0.5, 1, 4) - 1


@pytest.mark.parametrize(
    ("toy", "target"),
    [(LadderToy(bias=8), 0.3), (LadderToy(bias=3, parting=1), 0.5), (Skewed(bias=3), 0.6)],
    ids=["together", "parting", "skewed"],
)
def test_the_true_error_is_within_twice_the_target(toy, target):
    results = [run(toy, target, seed=seed) for seed in range(10)]
    assert all(total(result) <= target for result in results)
    assert sum(abs(result.expect["x"]).max() <= 2 * target for result in results) >= 9


def test_every_kind_of_observable_gets_a_bias_and_survives_a_file(tmp_path):
    result = run(LadderToy(EVERY_KIND, bias=0.1), {"x": 1})
    result.save(tmp_path / "result.nc")
    loaded = nh.load(tmp_path / "result.nc")
    assert_identical(loaded, result)
    for name, errors in result.stderr.items():
        assert result.bias[name].shape == errors.shape and (result.bias[name] > 0).all()
        np.testing.assert_array_equal(loaded.interval(name), result.interval(name))


def test_a_bias_is_measured_and_removed_by_few_fine_paths():
    result = run(LadderToy(bias=20), 0.1)
    left = 20 * result.settings["tol"]
    assert left < 0.04 and left <= result.bias["x"].min() <= result.bias["x"].max() < 3 * left
    assert result._tally.levels[0].ntraj > 10 * result._tally.levels[-1].ntraj
    assert re.search(r"trajectories at tol=0.3.*\d+%  +mean\n", str(result))
    assert "correction, bias" in str(result) and "pairs at" in result._repr_html_()


def test_pairs_that_part_only_measure_the_bias():
    class Cheap(LadderToy):
        def run(self, seed, index):
            record = super().run(seed, index)
            record.work = 1.0
            return record

    result = run(Cheap(parting=1), 0.3)
    assert result._tally.base == result._tally.finest > 0
    assert "mean, bias" in str(result) and result.bias["x"].min() > 0.01


def test_workers_change_no_bit():
    toy = every_kind(lambda index: time.sleep(0.01 * (index % 37 == 3)))
    serial = run(toy, BY_NAME)
    assert_identical(run(toy, BY_NAME, workers=2), serial)
    with ThreadPoolExecutor(3) as executor:
        assert_identical(run(toy, BY_NAME, workers=None, executor=executor), serial)


def test_interruptions_and_limits_change_no_bit(tmp_path):
    path, calls = tmp_path / "run.nc", []
    whole = run(every_kind(calls.append), BY_NAME)
    unbroken = calls.copy()
    calls.clear()

    def stop_at(count):
        def hook(index):
            if len(set(calls)) == count and index not in calls:
                raise KeyboardInterrupt
            calls.append(index)

        return hook

    for count in (0, 5, 33, 36):
        with pytest.raises(KeyboardInterrupt):
            run(every_kind(stop_at(count)), BY_NAME, checkpoint=path)
        assert not count or str(nh.load(path)).startswith(f"Result of {count} ")
    with pytest.warns(nh.AccuracyWarning, match="ntraj=50 ran out"):
        run(every_kind(calls.append), BY_NAME, checkpoint=path, ntraj=50)
    resumed = run(every_kind(calls.append), BY_NAME, checkpoint=path, seed=None)
    assert calls == unbroken
    assert_identical(resumed, whole)
    assert_identical(nh.load(path), whole)
    assert repr(nh.load(path)) == repr(whole)


def test_a_pair_that_finished_out_of_turn_is_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0.01)
    path, copy, first = tmp_path / "run.nc", tmp_path / "copy.nc", Rungs(1, 0).first_index

    def hook(index):
        deadline = time.monotonic() + 30
        while index == first and not copy.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
            if path.exists() and first + 1 in read(path).waiting:
                copy.write_bytes(path.read_bytes())

    with ThreadPoolExecutor(2) as executor:
        whole = run(
            LadderToy(hook=hook, bias=1), 0.4, checkpoint=path, executor=executor, workers=2
        )
    asked = []
    assert_identical(run(LadderToy(hook=asked.append, bias=1), 0.4, checkpoint=copy), whole)
    assert first in asked and first + 1 not in asked


def test_a_checkpoint_is_extended_to_a_smaller_error(tmp_path):
    path, calls = tmp_path / "run.nc", []
    rough = run(LadderToy(hook=calls.append, bias=5), 0.3, checkpoint=path)
    done = set(calls)
    calls.clear()
    fine = run(LadderToy(hook=calls.append, bias=5), 0.08, checkpoint=path)
    assert total(fine) <= 0.08 < total(rough) and not done & set(calls)
    assert fine.settings["tol"] < rough.settings["tol"]
    assert_identical(run(LadderToy(hook=lambda index: 1 / 0), 0.3, checkpoint=path), fine)
    with xarray.open_dataset(path) as dataset:
        assert dataset.format_version == 2
        np.testing.assert_array_equal(dataset["x_bias"], fine.bias["x"])


def test_levels_of_two_releases_are_not_mixed_silently(tmp_path, monkeypatch):
    path = tmp_path / "run.nc"
    run(LadderToy(), 1, checkpoint=path)
    monkeypatch.setattr(rounds, "__version__", "9.0.0")
    assert run(LadderToy(), 1, checkpoint=path).versions == (nh.__version__,)
    with pytest.warns(nh.AccuracyWarning, match=r"levels of nuhops_tn .*9\.0\.0"):
        run(LadderToy(), 0.2, checkpoint=path)


def test_other_checkpoints_and_merging_are_refused(tmp_path):
    plain, levelled = tmp_path / "plain.nc", tmp_path / "levelled.nc"
    run(LadderToy(), None, ntraj=4, checkpoint=plain)
    result = run(LadderToy(), 1, checkpoint=levelled)
    with pytest.raises(ValueError, match="without target_error"):
        run(LadderToy(), 1, checkpoint=plain)
    with pytest.raises(ValueError, match="with target_error"):
        run(LadderToy(), None, checkpoint=levelled)
    with pytest.raises(ValueError, match="differs in model"):
        run(LadderToy(model="other"), 1, checkpoint=levelled)
    with pytest.raises(ValueError, match="cannot be merged"):
        nh.merge(result, run(LadderToy(), 1, seed=2))
    with xarray.open_dataset(plain) as dataset:
        assert dataset.format_version == 1


def test_ntraj_is_a_limit_only_if_given():
    assert run(LadderToy(), 0.1).ntraj > 100 == run(Toy([value("x")]), None).ntraj
    with pytest.warns(nh.AccuracyWarning, match="ntraj=100 ran out.*Raise ntraj to about"):
        assert run(LadderToy(), 0.1, ntraj=100).ntraj == 100
    with pytest.warns(nh.AccuracyWarning, match="before any bias was measured"):
        assert np.isnan(run(LadderToy(), 0.1, ntraj=1).bias["x"]).all()


def test_a_hopeless_target_ends_with_a_warning():
    with pytest.warns(nh.AccuracyWarning, match="out of reach.*trajectories"):
        assert run(LadderToy(), 1e-7).ntraj == 32
    with pytest.warns(nh.AccuracyWarning, match="out of reach.*tol below 1e-12"):
        run(LadderToy(bias=1e13), 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_path_that_fails_when_loose_runs_tighter_and_is_never_dropped(workers):
    class Fragile(LadderToy):
        def run(self, seed, index):
            if index == 7 and self.tol > self.bias:
                raise nh.TrajectoryError(seed, index, 0.5, "lower tol")
            return Toy.run(self, seed, index)

    assert_identical(run(Fragile(bias=0.05), 1, workers=workers), run(Fragile(bias=1), 1))
    with pytest.raises(nh.TrajectoryError, match=r"(?s)index=7.*tol=0\.01") as caught:
        run(Fragile(), 1, workers=workers)
    assert caught.value.result.ntraj == 7


def test_ctrl_c_hands_over_a_result():
    def hook(index):
        if index == 40:
            raise KeyboardInterrupt

    with pytest.warns(nh.AccuracyWarning, match="interrupted.*target_error"):
        assert np.isfinite(total(run(LadderToy(hook=hook))))


def test_the_bar_forecasts_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_FILE_SECONDS", 0.0)
    run(LadderToy(), 0.1, progress=True)
    shown = capsys.readouterr().err
    shares = [int(share) for share in re.findall(r"(\d+)%.*?about \d\d:\d\d left", shown)]
    assert "choosing" in shown and shares[0] < 60 and shares[-1] == 100


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *[("target_error", bad) for bad in (0, np.inf, "1", True, {}, {"y": 1}, {"x": -1})],
        ("target_stderr", 0.1),
        ("keep_trajectories", True),
        ("first_index", 4),
        ("ntraj", 0),
    ],
)
def test_bad_options_are_refused_before_any_work(name, bad):
    with pytest.raises((TypeError, ValueError), match=name):
        run_ensemble(LadderToy(hook=lambda index: 1 / 0), **{"target_error": 0.1, name: bad})
