"""Pictures show the numbers, and say what they are."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from toy_simulation import EVERY_KIND, Toy, value

from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.results.plots import plot_spin_path

matplotlib.use("Agg")
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def run(quantities, ntraj=5):
    return run_ensemble(Toy(quantities), ntraj=ntraj, seed=1, workers=1, progress=False)


def test_every_kind_gets_labelled_panels():
    figure = run(EVERY_KIND).plot()
    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert len(panels) == 12 and all(ax.get_xlabel() and ax.get_ylabel() for ax in panels)


def test_band_is_one_standard_error():
    result = run([value(0), value(1)])
    (ax,) = result.plot(0).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.expect[0])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((result.expect[0] + result.stderr[0]).max())


def test_own_axes_and_crowds_get_one_panel():
    ax = pyplot.subplots()[1]
    assert run(EVERY_KIND, ntraj=1).plot(["x", "a"], ax=ax) is ax.figure
    assert [line.get_label() for line in ax.lines] == ["x", "Re a", "Im a"]
    assert len(run([value(k) for k in range(40)]).plot().axes) == 1
    with pytest.raises(ValueError, match="no 'y'"):
        run(EVERY_KIND).plot("y")


AWKWARD = [r"$\ket{0}$", "cost $ 50% and $", "_hidden", "$$", "$a$\n$x^$", r"$_$ \$", "5 $"]


@pytest.mark.parametrize("name", AWKWARD)
def test_any_name_is_drawn(name):
    result = run([value(name), value("y"), value("z")])
    ax = result.plot([name, "y"], ax=pyplot.subplots()[1]).axes[0]
    shown = [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()]
    assert shown == [name, "y"]
    for figure in (ax.figure, result.plot(name), plot_spin_path(result, [name, "y", "z"])):
        figure.canvas.draw()


def test_awkward_names_of_every_kind_and_formulas_that_stay_formulas():
    kinds = [replace(q, name=rf"$\ket{{{k}}}$") for k, q in enumerate(EVERY_KIND)]
    figure = run([value(r"$\langle S_z \rangle$"), *kinds]).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].get_ylabel() == r"$\langle S_z \rangle$"


def test_spin_path():
    result = run([*map(value, "xyz"), value("minus", real=False)])
    figure = plot_spin_path(result, ["x", "y", "z"], j=2)
    figure.canvas.draw()
    assert "radius 2" in figure.axes[0].get_title()
    with pytest.raises(ValueError, match="Hermitian"):
        plot_spin_path(result, ["x", "y", "minus"])
