"""Third moments, intervals that allow for skew, and sums over levels."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from toy_simulation import EVERY_KIND, TIMES, Toy, cumulant, value

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.observables.quantity import Values
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.levels import Level, Multilevel, Rungs
from nuhops_tn.results.statistics.records import Record


def run(simulation, ntraj=40, **options):
    options = {"seed": 1, "workers": 1, "progress": False} | options
    return run_ensemble(simulation, ntraj=ntraj, **options)


class Drawn(Toy):
    """Many independent entries, each of which is one experiment."""

    def __init__(self, draw, rows=250, real=True):
        super().__init__([Values("x", ("row", "time"), (rows, 4), real)])
        self.draw = draw

    def sample(self, quantity, rng):
        return self.draw(rng, quantity.shape)


def lognormal(rng, shape):
    return rng.lognormal(-(1.5**2) / 2, 1.5, shape)


def covered(result, truth, confidence=0.95):
    low, high = result.interval("x", confidence)
    return ((low <= truth) & (truth <= high)).mean()


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_cover_skewed_samples_where_error_bars_do_not(sign):
    result = run(Drawn(lambda rng, shape: sign * lognormal(rng, shape)))
    assert (abs(result.expect["x"] - sign) < 1.96 * result.stderr["x"]).mean() < 0.83
    assert 0.93 < covered(result, sign) < 0.985
    assert "(!)" in str(result) and "(!)" in result._repr_html_()


@pytest.mark.parametrize(("ntraj", "confidence"), [(4, 0.95), (40, 0.95), (40, 0.68)])
def test_normal_samples_get_the_confidence_asked_for(ntraj, confidence):
    result = run(Drawn(lambda rng, shape: rng.normal(size=shape), 1000), ntraj)
    assert -0.02 < covered(result, 0, confidence) - confidence < 0.03


def test_only_few_or_skewed_samples_are_marked():
    toy = Toy([value("x")])
    assert "(!)" not in str(run(toy)) and "4 of 4 in 'x'" in str(run(toy, 5))
    assert "(!)" not in str(run(Drawn(lambda rng, shape: np.ones(shape)), 5))


def test_each_part_of_a_complex_value_has_its_own_interval():
    def draw(rng, shape):
        return lognormal(rng, shape) + 1j * rng.normal(size=shape)

    whole = run(Drawn(draw, 3, real=False)).interval("x")
    for part in (np.real, np.imag):
        alone = run(Drawn(lambda rng, shape, part=part: part(draw(rng, shape)), 3)).interval("x")
        np.testing.assert_allclose(part(whole), alone)


def test_skewness_is_that_of_the_samples_also_after_merging_and_saving(tmp_path):
    toy = Toy(EVERY_KIND)
    whole = run(toy, 30, keep_trajectories=True)
    expected = stats.skew(whole.trajectories["x"]) * np.sqrt(29) / 30
    np.testing.assert_allclose(whole._tally.spreads()["x"].skewness[0], expected)
    run(toy, 11).save(tmp_path / "part.nc")
    merged = nh.merge(tmp_path / "part.nc", run(toy, 19, first_index=11))
    for name in whole.expect:
        np.testing.assert_allclose(merged.interval(name), whole.interval(name), atol=1e-9)


def variance_sample(x):
    """Of a state in which the operator is sharp, at the value x."""
    return np.array([x, 0 * x, 0 * x], complex)


def test_a_cumulant_has_the_skew_of_its_influence():
    class Sharp(Toy):
        def sample(self, quantity, rng):
            return variance_sample(5 + rng.normal(size=4))

    toy = Sharp([cumulant("x", (0, 0), real=True)])
    x = np.array([toy.run(1, index).samples[0][0].real for index in range(40)])
    expected = stats.skew((x - x.mean(0)) ** 2) * np.sqrt(39) / 40
    np.testing.assert_allclose(run(toy)._tally.spreads()["x"].skewness[0], expected)


def test_a_cumulant_is_formed_from_the_combined_moments():
    layout, rng = Layout.of(Toy([cumulant("x", (0, 0), real=True)])), np.random.default_rng(0)
    base, coarse = 3 + rng.normal(size=(2, 30, len(TIMES)))
    fine = 1.2 * coarse + 0.1 * rng.normal(size=coarse.shape)

    def record(x, coarser=None):
        return Record([variance_sample(x)], {}, {}, coarser=coarser)

    singles, pairs = Level.empty(layout, 1, Rungs(0)), Level.empty(layout, 1, Rungs(1, 0))
    for a, b, c in zip(base, fine, coarse, strict=True):
        singles = singles.plus(layout.pack(record(a), 1, 0))
        pairs = pairs.plus(layout.pack(record(b, record(c)), 1, 0))
    result = nh.Result(Multilevel(layout, 1, (singles, pairs)))

    first, second = ((base**k + fine**k - coarse**k).mean(0) for k in (1, 2))
    a, b, c = (x**2 - 2 * first * x for x in (base, fine, coarse))
    np.testing.assert_allclose(result.expect["x"], second - first**2)
    np.testing.assert_allclose(result.stderr["x"], np.hypot(stats.sem(a), stats.sem(b - c)))
    low, high = result.interval("x")
    assert (high - low > 2 * (1.96 * result.stderr["x"] + result.bias["x"])).all()


def test_target_stderr_allows_for_skew():
    def draw(rng, shape):
        return (rng.random(shape) < 0.01) + 0.02 * rng.lognormal(-0.5, 1, shape)

    toy = Drawn(draw, 1)
    results = [run(toy, 10**4, seed=seed, target_stderr=0.008) for seed in range(5)]
    assert np.mean([abs(result.expect["x"] - 0.03) < 2 * 0.008 for result in results]) >= 0.95
    assert min(result.ntraj for result in results) > 100


def test_unknown_skew_is_said_and_bad_arguments_are_named():
    old = nh.load(Path(__file__).parents[2] / "data" / "format_1.nc")
    with pytest.warns(nh.AccuracyWarning, match="does not allow for skew"):
        low, _ = old.interval("x")
    np.testing.assert_allclose(low, old.expect["x"] - stats.t.ppf(0.975, 5) * old.stderr["x"])
    assert np.isnan(old.bias["x"]).all() and np.isnan(run(Toy(), 1).interval("x")).all()
    with pytest.raises(ValueError, match="name must be one of"):
        old.interval("y")
    with pytest.raises(ValueError, match="confidence"):
        old.interval("x", 95)
