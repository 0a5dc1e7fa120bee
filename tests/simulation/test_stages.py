"""A run that goes on from an earlier one draws fresh noise."""

import numpy as np
import pytest

import nuhops_tn as nh

S = nh.Spin("s")


@pytest.mark.parametrize(
    "second_times, handed_on",
    [([1, 2], lambda mps: mps), ([0, 1], lambda mps: mps), ([1, 2], lambda mps: mps.to_dense())],
    ids=["later", "clock reset", "as a vector"],
)
def test_decay_in_two_stages_is_exponential(second_times, handed_on):
    model, populations = nh.Model(0 * S.z, c_ops=[S.minus]), []
    for index in range(300):
        options = {"e_ops": [S.plus * S.minus], "seed": 1, "index": index, "tol": 1e-2}
        first = nh.trajectory(model, {S: S.up}, [0, 1], **options)
        second = nh.trajectory(model, handed_on(first.final_state), second_times, **options)
        populations.append(second.expect[0][-1])
    stderr = np.std(populations) / 300**0.5
    assert abs(np.mean(populations) - np.exp(-2)) < 2.5 * stderr < 0.035


def test_each_stage_of_a_thermal_cavity_is_drawn_anew_and_can_be_repeated():
    cavity = nh.Cavity(S.z, g=0.1, omega=1, kappa=1, initial_thermal=1)
    model, state, fields = nh.Model(S.x, [cavity]), {S: S.up}, []
    for _ in range(3):
        run, again = (nh.trajectory(model, state, [0, 1], e_ops=[cavity.a], seed=1) for _ in "ab")
        assert np.array_equal(run.expect[0], again.expect[0])
        state = run.final_state
        fields.append(run.expect[0][0])
    assert len(set(fields)) == 3
