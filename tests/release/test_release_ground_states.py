"""Checkpoints of release 0.1.0 that began from `ground_state` resume, but never unchecked."""

import shutil

import numpy as np
import pytest
from release_1 import DATA, NTRAJ, run
from release_1_ground_states import frustrated, later_response, quench, response

import nuhops_tn as nh

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun by nuhops_tn 0.1.0")


def copied(case, tmp_path):
    return shutil.copy(DATA / f"{case.__name__}.nc", tmp_path / "old.nc")


@pytest.mark.parametrize(
    ("case", "findings"),
    [
        (quench, r"time: \['z', 'rho'\].* zero.*: \['zero'\].* compared: \['n', 'c'\]"),
        (response, r"matches. These agree at the first time: \['correlation'\]. Nothing else"),
        (later_response, r"matches. These could not be compared: \['correlation'\]. Nothing else"),
    ],
)
def test_it_resumes_and_says_what_was_checked(case, findings, tmp_path):
    path = copied(case, tmp_path)
    with pytest.warns(nh.AccuracyWarning, match=findings):
        resumed = run(case, ntraj=NTRAJ + 1, checkpoint=path)
    new = run(case, ntraj=1, first_index=NTRAJ)
    for name, old in nh.load(DATA / f"{case.__name__}.nc").expect.items():
        if name != "c":
            mean = (NTRAJ * old + new.expect[name]) / (NTRAJ + 1)
            np.testing.assert_allclose(resumed.expect[name], mean, atol=1e-8)
    assert run(case, ntraj=NTRAJ + 2, checkpoint=path).ntraj == NTRAJ + 2
    with pytest.raises(ValueError, match="differs in state"):
        run(case, 1.5, checkpoint=path)


@pytest.mark.parametrize(
    ("case", "x", "values"),
    [
        (frustrated, 1, "'energy' began at -1.95 there, and begins at -2.05 now"),
        (quench, 0.9, "'z' began at"),
        (response, 0.9, "'correlation' began at"),
    ],
)
def test_another_state_is_refused(case, x, values, tmp_path):
    path = copied(case, tmp_path)
    with pytest.raises(ValueError, match=f"differs in state: {values}.* excited state"):
        run(case, x, ntraj=NTRAJ + 1, checkpoint=path)
    assert path.read_bytes() == (DATA / f"{case.__name__}.nc").read_bytes()


def test_nothing_else_may_differ(tmp_path):
    with pytest.raises(ValueError, match="differs in state, seed"):
        run(quench, seed=1, checkpoint=copied(quench, tmp_path))
