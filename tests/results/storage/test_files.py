"""Saving, loading and xarray."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from toy_simulation import EVERY_KIND, Toy, assert_identical, value

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.observables.quantity import Values
from nuhops_tn.results.result import Trajectory, load, trajectory_result

DATA = Path(__file__).parents[2] / "data"


def run(simulation, ntraj=5, seed=1, **options):
    return run_ensemble(simulation, ntraj=ntraj, seed=seed, workers=1, progress=False, **options)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def test_everything_survives_a_round_trip(path):
    toy = Toy(EVERY_KIND, hook=lambda index: {"raise max_bond": 0.25} if index > 2 else {})
    with pytest.warns(nh.AccuracyWarning):
        result = run(toy, seed=2**100, keep_trajectories=True)
    result.save(str(path))
    loaded = load(path)
    assert_identical(loaded, result)
    assert (loaded.seed, loaded.method, loaded.settings) == (2**100, "Toy", toy.settings)
    assert repr(loaded) == repr(result) and "raise max_bond" in repr(loaded)
    xarray.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    assert list(path.parent.iterdir()) == [path]


def test_any_name_survives(path):
    names = ["a/b", "a b", "a_b", "⟨σ₊⟩", "time", "", ".", 0, "0", "x", "x_stderr", "complex"]
    names += ["bond_dim", "resume", "row", "nul\0", "long" * 20_000, "<b>"]
    profile = Values("profile", ("row", "time"), (2, 4), False)
    result = run(Toy([*map(value, names), profile]))
    result.save(path)
    assert_identical(load(path), result)
    assert "<b>'" not in result._repr_html_()
    converted = result.to_xarray()
    for name in ("a/b", "⟨σ₊⟩", "x_stderr", "bond_dim", "row", "profile"):
        np.testing.assert_array_equal(converted[name], result.expect[name])
    with xarray.open_dataset(path) as opened:
        for dataset in (opened, converted):
            np.testing.assert_array_equal(dataset["time"], result.times)
            np.testing.assert_array_equal(dataset["time_2"], result.expect["time"])
            np.testing.assert_array_equal(dataset["a_b"], result.expect["a_b"])


def test_xarray_opens_the_file(path):
    result = run(Toy(EVERY_KIND))
    result.save(path)
    with xarray.open_dataset(path) as dataset:
        np.testing.assert_array_equal(dataset["x_stderr"], result.stderr["x"])
        np.testing.assert_array_equal(
            dataset["a"] @ xarray.DataArray([1, 1j], dims="complex"), result.expect["a"]
        )
        assert dataset["Q"].dims == ("snapshot", "theta", "phi")
        np.testing.assert_array_equal(dataset["theta"], result.coords["Q"]["theta"])
        assert json.loads(dataset.settings)["tol"] == 1e-3
        assert (dataset.seed, dataset.ntraj, dataset.package_version) == ("1", 5, nh.__version__)


def test_damage_anywhere_is_refused_or_harmless(path):
    result = run(Toy())
    result.save(path)
    whole = path.read_bytes()
    for start in range(0, len(whole), 150):
        path.write_bytes(whole[:start] + bytes(64) + whole[start + 64 :])
        with suppress(ValueError):
            assert_identical(load(path), result)


def test_a_trajectory_comes_back_as_one(path):
    toy = Toy()
    trajectory_result(toy, toy.run(4, 7), 4, 7, lambda: "state").save(path)
    loaded = load(path)
    assert isinstance(loaded, Trajectory) and loaded.index == 7
    with pytest.raises(AttributeError, match="seed=4, index=7"):
        _ = loaded.final_state


def test_foreign_newer_and_damaged_files_are_refused(path):
    with pytest.raises(FileNotFoundError):
        load(path)
    path.write_text("time,x\n")
    with pytest.raises(ValueError, match="not a result"):
        load(path)
    xarray.Dataset({"x": ("time", [1.0])}).to_netcdf(path)
    with pytest.raises(ValueError, match="not a result"):
        load(path)

    result = run(Toy())
    result.save(path)
    whole = path.read_bytes()
    number = result.expect["x"].tobytes()
    for damaged in (whole[: len(whole) // 2], whole.replace(number, number[::-1])):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            load(path)

    result.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"newer.*upgrade"):
        load(path)


@pytest.mark.filterwarnings("ignore:checkpoint .* was begun by")
def test_format_version_1_opens_and_resumes(path):
    """The file is Toy(EVERY_KIND) with seed 11: six trajectories kept, and index 7 waiting."""
    asked = []
    toy = Toy(EVERY_KIND, hook=lambda index: asked.append(index))
    old, fresh = load(DATA / "format_1.nc"), run(toy, 6, seed=11)
    assert (old.ntraj, old.seed, old.version) == (6, 11, "0.1.0")
    for name in fresh.expect:
        np.testing.assert_allclose(old.expect[name], fresh.expect[name], rtol=1e-9, strict=True)

    fresh = run(toy, 9, seed=11, keep_trajectories=True)
    shutil.copy(DATA / "format_1.nc", path)
    asked.clear()
    resumed = run(toy, 9, seed=11, checkpoint=path)
    assert asked == [6, 8]
    for name in fresh.expect:
        np.testing.assert_allclose(resumed.expect[name], fresh.expect[name], rtol=1e-9)
        np.testing.assert_allclose(resumed.stderr[name], fresh.stderr[name], rtol=1e-9)
        np.testing.assert_allclose(resumed.trajectories[name], fresh.trajectories[name], rtol=1e-9)
