"""Files of release 0.2.0 load whole, resume and merge, and its seeds give the same trajectories."""

import json
import shutil
import sys

import numpy as np
import pytest
import release_2
from release_1 import NTRAJ, SEED, run
from release_2 import DATA, REQUESTS, WITH_TARGET_ERROR, error_bars, numbers
from release_2_trajectories import PATHS
from release_2_trajectories import SAVED as SAVED_PATHS

import nuhops_tn as nh

SAVED = json.loads((DATA / "results.json").read_text())
LATER = "99.0.0"
QUICK = [case for case in REQUESTS if case is not release_2.explicit_cavity]

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*nuhops_tn 0.2.0"),
    pytest.mark.filterwarnings("ignore:.*still drifts"),  # these short runs reach no steady state
]


def cases(requests):
    return pytest.mark.parametrize("case", requests, ids=lambda case: case.__name__)


def copy_of(case, folder):
    return shutil.copy(DATA / f"{case.__name__}.nc", folder / "old.nc")


def saved_arrays(path, name):
    with np.load(path) as arrays:
        return {key.split(": ")[1]: arrays[key] for key in arrays if key.startswith(f"{name}: ")}


@pytest.fixture
def later_release(monkeypatch):
    for name, module in list(sys.modules.items()):
        if name.startswith("nuhops_tn") and hasattr(module, "__version__"):
            monkeypatch.setattr(module, "__version__", LATER)


def assert_loads_whole(data, name, saved, folder):
    """The file `name` of a release's `data` holds the `saved` numbers, and its error bars."""
    old, bars = nh.load(data / f"{name}.nc"), saved_arrays(data / "error_bars.npz", name)
    old.save(folder / "again.nc")
    for result in (old, nh.load(folder / "again.nc")):
        assert numbers(result) == saved
        found = error_bars(result) if result.ntraj else {}  # an unfinished run has none
        assert found.keys() == bars.keys()
        for key, values in bars.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", SAVED)
def test_it_loads_whole_also_after_being_saved_again(name, tmp_path):
    assert_loads_whole(DATA, name, SAVED[name], tmp_path)


@cases(QUICK)
def test_a_later_release_resumes_and_merges_it(case, tmp_path, later_release):
    path, new = copy_of(case, tmp_path), run(case, first_index=NTRAJ, ntraj=1)
    with pytest.warns(UserWarning, match="different releases"):
        merged = nh.merge(path, new)
    with pytest.warns(UserWarning, match=r"begun by nuhops_tn 0\.2\.0"):
        resumed = run(case, ntraj=NTRAJ + 1, checkpoint=path)
    assert resumed.members == merged.members == ((SEED, 0, NTRAJ + 1),)
    assert resumed.versions == nh.load(path).versions == ("0.2.0", LATER)
    for part in ("expect", "stderr", "trajectories"):
        for name, values in (getattr(merged, part) or {}).items():
            np.testing.assert_allclose(getattr(resumed, part)[name], values, rtol=1e-6, atol=1e-8)
    name, old = next(iter(nh.load(DATA / f"{case.__name__}.nc").expect.items()))
    if name != "c":  # a cumulant is no plain mean
        mean = (NTRAJ * old + new.expect[name]) / (NTRAJ + 1)
        np.testing.assert_allclose(resumed.expect[name], mean, rtol=1e-9, atol=1e-12)


@cases(QUICK + WITH_TARGET_ERROR)
def test_a_changed_request_is_refused(case, tmp_path):
    path = copy_of(case, tmp_path)
    with pytest.raises(ValueError, match=r"differs in (model|state|e_ops)"):
        run(case, 1.01, checkpoint=path)
    with pytest.raises(ValueError, match=r"differs in .*accuracy"):
        run(case, shift="optimal", checkpoint=path)
    assert path.read_bytes() == (DATA / f"{case.__name__}.nc").read_bytes()


def test_a_run_with_an_explicit_cavity_resumes(tmp_path):
    case = release_2.explicit_cavity
    resumed = run(case, ntraj=NTRAJ + 1, checkpoint=copy_of(case, tmp_path))
    old = nh.load(DATA / "explicit_cavity.nc")
    assert (resumed.ntraj, resumed.settings) == (NTRAJ + 1, old.settings)
    np.testing.assert_allclose(resumed.expect["x"], old.expect["x"], atol=0.01 * 5000)


def test_a_state_that_cannot_be_checked_gives_a_warning(tmp_path):
    """Two files of that release do not tell whether their digests of the state should agree."""
    path, other = copy_of(release_2.disorder, tmp_path), nh.load(DATA / "disorder.nc")
    layout = other._tally.layout
    digests = layout.fingerprint.format_1[0] | {"state": "as on another processor"}
    layout.fingerprint = layout.fingerprint._replace(format_1=(digests,))
    with pytest.warns(nh.AccuracyWarning, match="populations"):
        assert nh.load(path)._tally.layout.differences(layout) == []


@pytest.mark.parametrize(
    ("case", "method"), [(release_2.disorder, nh.Dense()), (release_2.fallback, nh.Gaussian())]
)
def test_the_method_that_was_chosen_may_be_named(case, method, tmp_path):
    assert run(case, method=method, checkpoint=copy_of(case, tmp_path)).ntraj == NTRAJ


@cases(WITH_TARGET_ERROR[:2])
def test_a_finished_target_needs_no_more_trajectories(case, tmp_path, later_release):
    again, old = run(case, checkpoint=copy_of(case, tmp_path)), nh.load(tmp_path / "old.nc")
    assert numbers(old) == SAVED[case.__name__]
    assert (again.members, again.versions) == (old.members, ("0.2.0",))
    for part in ("expect", "stderr", "bias"):
        for name, values in getattr(old, part).items():
            np.testing.assert_allclose(getattr(again, part)[name], values, rtol=1e-9, atol=1e-12)


def test_a_later_release_finishes_a_target(tmp_path, later_release):
    path = copy_of(release_2.target_error_half_way, tmp_path)
    with pytest.warns(nh.AccuracyWarning, match=rf"levels of nuhops_tn 0\.2\.0, {LATER}"):
        resumed = run(release_2.target_error, checkpoint=path)
    unbroken = nh.load(DATA / "target_error.nc")
    assert resumed.ntraj > SAVED["target_error_half_way"]["ntraj"]
    for name, values in unbroken.expect.items():
        assert (resumed.stderr[name] + resumed.bias[name]).max() <= 0.004
        np.testing.assert_allclose(resumed.expect[name], values, atol=0.008)


class FormerUniforms:
    """Gives `Emitters` that release's waits, which came from `Generator.exponential`."""

    def __init__(self, generator):
        self.generator, self.calls = generator, 0

    def take(self, count):
        self.calls += 1
        if self.calls % 2:
            return -np.expm1(-self.generator.exponential(size=count))
        return self.generator.random(count)


@pytest.mark.parametrize("name", PATHS)
def test_a_seed_gives_the_same_trajectory(name, monkeypatch):
    """Only within `tol`, since corrections and other processors may change the last digits."""
    monkeypatch.setattr("nuhops_tn.simulation.jumps.Uniforms", FormerUniforms)
    path, saved = PATHS[name](), saved_arrays(SAVED_PATHS, name)
    assert set(map(str, path.expect)) == saved.keys()
    for key, values in path.expect.items():
        old = saved[str(key)]
        allowed = path.settings["tol"] * max(1, np.nanmax(abs(old)))
        np.testing.assert_allclose(values, old, rtol=0, atol=allowed, err_msg=key)
