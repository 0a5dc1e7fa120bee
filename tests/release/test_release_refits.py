"""Checkpoints of release 0.1.0 resume even if today's fit or mixture is another."""

import json
import shutil

import numpy as np
import pytest
import release_1
from release_1 import DATA, NTRAJ, run
from release_1_refits import OHMIC, REQUESTS

import nuhops_tn as nh
from nuhops_tn.legacy.digests import format_1_twin

ROUNDS_AS_THEN = release_1.rounding() == json.loads((DATA / "results.json").read_text())["rounding"]


@pytest.mark.filterwarnings("ignore:.*nuhops_tn 0.1.0")
@pytest.mark.parametrize("case", REQUESTS, ids=lambda case: case.__name__)
def test_it_resumes_and_then_merges(case, tmp_path):
    path = shutil.copy(DATA / f"{case.__name__}.nc", tmp_path / "old.nc")
    with pytest.raises(ValueError, match=r"differs in (model|state)"):
        run(case, 1.01, checkpoint=path)
    try:
        assert run(case, ntraj=NTRAJ + 1, checkpoint=path).versions == ("0.1.0", nh.__version__)
    except ValueError as error:
        if ROUNDS_AS_THEN:
            raise
        assert "only on the kind of processor that wrote it" in str(error)
        return
    assert nh.merge(path, run(case, seed=1, ntraj=1)).ntraj == NTRAJ + 2


def test_a_function_that_has_changed_is_not_fitted_again():
    strength = np.ones(1)
    bath = nh.Bath.from_spectral_density(nh.Spin("s").z, lambda w: strength * OHMIC(w), t_max=1)
    np.testing.assert_allclose(format_1_twin(bath).G, bath.G)
    strength *= 2
    np.testing.assert_allclose(format_1_twin(bath).G, bath.G)
