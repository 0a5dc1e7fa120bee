"""Files of release 0.3.0, with each entry of format 3, load whole and resume in a later one."""

import json
import shutil

import h5py
import numpy as np
import pytest
import release_3
from release_1 import NTRAJ, SEED, run
from release_3 import DATA, SAMPLED, UNFINISHED
from test_release_2 import LATER, assert_loads_whole, cases, later_release  # noqa: F401 (a fixture)

import nuhops_tn as nh

SAVED = json.loads((DATA / "results.json").read_text())

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*nuhops_tn 0.3.0"),
    pytest.mark.usefixtures("later_release"),
]


def copy_of(case, folder):
    return shutil.copy(DATA / f"{case.__name__}.nc", folder / "old.nc")


def contents(path):
    with h5py.File(path) as file:
        return json.loads(file.attrs["contents"])


@pytest.mark.parametrize("name", SAVED)
def test_it_loads_whole_also_after_being_saved_again(name, tmp_path):
    assert_loads_whole(DATA, name, SAVED[name], tmp_path)


@cases([*SAMPLED, *UNFINISHED, release_3.capped])
def test_a_changed_request_is_refused(case, tmp_path):
    path = copy_of(case, tmp_path)
    with pytest.raises(ValueError, match=r"differs in (model|state|e_ops)"):
        run(case, 1.01, checkpoint=path)
    assert path.read_bytes() == (DATA / f"{case.__name__}.nc").read_bytes()


@cases(SAMPLED)
def test_an_ensemble_resumes_and_merges(case, tmp_path):
    path, new = copy_of(case, tmp_path), run(case, first_index=NTRAJ, ntraj=1)
    old, merged = nh.load(path), nh.merge(path, new)
    resumed = run(case, ntraj=NTRAJ + 1, checkpoint=path)
    assert resumed.members == merged.members == ((SEED, 0, NTRAJ + 1),)
    assert resumed.versions == ("0.3.0", LATER)
    for name in old.expect.keys() - {"variance"}:  # a cumulant is no plain mean
        mean = (NTRAJ * old.expect[name] + new.expect[name]) / (NTRAJ + 1)
        for result in (resumed, merged):
            np.testing.assert_allclose(result.expect[name], mean, rtol=1e-9, atol=1e-12)


@cases(UNFINISHED)
def test_an_unfinished_run_is_repeated_and_the_finished_ones_are_kept(case, tmp_path):
    path = copy_of(case, tmp_path)
    finished = {part for part in nh.load(path).members if part.stop > part.start}
    assert "midway" in contents(path) and len(finished) == (case is release_3.refined_half_way)
    with pytest.warns(UserWarning, match=r"starts again, since it was begun by nuhops_tn 0\.3\.0"):
        resumed = run(case, checkpoint=path)
    assert "midway" not in contents(path) and finished <= set(resumed.members)
    for name, values in run(case).expect.items():
        np.testing.assert_allclose(resumed.expect[name], values, atol=2e-3, equal_nan=False)


def test_refined_runs_give_their_bias_again_and_go_on_to_a_smaller_target(tmp_path):
    path = copy_of(release_3.refined, tmp_path)
    old, again = nh.load(path), run(release_3.refined, checkpoint=path, target_error=0.01)
    finer = run(release_3.refined, checkpoint=path, target_error=1e-5)
    assert again.members == old.members and set(old.members) < set(finer.members)
    for name, values in old.expect.items():
        np.testing.assert_allclose(again.expect[name], values, rtol=1e-9, atol=1e-12)
        assert finer.bias[name].max() <= 1e-5 < again.bias[name].max() <= 0.01
        assert (abs(finer.expect[name] - values) <= old.bias[name] + 1e-5).all()


def test_capped_levels_resume(tmp_path):
    path = copy_of(release_3.capped, tmp_path)
    old, before = nh.load(path), contents(path)
    assert before["caps"] == [[1, 16]] and len(before["waiting"]) == 1
    with pytest.warns(nh.AccuracyWarning, match="ran out|holds levels of"):
        resumed = run(release_3.capped, checkpoint=path, ntraj=old.ntraj + 2)
    assert resumed.ntraj == old.ntraj + 2 and "bonds to 16" in repr(resumed)
    stops = {part.start: part.stop for part in resumed.members}
    assert all(stops[part.start] >= part.stop for part in old.members)
    np.testing.assert_allclose(resumed.expect["z"], old.expect["z"], atol=0.02)
