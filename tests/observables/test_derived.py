"""Functions of means."""

import math
import pickle

import numpy as np
import pytest
from solver_checks import solve

import nuhops_tn as nh
from nuhops_tn.observables.derived import DerivedValues
from nuhops_tn.observables.formulas import Formula, Opaque, formula_of
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.results.statistics.tally import Tally

TIMES = np.linspace(0, 2, 3)
s = nh.Spin("s")
MODEL = nh.Model(s.x + s.z, c_ops=[s.minus])


def result_of(function, samples):
    """From samples [trajectory, mean, entry], whose entries are independent experiments."""
    _, count, entries = samples.shape
    function = formula_of(function, list(np.arange(1.0, count + 1)[:, None]))
    labels = (0,) * count
    quantity = DerivedValues("f", ("time",), (entries,), True, {}, labels, function=function)
    layout = Layout(np.arange(entries), [quantity], {}, Fingerprint({}, ({},)))
    tally = Tally.empty(layout, 0, 0)
    for sample in samples:
        tally = tally.plus(layout.pack(Record([sample], {}, {}), 0, 0))
    return nh.Result(tally)


def coverage(result, exact):
    low, high = result.interval("f", 0.95)
    return np.mean((low < exact) & (exact < high))


def test_the_interval_of_a_ratio_of_correlated_means_covers():
    common, own = np.random.default_rng(1).normal(size=(2, 100, 1000))
    samples = np.stack([3 + common + 0.1 * own, 2 + 0.6 * common], axis=1)
    result = result_of(lambda x, y: x / y, samples)
    assert 0.93 < coverage(result, 1.5) < 0.975
    assert result.expect["f"].std() == pytest.approx(result.stderr["f"].mean(), rel=0.1)


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt])
@pytest.mark.parametrize("size", [1.0, 5e8])
def test_a_small_spread_about_a_huge_mean(root, size):
    x = size + np.sqrt(size) * np.random.default_rng(2).normal(size=(100, 300))
    samples = np.stack([x, x * x + size], axis=1)
    result = result_of(lambda x, square: root((square - x**2) / size), samples)
    deviations = (x - x.mean(0)) ** 2 / size
    exact = deviations.std(0, ddof=1) / 10 / (2 * result.expect["f"])
    assert result.stderr["f"] == pytest.approx(exact, rel=1e-3)
    assert 0.91 < coverage(result, np.sqrt(2)) < 0.99


def test_it_agrees_with_g2_and_a_complex_cumulant():
    cavity = nh.Cavity(s.minus, g=0.8, omega=0.3, kappa=0.6)
    a = cavity.a
    e_ops = {
        "g2": nh.G2(cavity),
        "cumulant": nh.Cumulant(a, s.z),
        "own g2": nh.Derived(lambda n, pairs: pairs / n**2, cavity.n, a.dag() ** 2 * a**2),
        "own cumulant": nh.Derived(lambda both, a, z: both - a * z, a * s.z, a, s.z),
    }
    result = solve(nh.Model(s.x, [cavity]), {s: s.up}, TIMES, e_ops=e_ops, ntraj=8)
    for name in "g2", "cumulant":
        for found in result.expect, result.stderr:
            assert np.allclose(found[f"own {name}"], found[name], rtol=1e-4, equal_nan=True)


def test_a_ratio_in_faint_light():
    cavity = nh.Cavity(s.minus, g=0.8, omega=0.3, kappa=0.6)
    own = nh.Derived(lambda n, pairs: pairs / n**2, cavity.n, cavity.a.dag() ** 2 * cavity.a**2)
    model = nh.Model(2e-2 * s.x, [cavity])
    found, exact = (
        nh.trajectory(model, {s: s.down}, 3 * TIMES, e_ops=[x], seed=1, tol=tol).expect[0][1:]
        for x, tol in ((own, 1e-3), (nh.G2(cavity), 1e-5))
    )
    assert found == pytest.approx(exact, rel=5e-3)


def test_the_squeezing_of_a_million_spins():
    """One-axis twisting, after Kitagawa and Ueda."""
    spin, chi = nh.Spin("spin", 5e5), 1e-6

    def squeezing(yy, zz, both, x):
        return (yy + zz - np.hypot(yy - zz, both)) * spin.j / x**2

    y, z = spin.y, spin.z
    e_ops = [nh.Derived(squeezing, y * y, z * z, y * z + z * y, spin.x)]
    run = nh.trajectory(
        nh.Model(chi * z * z), {spin: spin.coherent(np.pi / 2, 0)}, TIMES, e_ops=e_ops
    )
    shear = 2 * spin.j * chi * TIMES
    assert run.expect[0] == pytest.approx((np.hypot(1, shear / 2) - shear / 2) ** 2, rel=3e-3)


def test_only_plain_arithmetic_becomes_a_formula():
    def in_place(x, y):
        x += 2j
        return abs(x.conj() * np.exp(-y)).real ** 2

    trials = [np.array([0.3 + 1j, 2]), np.array([0.5, -1.0])]
    assert isinstance(formula_of(in_place, trials), Formula)
    for function in min, lambda x, y: np.max([abs(x), y]), lambda x, y: y if y > 0 else 0:
        assert isinstance(formula_of(function, trials), Opaque)


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_files_merge_and_resume(exp, tmp_path):
    first, second = tmp_path / "first.nc", tmp_path / "second.nc"

    def run(factor=2.0, **options):
        e_ops = {"f": nh.Derived(lambda z, plus: exp(factor * z) * plus, s.z, s.plus)}
        return solve(MODEL, {s: s.up}, TIMES, e_ops=e_ops, **options)

    whole = run(ntraj=8)
    run(ntraj=2, checkpoint=first)
    with pytest.raises(ValueError, match="e_ops"):
        run(2.1, ntraj=4, checkpoint=first)
    live = run(ntraj=4, checkpoint=first)
    assert np.allclose(nh.load(first).interval("f"), live.interval("f"))
    run(ntraj=4, first_index=4).save(second)
    assert np.allclose(nh.merge(second, live).interval("f"), whole.interval("f"))
    if exp is np.exp:
        assert np.allclose(nh.merge(first, second).interval("f"), whole.interval("f"))
        assert pickle.loads(pickle.dumps(whole)).ntraj == 8
    else:
        with pytest.raises(ValueError, match="do not hold the function of 'f'"):
            nh.merge(first, second)


def test_mistakes_are_named():
    for arguments, match in [
        ((s.z, s.x), "takes a function"),
        ((np.sqrt, nh.G2(s.minus)), "each argument of Derived"),
        ((lambda x: x, s.z, s.x), "must take 2 means"),
        ((lambda x: [x, x], s.z), "one number"),
    ]:
        with pytest.raises(TypeError, match=match):
            solve(MODEL, {s: s.up}, TIMES, e_ops=[nh.Derived(*arguments)])
