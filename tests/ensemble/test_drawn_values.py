"""Checkpoints and `merge` tell apart distributions that agree in their trial draws."""

from copy import copy

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.results.storage import files
from nuhops_tn.signals.realisation import drawn_values
from nuhops_tn.simulation.draws import Draws

s = nh.Spin("s")
DIFFERS = "differs? in the values of a Disorder"


def defect(p):
    return nh.Disorder(lambda rng: float(rng.random() < p))


def solve(d, state=None, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return nh.solve(nh.Model(d * s.x), state or {s: s.up}, [0, 1], e_ops=[s.z], **options)


def correlation(d, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return nh.correlation(nh.Model(d * s.x), {s: s.up}, [0, 1], s.z, s.z, **options)


def later_stage(d, **options):
    first = nh.trajectory(nh.Model(defect(0.5) * s.z + d * s.z), {s: s.up}, [0, 1], seed=1)
    return solve(d, first.final_state, **options)


def uniform(spoilt=()):
    """It differs in those values alone, which no sample would meet."""
    return nh.Disorder(lambda rng: 2.0 if (x := rng.random()) in spoilt else x)


def drawn_by(index, stream=0):
    (distribution,) = nh.Model(uniform() * s.x).H.terms
    own = distribution.drives[0].function
    return drawn_values([own], {own.identity: stream}, 1, index)


def test_a_rare_value_tells_two_models_apart(tmp_path):
    first = solve(defect(0.010), ntraj=4, checkpoint=tmp_path / "a.nc")
    with pytest.raises(ValueError, match=DIFFERS):
        solve(defect(0.012), ntraj=4, checkpoint=tmp_path / "a.nc")
    other = solve(defect(0.012), ntraj=4, seed=2)
    other.save(tmp_path / "b.nc")
    for pair in (first, other), (tmp_path / "a.nc", tmp_path / "b.nc"):
        with pytest.raises(ValueError, match=DIFFERS):
            nh.merge(*pair)
    assert nh.merge(tmp_path / "a.nc", solve(defect(0.010), ntraj=3, seed=2)).ntraj == 7


@pytest.mark.parametrize(
    ("run", "options", "index", "stream"),
    [
        (solve, {"ntraj": 3, "first_index": 5}, 7, 0),
        (solve, {"target_error": 0.2}, 1, 0),
        (correlation, {"ntraj": 3}, 2, 0),
        (later_stage, {"ntraj": 3}, 0, 1),
    ],
)
def test_one_changed_draw_refuses_a_checkpoint(run, options, index, stream, tmp_path):
    options = options | {"checkpoint": tmp_path / "a.nc"}
    first = run(uniform(), **options)
    with pytest.raises(ValueError, match=DIFFERS):
        run(uniform(drawn_by(index, stream)), **options)
    assert run(uniform(drawn_by(10**6, stream)), **options).ntraj == first.ntraj


def test_a_resumed_or_merged_result_knows_all_its_draws(tmp_path):
    path = tmp_path / "a.nc"
    solve(uniform(), ntraj=2, checkpoint=path)
    solve(uniform(), ntraj=4, checkpoint=path)
    nh.merge(path, solve(uniform(), ntraj=2, first_index=4)).save(path)
    for index in 0, 3, 5:
        with pytest.raises(ValueError, match=DIFFERS):
            solve(uniform(drawn_by(index)), ntraj=7, checkpoint=path)
    resumed = solve(uniform(), ntraj=7, checkpoint=path)
    assert np.allclose(resumed.expect[0], solve(uniform(), ntraj=7).expect[0])


def test_a_waiting_trajectory_counts(tmp_path):
    simulation = planned(nh.Model(uniform() * s.x), {s: s.up}, [0, 1], [s.z], tol=1e-3)
    tally, path = solve(uniform(), ntraj=2)._tally, tmp_path / "a.nc"
    waiting = {3: tally.layout.pack(simulation.run(1, 3), 1, 3)}
    files.write(path, nh.Result(Draws(simulation).recorded_in(tally, waiting)), waiting)
    with pytest.raises(ValueError, match=DIFFERS):
        solve(uniform(drawn_by(3)), ntraj=4, checkpoint=path)
    assert solve(uniform(), ntraj=4, checkpoint=path).ntraj == 4


def test_a_file_without_its_draws_resumes_with_a_warning_if_they_are_discrete(tmp_path):
    tally, path = solve(defect(0.01), ntraj=2)._tally, tmp_path / "a.nc"
    layout = copy(tally.layout)
    layout.fingerprint = layout.fingerprint.with_draws({})
    nh.Result(tally._replace(layout=layout)).save(path)
    with pytest.warns(nh.AccuracyWarning, match="does not record what its Disorder drew"):
        nh.merge(path, solve(defect(0.01), ntraj=2, seed=2))
    with pytest.warns(nh.AccuracyWarning, match="does not record what its Disorder drew"):
        solve(defect(0.01), ntraj=3, checkpoint=path)
    assert solve(defect(0.01), ntraj=4, checkpoint=path).ntraj == 4
