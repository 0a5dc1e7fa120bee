"""Means, cumulants, g2 and their error bars, against independent answers."""

import math
import pickle
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from toy_simulation import EVERY_KIND, Toy, assert_identical, cumulant, value

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.observables.cumulants import C3Values
from nuhops_tn.observables.g2 import G2Values
from nuhops_tn.observables.moments import subsequences
from nuhops_tn.results.merging import merge
from nuhops_tn.results.result import trajectory_result
from nuhops_tn.results.statistics.records import Record


def run(simulation, ntraj, seed=1, **options):
    return run_ensemble(simulation, ntraj=ntraj, seed=seed, workers=1, progress=False, **options)


class Given(Toy):
    """One quantity, whose sample in trajectory i is `samples[i]`."""

    def __init__(self, quantity, samples):
        super().__init__([replace(quantity, shape=samples[0].shape[-1:])])
        self.samples, self.times = samples, np.arange(samples[0].shape[-1])

    def run(self, seed, index):
        return Record([self.samples[index]], {}, {})


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for k, block in enumerate(rest):
            yield [*rest[:k], [items[0], *block], *rest[k + 1 :]]


def textbook_cumulant(operators, rho):
    def moment(block):
        return np.trace(rho @ reduce(np.matmul, [operators[k] for k in block]))

    return sum(
        (-1) ** (len(blocks) - 1) * math.factorial(len(blocks) - 1) * math.prod(map(moment, blocks))
        for blocks in partitions(list(range(len(operators))))
    )


