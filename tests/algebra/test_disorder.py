import pickle

import numpy as np
import pytest
from solver_checks import assert_within_error_bars, each_method, solve, spin_for

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.ensemble.workers.shipping import pickled

TIMES = np.linspace(0, 2, 5)


def normal():
    return nh.Disorder(lambda rng: rng.normal())


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP, nh.TEBD, nh.Gaussian])
def test_a_trajectory_is_that_of_the_numbers_drawn(method):
    s = nh.Spin("s", 5000 if method is nh.Gaussian else 0.5)
    size = (2 * s.j) ** -0.5

    def run(d, phase, /, **e_ops):
        drive = phase * s.plus * np.cos
        bath = nh.Bath((1 + 0.3 * d) * size * s.minus, [0.4], [1 + 1j])
        c_ops = [(0.1 + 0.05 * d) * size * s.z]
        model = nh.Model((1 + d) * s.z + 0.2 * (drive + drive.dag()), [bath], c_ops=c_ops)
        e_ops |= {"z": s.z / s.j, "dx": d * s.x / s.j}
        options = {"method": method(), "noise": {bath: np.sin}, "seed": 2, "index": 3}
        return nh.trajectory(model, {s: s.coherent(2, 0)}, TIMES, e_ops=e_ops, **options).expect

    d, phase = normal(), nh.Disorder(lambda rng: np.exp(6j * rng.random()))
    drawn = run(d, phase, d=d, phase=phase)
    assert drawn["d"].dtype == float and not np.ptp(drawn["d"])
    # The white noise's grid follows the operator's written coefficients, so keep those.
    fixed = run(nh.Disorder(lambda rng: drawn["d"][0]), drawn["phase"][0])
    for name, values in fixed.items():
        assert abs(drawn[name] - values).max() < 3e-3


@each_method
def test_a_closed_spin_precesses_at_the_frequency_drawn(method):
    s, d = spin_for(method), normal()
    options = {"ntraj": 3, "method": method(), "keep_trajectories": True}
    e_ops, state = {"+": s.plus / (2 * s.j), "d": d}, {s: s.coherent(np.pi / 2)}
    kept = solve(nh.Model((1e4 + d) * s.z), state, TIMES, e_ops=e_ops, **options).trajectories
    assert len(set(kept["d"][:, 0])) == 3
    assert abs(kept["+"] - np.exp(1j * (1e4 + kept["d"]) * TIMES) / 2).max() < 2e-3


def test_inhomogeneous_broadening_of_independent_spins():
    a, b = nh.Spin("a"), nh.Spin("b")
    common = normal()
    model = nh.Model((common + normal()) * a.z + (common + normal()) * b.z)
    e_ops = {"a": a.x, "pair": a.plus * b.minus}
    result = solve(model, {a: [1, 1], b: [1, 1]}, TIMES, e_ops=e_ops, ntraj=1100)
    decay = np.exp(-(TIMES**2))
    assert_within_error_bars(result, {"a": decay / 2, "pair": decay / 4})


def test_workers_and_later_stages_meet_the_same_values():
    s, d = nh.Spin("s"), normal()
    model = nh.Model(d * s.x)
    first = nh.trajectory(model, {s: s.up}, [0, 1], e_ops=[d], seed=4, index=1)
    later = nh.trajectory(model, first.final_state, [1, 2], e_ops=[normal(), d], seed=4, index=1)
    shipped = pickle.loads(pickled(planned(model, {s: s.up}, [0, 1], [d])))
    assert first.expect[0][0] == later.expect[1][0] == shipped.run(4, 1).samples[0][0]


def test_a_later_stage_keeps_each_value_wherever_it_stands():
    s, d, e, new = nh.Spin("s"), normal(), normal(), normal()

    def stage(H, state, *observed):
        run = nh.trajectory(nh.Model(H), state, [0, 1], e_ops=[list(observed)], seed=4)
        return run.final_state, list(run.expect[0][:, 0])

    state, values = stage(d * s.z + e * s.x, {s: s.up}, d, e)
    state, alone = stage(d * s.z, state, d)
    _, last = stage(new * s.x + d * s.y + e * s.z, pickle.loads(pickle.dumps(state)), d, e, new)
    assert alone == values[:1] and last[:2] == values and last[2] not in values
    options = {"ntraj": 1, "seed": 4, "progress": False}
    product = nh.correlation(nh.Model(d * s.x), state, [0, 1], d * s.z, 4 * s.z, **options)
    assert product.expect["correlation"][0] == pytest.approx(values[0])
    with pytest.warns(UserWarning, match="same object"):
        stage(new * s.z, state, new)


def test_a_checkpoint_knows_the_distribution_and_what_shares_a_value(tmp_path):
    a, b = nh.Spin("a"), nh.Spin("b")

    def run(d, e, ntraj):
        options = {"e_ops": [a.z], "ntraj": ntraj, "checkpoint": tmp_path / "run.nc"}
        return solve(nh.Model(d * a.x + e * b.x), {a: a.up, b: b.up}, TIMES, **options)

    run(normal(), normal(), 2)
    assert run(normal(), normal(), 3).ntraj == 3
    for pair in [(normal(), nh.Disorder(lambda rng: rng.normal(0, 1.01))), [normal()] * 2]:
        with pytest.raises(ValueError, match="model"):
            run(*pair, 4)


def test_mistakes_are_named():
    own = np.random.default_rng(1)
    for draw, error, match in [
        (0.3, TypeError, "must be a function"),
        (lambda rng: rng.normal(size=2), TypeError, "one Disorder for each"),
        (lambda rng: np.inf, ValueError, "finite"),
        (lambda rng: own.normal(), ValueError, "from rng"),
    ]:
        with pytest.raises(error, match=match):
            nh.Disorder(draw)
    s, rare = nh.Spin("s"), nh.Disorder(lambda rng: rng.random() < 1e-9)
    with pytest.raises(ValueError, match="not Hermitian"):
        solve(nh.Model(rare * s.plus), {s: s.up}, TIMES, e_ops=[s.z])
    with pytest.raises(ValueError, match="Disorder"):
        nh.ground_state(nh.Model(rare * s.z))
