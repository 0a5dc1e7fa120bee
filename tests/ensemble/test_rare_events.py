"""Rare starts, jumps and values of a `Disorder`, whose means are known in closed form."""

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.equation.start import Starts
from nuhops_tn.system.model import initial_mixtures

s, other = nh.Spin("s"), nh.Spin("other")
P = {"p": s.z + 0.5}
RARE_START = nh.Model(s.z), {s: np.diag([0.02, 0.98])}


def solve(model, state, e_ops=P, times=(0, 1), **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return nh.solve(model, state, times, e_ops=e_ops, **options)


def pumped(pump=0.01, **rates):
    atom = nh.Emitters("atom", 1, pump=pump, **rates)
    return nh.Model(atom.z), {atom: atom.down}, {"p": atom.z + 0.5}


def flipped(chance, scatter=0.0):
    angle = nh.Disorder(lambda rng: np.pi * (rng.random() < chance) + scatter * rng.normal())
    return nh.Model(angle * s.x, order=[s, other]), {s: s.down, other: other.up}


def excited(state, seed, indices):
    """[index, site]: whether each of two spins is drawn up."""
    model = nh.Model(s.z + other.z, order=[s, other])
    starts = Starts(model, initial_mixtures(model, state), [], False)
    drawn = (starts.draw(seed, index, frozenset()).state for index in indices)
    return np.array([[*map(np.dot, x.populations(), [k == 0 for k in x.levels])] for x in drawn])


def test_rare_components_get_their_share_of_each_block():
    rho = np.diag([0.02, 0.98])
    found = excited({s: rho, other: rho}, 3, range(100, 600)).reshape(10, 50, 2)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert found.prod(axis=2).sum() <= 1  # the sites are independent
    joint = excited(np.diag([0.02, 0.3, 0, 0.68]), 3, range(500))
    assert joint[:, 1].sum() == pytest.approx(10)
    assert abs(joint[:, 0].mean() - 0.32) < 0.06


def test_each_index_has_the_probabilities_of_the_mixture():
    found = np.concatenate([excited(np.diag([0.08, 0.3, 0, 0.62]), k, [5]) for k in range(300)])
    assert (abs(found.mean(axis=0) - [0.38, 0.08]) < [0.08, 0.045]).all()


def test_stratified_jobs_merge_into_one_run():
    jobs = [solve(*RARE_START, ntraj=n, first_index=first) for first, n in ((0, 13), (13, 37))]
    merged, whole = nh.merge(jobs), solve(*RARE_START, ntraj=50)
    np.testing.assert_allclose(merged.expect["p"], 0.02)
    np.testing.assert_allclose(merged.interval("p"), whole.interval("p"), atol=1e-12)


@pytest.mark.parametrize("target", ["target_error", "target_stderr"])
@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (RARE_START, 0.02),
        (pumped(0.02), 1 - np.exp(-0.02)),
        (flipped(0.02), 0.02),
        (flipped(0.02, scatter=0.05), 0.0206),
    ],
    ids=["start", "jump", "disorder", "behind scatter"],
)
def test_a_run_does_not_end_on_a_sample_that_lacks_them(problem, exact, target):
    seed = next(k for k in range(99) if solve(*problem, ntraj=32, seed=k).expect["p"][-1] < 0.002)
    result = solve(*problem, ntraj=10**4, seed=seed, **{target: 0.018})
    low, high = result.interval("p", 0.999)
    assert result.ntraj > 90 and result.stderr["p"][-1] > 0.003 and low[-1] < exact < high[-1]


def test_an_event_that_is_missing_is_in_the_error_bar_and_the_file(tmp_path):
    result = solve(*pumped(0.001, dephasing=20), ntraj=8)  # common jumps must not hide it
    result.save(tmp_path / "run.nc")
    for found in (result, nh.load(tmp_path / "run.nc"), nh.merge(tmp_path / "run.nc")):
        np.testing.assert_allclose(found.expect["p"], 0, atol=1e-12)
        assert found.stderr["p"][0] == 0 and found.stderr["p"][1] >= 0.00099
        assert found.interval("p")[1][1] > 0.001 and "(!)" in str(found)


def test_the_jumps_due_follow_the_state():
    atom = nh.Emitters("atom", 1, decay=1)
    model, e_ops = nh.Model(atom.z), {"p": atom.z + 0.5}
    dark = solve(model, {atom: atom.down}, e_ops, target_stderr=1e-6)
    assert dark.ntraj == 32 and dark.stderr["p"].max() < 1e-12
    faint = solve(model, {atom: [0.03, 1]}, e_ops, ntraj=4)._tally.jumps_due
    assert faint.total[0, -1] / 4 == pytest.approx(0.03**2 * (1 - np.exp(-1)), rel=0.02)