def quantum_samples(labels, mean=0.0, ntraj=12):
    """Random kets and non-commuting matrices A[k] + mean, each trajectory with its own offsets."""
    rng = np.random.default_rng(5)

    def normal(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    matrices, kets = normal(max(labels) + 1, 3, 3), normal(ntraj, 3)
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    samples = []
    for ket in kets:
        offsets = mean + normal(len(matrices))
        centred = matrices - (offsets - mean)[:, None, None] * np.eye(3)
        products = [reduce(np.matmul, centred[list(word)]) for word in subsequences(labels)]
        samples.append(np.array([*offsets, *(ket.conj() @ p @ ket for p in products)])[:, None])
    return samples, matrices[list(labels)], kets


LABELS = [(0,), (0, 0), (0, 1), (0, 1, 0), (0, 1, 2), (1, 0, 0, 1), (0, 1, 2, 1, 0)]


@pytest.mark.parametrize("mean", [0.0, 1e6])
@pytest.mark.parametrize("labels", LABELS)
def test_cumulant_is_that_of_the_mean_state(labels, mean):
    samples, operators, kets = quantum_samples(labels, mean)
    simulation = Given(cumulant("c", labels), samples)
    right = textbook_cumulant(operators, kets.T @ kets.conj() / len(kets))
    right += mean * (len(labels) == 1)
    whole = run(simulation, 12)
    merged = merge(run(simulation, 7, first_index=5), run(simulation, 5))
    np.testing.assert_allclose(whole.expect["c"], right, rtol=1e-8)
    np.testing.assert_allclose(merged.expect["c"], right, rtol=1e-8)
    np.testing.assert_allclose(merged.stderr["c"], whole.stderr["c"], rtol=1e-8)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("labels", LABELS)
def test_cumulant_error_is_the_spread_of_each_trajectorys_influence(labels, real):
    samples, operators, kets = quantum_samples(labels, 1e6)
    rho = kets.T @ kets.conj() / len(kets)
    nudges = [1e-5 * (np.outer(ket, ket.conj()) - rho) for ket in kets]
    influence = np.array(
        [
            textbook_cumulant(operators, rho + d) - textbook_cumulant(operators, rho - d)
            for d in nudges
        ]
    )
    right = (influence.real if real else influence).std(ddof=1) / 2e-5 / np.sqrt(len(kets))
    result = run(Given(cumulant("c", labels, real), samples), 12)
    np.testing.assert_allclose(result.stderr["c"], right, rtol=1e-6)
    assert np.iscomplexobj(result.expect["c"]) != real


def test_single_trajectory_has_its_own_cumulant_and_no_error_bar():
    samples, operators, kets = quantum_samples((0, 1, 1))
    simulation = Given(cumulant("c", (0, 1, 1)), samples)
    single = trajectory_result(simulation, simulation.run(1, 3), 1, 3, lambda: "state")
    right = textbook_cumulant(operators, np.outer(kets[3], kets[3].conj()))
    np.testing.assert_allclose(single.expect["c"], right)
    assert np.isnan(single.stderr["c"]).all()
    assert (single.seed, single.index, single.final_state) == (1, 3, "state")
    kept = run(simulation, 5, keep_trajectories=True).trajectories["c"]
    np.testing.assert_array_equal(kept[3], single.expect["c"])


def assert_coverage(result, name, right):
    """Every output time is an independent experiment."""
    misses = np.abs(result.expect[name] - right) / result.stderr[name]
    assert 0.62 < np.mean(misses < 1) < 0.73
    assert 0.92 < np.mean(misses < 2) < 0.975


@pytest.mark.parametrize(("order", "right"), [(2, 1 / 12), (3, 0.0), (4, -1 / 120)])
def test_cumulant_error_bars_cover(order, right):
    points = 1e6 + np.random.default_rng(order).random((300, 1, 1000))
    samples = np.concatenate([points, np.zeros((300, order, 1000))], axis=1)
    assert_coverage(run(Given(cumulant("c", (0,) * order, True), samples), 300), "c", right)


def c3_of_coherent_states(amplitudes):
    a = 1e6 + amplitudes[:, None]
    samples = np.concatenate([a, 0 * a.repeat(3, 1), a, a.conj(), 0 * a.repeat(5, 1)], axis=1)
    return run(Given(C3Values("C3", ("time",), (), True), samples), len(a))


def test_c3_and_its_error_bars():
    rng = np.random.default_rng(0)
    skewed = np.exp(0.4j) * (rng.random((400, 1000)) < 0.1)
    result, centred = c3_of_coherent_states(skewed), skewed - skewed.mean(axis=0)
    right = abs((centred**3).mean(axis=0)) + abs((centred.conj() * centred**2).mean(axis=0))
    np.testing.assert_allclose(result.expect["C3"], right, rtol=1e-7)
    assert_coverage(result, "C3", 2 * 0.1 * 0.9 * 0.8)

    gaussian = c3_of_coherent_states(rng.normal(size=(400, 1000, 2)) @ [1, 1j])
    assert 0.9 < np.mean(gaussian.expect["C3"] < 2 * gaussian.stderr["C3"]) < 0.995


def test_g2_error_bars_cover():
    photons = np.random.default_rng(0).exponential(size=(1000, 1, 1000))
    samples = np.concatenate([photons, photons**2], axis=1)
    assert_coverage(run(Given(G2Values("g", ("time",), (), True), samples), 1000), "g", 2)


@pytest.mark.filterwarnings("error")
def test_g2_of_darkness_is_nan():
    result = run(Toy(EVERY_KIND), 5)
    for values in (result.expect["g2"], result.stderr["g2"]):
        assert np.isnan(values[0]) and np.isfinite(values[1:]).all()


def test_plain_averages_and_diagnostics():
    toy = Toy(EVERY_KIND)
    result, records = run(toy, 20), [toy.run(1, index) for index in range(20)]
    for k, quantity in enumerate(EVERY_KIND):
        if quantity.kind not in ("cumulant", "c3", "g2"):
            samples = np.array([record.samples[k] for record in records])
            np.testing.assert_allclose(result.expect[quantity.name], samples.mean(0), strict=True)
            right = samples.std(axis=0, ddof=1) / np.sqrt(20)
            np.testing.assert_allclose(result.stderr[quantity.name], right, strict=True)
    right = np.max([record.diagnostics["bond_dim"] for record in records], axis=0)
    np.testing.assert_array_equal(result.diagnostics["bond_dim"], right)
    assert result.trajectories is None


def test_small_spread_about_a_huge_mean():
    noise = np.random.default_rng(0).normal(size=(100, 4))
    result = run(Given(value("x"), 1e9 + noise), 100)
    np.testing.assert_allclose(result.stderr["x"], noise.std(axis=0, ddof=1) / 10, rtol=1e-6)
    assert not run(Given(value("x"), np.full((9, 4), 0.1)), 9).stderr["x"].any()


def test_many_kept_trajectories_can_be_pickled():
    result = run(Toy([value("x")]), 1500, keep_trajectories=True)
    np.testing.assert_allclose(result.trajectories["x"].mean(axis=0), result.expect["x"])
    assert_identical(pickle.loads(pickle.dumps(result)), result)


def test_merging_equals_one_run_in_any_order(tmp_path):
    toy = Toy(EVERY_KIND)
    parts = [run(toy, 4, first_index=4 * k, keep_trajectories=True) for k in range(3)]
    whole = run(toy, 12, keep_trajectories=True)
    parts[1].save(tmp_path / "part.nc")
    merged = merge([parts[2], tmp_path / "part.nc"], parts[0])
    assert_identical(merged, merge(parts))
    assert (merged.seed, merged.members) == (1, whole.members)
    for name in whole.expect:
        np.testing.assert_allclose(merged.expect[name], whole.expect[name])
        np.testing.assert_allclose(merged.stderr[name], whole.stderr[name])
        np.testing.assert_array_equal(merged.trajectories[name], whole.trajectories[name])
    np.testing.assert_array_equal(merged.diagnostics["bond_dim"], whole.diagnostics["bond_dim"])


def test_merging_refuses_overlaps_and_strangers():
    toy = Toy()
    mixed = merge(run(toy, 4), run(toy, 4, seed=2))
    assert (mixed.ntraj, mixed.seed) == (8, None)
    with pytest.raises(ValueError, match=r"overlap.*seed=2, index=3"):
        merge(mixed, run(toy, 4, seed=2, first_index=3))
    with pytest.raises(ValueError, match="differ in state"):
        merge(mixed, run(Toy(state="other"), 4, seed=3))
    with pytest.raises(ValueError, match="differ in e_ops"):
        merge(mixed, run(Toy([value("x")]), 4, seed=3))
    with pytest.raises(TypeError, match="Trajectory"):
        merge(mixed, trajectory_result(toy, toy.run(5, 0), 5, 0, None))
    with pytest.raises(ValueError, match="no trajectories"):
        merge([])


def test_merging_adds_up_losses():
    toy = Toy(hook=lambda index: {"raise max_dim": 0.5} if index % 3 == 2 else {})
    with pytest.warns(nh.AccuracyWarning):
        parts = [run(toy, 6, first_index=6), run(toy, 6)]
    with pytest.warns(nh.AccuracyWarning, match=r"4 of 12 .*index=2,"):
        merge(parts)
