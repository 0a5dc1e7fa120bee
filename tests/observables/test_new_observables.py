"""The observables that the manual adds get all that the package's own have."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import nuhops_tn as nh
from nuhops_tn.observables.quantity import Quantity, class_of

TIMES = np.linspace(0, 1, 3)
b = nh.Site("b", 3)
n = b.op(np.diag([0.0, 1, 2]))
MODEL = nh.Model(n, c_ops=[b.op(np.diag(np.sqrt([1, 2]), 1))])
STATE = {b: np.eye(3)[2]}


@cache
def manual():
    text = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    section = text.split("## Adding an observable")[1].split("\n## ")[0]
    variables = {"np": np, "__name__": __name__}
    for block in re.findall(r"```python\n(.*?)(?:e_ops = .*?)?```", section, re.DOTALL):
        exec(block, variables)
    return variables


def solve(seed=1, fano_of=n, **options):
    e_ops = {
        "p": manual()["Populations"](b),
        "F": manual()["Fano"](fano_of),
        "projectors": [b.op(np.diag(row)) for row in np.eye(3)],
        "derived": nh.Derived(lambda x, y: y / x - x, n, n * n),
    }
    return nh.solve(
        MODEL, STATE, TIMES, e_ops=e_ops, seed=seed, workers=1, progress=False, **options
    )


def assert_like_the_packages_own(result):
    for part in (result.expect, result.stderr):
        np.testing.assert_allclose(part["p"], part["projectors"], atol=1e-10)
        np.testing.assert_allclose(part["F"], part["derived"], rtol=1e-4, atol=1e-10)


def test_they_follow_the_binomial_decay_of_two_quanta():
    result, left = solve(ntraj=200), np.exp(-TIMES)
    assert_like_the_packages_own(result)
    for name, found, right in (("F", ..., 1 - left), ("p", 2, left**2)):
        errors = result.stderr[name][found]
        assert errors.max() < 0.05
        assert (abs(result.expect[name][found] - right) <= 4 * errors + 1e-9).all()


def test_they_are_saved_merged_and_plotted(tmp_path):
    solve(ntraj=4).save(tmp_path / "a.nc")
    merged = nh.merge(tmp_path / "a.nc", solve(2, ntraj=4))
    assert_like_the_packages_own(merged)
    ax = Figure().add_subplot()
    merged.plot("F", ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), merged.expect["F"])
    with pytest.raises(ValueError, match="differ in e_ops"):
        nh.merge(tmp_path / "a.nc", solve(2, 2 * n, ntraj=4))


def test_one_object_serves_several_names_and_is_left_unchanged():
    average = nh.TimeAverage(n)
    before = dict(vars(average))
    run = nh.trajectory(MODEL, STATE, TIMES, e_ops={"a": average, "b": average}, seed=1)
    np.testing.assert_array_equal(run.expect["a"], run.expect["b"])
    assert vars(average).keys() == before.keys() and average.since is None


def test_a_kind_belongs_to_one_class():
    with pytest.raises(TypeError, match="belongs to G2Values"):
        type("Other", (Quantity,), {"kind": "g2"})
    with pytest.raises(ValueError, match="upgrade"):
        class_of("of a later release", "x")
