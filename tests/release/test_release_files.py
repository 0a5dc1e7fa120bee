"""Checkpoints of release 0.1.0 load whole, resume and merge."""

import json
import shutil

import numpy as np
import pytest
import release_1
from release_1 import DATA, NTRAJ, REQUESTS, SEED, numbers, run

import nuhops_tn as nh
from nuhops_tn.planning.choice import Choice
from nuhops_tn.simulation.simulation import Simulation

SAVED = json.loads((DATA / "results.json").read_text())
# The release hashed a fit and an SVD, so it knew these only where they round as they did then.
BOUND_TO_PROCESSOR = {release_1.fitted_bath: "model", release_1.entangled_vector: "state"}

pytestmark = pytest.mark.filterwarnings("ignore:.*nuhops_tn 0.1.0")
every_request = pytest.mark.parametrize("case", REQUESTS, ids=lambda case: case.__name__)


def copy_of(case, folder):
    return shutil.copy(DATA / f"{case.__name__}.nc", folder / "old.nc")


def assert_close(first, second):
    assert first.members == second.members
    for part in ("expect", "stderr", "trajectories"):
        for name, values in (getattr(first, part) or {}).items():
            np.testing.assert_allclose(getattr(second, part)[name], values, rtol=1e-7, atol=1e-9)


@every_request
def test_it_loads_whole_also_after_being_saved_again(case, tmp_path):
    old = nh.load(copy_of(case, tmp_path))
    old.save(tmp_path / "again.nc")
    assert numbers(old) == numbers(nh.load(tmp_path / "again.nc")) == SAVED[case.__name__]


@every_request
def test_it_resumes_and_merges(case, tmp_path, monkeypatch):
    path = copy_of(case, tmp_path)
    old, new = nh.load(path), run(case, first_index=NTRAJ, ntraj=2)
    try:
        merged = nh.merge(old, new)
    except ValueError as error:
        if case not in BOUND_TO_PROCESSOR or release_1.rounding() == SAVED["rounding"]:
            raise
        assert f"differ in {BOUND_TO_PROCESSOR[case]}:" in str(error)
        return
    assert merged.members == ((SEED, 0, NTRAJ + 2),)
    for name in old.expect.keys() - {"c", "g2", "C3"}:
        mean = (NTRAJ * old.expect[name] + 2 * new.expect[name]) / (NTRAJ + 2)
        np.testing.assert_allclose(merged.expect[name], mean, atol=1e-12)

    old.save(tmp_path / "again.nc")
    new.save(tmp_path / "new.nc")
    assert_close(merged, nh.merge(tmp_path / "new.nc", tmp_path / "again.nc"))
    merged.save(tmp_path / "merged.nc")
    assert nh.merge(run(case, seed=1, ntraj=1), tmp_path / "merged.nc").ntraj == NTRAJ + 3

    asked, follow = set(), Simulation.follow

    def watched(self, seed, index, *rest, **options):
        asked.update([index] if seed == SEED else [])
        return follow(self, seed, index, *rest, **options)

    monkeypatch.setattr(Simulation, "follow", watched)
    assert_close(merged, run(case, ntraj=NTRAJ + 2, checkpoint=path))
    assert asked == {NTRAJ, NTRAJ + 1}
    assert run(case, ntraj=NTRAJ + 3, checkpoint=path).ntraj == NTRAJ + 3


@every_request
def test_a_changed_request_is_refused(case, tmp_path):
    path = copy_of(case, tmp_path)
    with pytest.raises(ValueError, match=r"differs in (model|state|e_ops)"):
        run(case, 1.01, checkpoint=path)
    with pytest.raises(ValueError, match=r"differs in .*accuracy"):
        run(case, tol=2e-3, checkpoint=path)
    with pytest.raises(ValueError, match=r"differ in (model|state|e_ops)"):
        nh.merge(path, run(case, 1.01, seed=1, ntraj=1))
    assert path.read_bytes() == (DATA / f"{case.__name__}.nc").read_bytes()


def test_it_resumes_when_another_method_is_chosen_today(tmp_path, monkeypatch):
    case = release_1.drive
    path, new = copy_of(case, tmp_path), tmp_path / "new.nc"
    with pytest.raises(ValueError, match="differs in accuracy"):
        run(case, checkpoint=path, method=nh.TDVP())
    run(case, seed=1, checkpoint=new)
    assert run(case, seed=1, checkpoint=new, method=nh.Dense()).method == "Dense"

    class Other(nh.Dense):
        pass

    monkeypatch.setattr("nuhops_tn.planning.plan.methods_in_turn", lambda *_: [Choice(Other(), "")])
    assert nh.merge(path, run(case, seed=2)).methods == {"Dense": NTRAJ, "Other": NTRAJ}
    for resumed in (
        run(case, ntraj=NTRAJ + 1, checkpoint=path),
        run(case, seed=1, ntraj=NTRAJ + 1, checkpoint=new),
    ):
        assert (resumed.method, resumed.methods) == ("Dense", {"Dense": NTRAJ, "Other": 1})
        assert resumed.settings["method"] == "Dense+Other"
    with pytest.raises(ValueError, match="differs in accuracy"):
        run(case, tol=2e-3, checkpoint=copy_of(case, tmp_path))


def test_every_release_that_contributed_is_recorded(tmp_path):
    case, both = release_1.drive, ("0.1.0", nh.__version__)
    path, new = copy_of(case, tmp_path), run(case, seed=1)
    assert new.versions == both[1:]
    assert nh.merge(path).version == run(case, checkpoint=path).version == "0.1.0"
    with pytest.warns(UserWarning, match="different releases"):
        nh.merge(new, path).save(tmp_path / "merged.nc")
    assert nh.load(tmp_path / "merged.nc").versions == both
    with pytest.warns(UserWarning, match=r"begun by nuhops_tn 0\.1\.0"):
        resumed = run(case, ntraj=NTRAJ + 1, checkpoint=path)
    assert resumed.versions == nh.load(path).versions == both
    assert resumed.version == resumed.to_xarray().package_version == ", ".join(both)