def test_equal_samples_bound_an_unknown_event_to_three_over_n():
    problem = flipped(1e-7)
    high = solve(*problem, ntraj=20).interval("p", 0.9)[1]
    np.testing.assert_allclose(high, [0, 3 / 20], atol=1e-3)
    with pytest.warns(nh.AccuracyWarning, match="may lack a rare.*about 3.?e"):
        solve(*problem, ntraj=32, target_stderr=0.01)


def test_every_kind_of_observable_allows_for_them():
    e_ops = {
        "list": [s.z, s.minus],
        "rho": nh.ReducedState(s),
        "Q": nh.SpinQ(s),
        "average": nh.TimeAverage(s.z),
        "square": nh.Derived(lambda x: x**2, s.z + 0.5),
        "variance": nh.Cumulant(s.z, s.z),
    }
    state = {s: np.diag([1e-3, 1 - 1e-3])}
    result = solve(RARE_START[0], state, e_ops, ntraj=3)
    for name in e_ops:
        low, high = result.interval(name)
        assert result.stderr[name].min() > 0 and (high - low).real.min() > 0, name
    options = {"ntraj": 3, "seed": 1, "workers": 1, "progress": False}
    found = nh.correlation(RARE_START[0], state, [0, 1], s.plus, s.minus, **options)
    np.testing.assert_allclose(found.stderr["correlation"], 1e-3, rtol=0.15)


def test_fixed_values_end_a_run_at_once():
    closed = solve(nh.Model(s.x), {s: s.down}, target_stderr=1e-9)
    model, state = flipped(0.3)
    conserved = solve(model, state, {"x": s.x, "idle": other.z}, target_stderr=1e-9)
    assert closed.ntraj == conserved.ntraj == 32
    atom = nh.Emitters("atom", 1, pump=1e-3)
    model = nh.Model(s.z * other.z + atom.z)
    state = {s: np.diag([1e-3, 1]), other: [1, 1], atom: atom.down}
    beside = solve(model, state, {"z": other.z, "x": other.x}, target_stderr={"z": 1e-9})
    assert beside.ntraj == 32 and beside.stderr["x"][0] < 1e-12 < beside.stderr["x"][1]


def test_smooth_disorder_keeps_its_plain_error_bar():
    model = nh.Model(nh.Disorder(lambda rng: 0.01 * rng.normal()) * s.x)
    assert solve(model, {s: s.down}, ntraj=4).stderr["p"].max() < 1e-4


@pytest.mark.parametrize("target", ["target_error", "target_stderr"])
def test_a_function_that_is_nowhere_defined_has_not_converged(target):
    e_ops = {"root": nh.Derived(np.sqrt, s.z - 1)}
    with pytest.warns(nh.AccuracyWarning, match="'root' is NaN at every time"):
        solve(nh.Model(s.z), {s: s.down}, e_ops, **{target: 0.1})


def test_a_ratio_waits_for_the_event_that_defines_it():
    e_ops = {"ratio": nh.Derived(lambda x, y: x / y, 2 * P["p"], P["p"])}
    seed = next(k for k in range(99) if not solve(*RARE_START, ntraj=32, seed=k).expect["p"][0])
    result = solve(*RARE_START, e_ops, seed=seed, ntraj=1000, target_stderr=0.5)
    np.testing.assert_allclose(result.expect["ratio"], 2)


def test_a_range_keeps_an_interval_as_narrow_as_a_binomial_one():
    result = solve(*RARE_START, ntraj=100)  # two events: Clopper and Pearson give up to 0.0704
    low, high = result.interval("p")
    assert (low >= 0).all() and (high > 0.07).all() and (high < 0.074).all()


def test_a_skewed_population_has_no_useless_interval():
    model, ket = nh.Model(0 * s.z, c_ops=[s.z]), np.sqrt([0.03, 0.97])
    for seed in range(4):
        low, high = solve(model, {s: ket}, ntraj=40, seed=seed, tol=0.01).interval("p")
        assert 0 <= low[1] < 0.03 < high[1] < low[1] + 0.18


def test_a_rare_photon_counts_in_a_cavity_that_has_become_a_site():
    cavity = nh.Cavity(s.minus, g=0.4, omega=1, kappa=0.1, initial_thermal=0.004)
    e_ops = {"n": cavity.n, "rho": nh.ReducedState(cavity, boson_dim=2)}
    result = solve(nh.Model(s.z, [cavity]), {s: s.down}, e_ops, ntraj=20)
    assert result.expect["n"][0] == 0  # no trajectory drew one
    assert 0.004 <= result.stderr["n"][0] <= 0.02
    assert result.interval("rho")[1][0, 1, 1].real >= 0.004 / 1.004**2
