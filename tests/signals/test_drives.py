"""Tables of functions of time, against the functions themselves."""

import math
import pickle

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.ensemble.workers.shipping import pickled
from nuhops_tn.signals.drives import evaluate, sample, tabulate
from nuhops_tn.support.errors import AccuracyWarning


def table_of(function, start=0.0, stop=100.0, **options):
    return tabulate([function], start, stop, ["the drive"], **options)


def error_of(table, function, index=0):
    """The largest error relative to the largest value, at random times and in every panel."""
    rng = np.random.default_rng(0)
    edges = table.edges
    in_panels = edges[:-1] + np.diff(edges) * rng.uniform(0.01, 0.99, (5, len(edges) - 1))
    times = np.append(rng.uniform(edges[0], edges[-1], 2000), in_panels)
    wanted = np.array([function(t) for t in times.tolist()])
    return abs(sample(table, times)[index] - wanted).max() / abs(wanted).max()


def has_edges_at(table, times):
    return all(abs(table.edges - t).min() < 1e-6 for t in times)


def integral(table):
    return np.diff(table.edges) @ table.coefficients[:, 0, 0]


def shift_in_place(t):
    t -= 3
    return t * t


@pytest.mark.parametrize(
    ("function", "most_panels"),
    [
        (lambda t: 2, 1),
        (lambda t: np.array(1j * t), 1),
        (shift_in_place, 1),
        (math.cos, 16),
        (lambda t: 1e-30 * np.exp(3j * t), 64),
        (lambda t: np.sin(t) / t, 16),
        (lambda t: np.sin(t - 50) / (t - 50), 16),
        (lambda t: 1 + 1e-6 * np.sin(30 * t), 400),
        (lambda t: np.cos(t) * np.max(t), 16),
        (CubicSpline(np.linspace(0, 100, 21), np.cos(np.arange(21))), 100),
    ],
)
def test_smooth_functions(function, most_panels):
    table = table_of(function, hints=[0, 50, 100])
    assert error_of(table, function) < 2e-9
    assert len(table.edges) - 1 <= most_panels
    assert (table.edges[0], table.edges[-1]) == (0, 100)


@pytest.mark.parametrize("unit", [1, 1e-15, 3e9])
@pytest.mark.parametrize(
    ("function", "corners"),
    [
        (lambda t: 1.0 if 20 <= t < 37.3 else 0, [20, 37.3]),
        (np.vectorize(lambda t: 0.5 if 20 < t < 20.05 else 0), [20, 20.05]),
        (lambda t: np.heaviside(t - 50, 1e6), [50]),
        (lambda t: (t > 0) * (t < 100) * 1.0, []),
        (lambda t: abs(t - 50), [50]),
        (lambda t: 1 + 1e-6 * (t > 70), [70]),
        (lambda t: np.interp(t, [0, 1, 37.3, 99.99], [0, 1j, -2, 1]), [1, 37.3, 99.99]),
        (lambda t: t % 30, [30, 60, 90]),
    ],
)
def test_a_jump_or_kink_gives_one_edge(function, corners, unit):
    scaled = function if unit == 1 else lambda t: function(t / unit)
    table = table_of(scaled, stop=100 * unit)
    assert table.edges / unit == pytest.approx([0, *corners, 100], abs=2e-10, rel=0)
    assert error_of(table, scaled) < 2e-9


def test_tables_on_one_grid_share_their_edges():
    grid = np.linspace(0, 100, 301)
    functions = [lambda t, f=f: np.interp(t, grid, f(grid / 3 + 0.1)) for f in (np.sin, np.cos)]
    table = tabulate(functions, 0, 100, ["I", "Q"])
    assert table.edges == pytest.approx(grid, abs=1e-8)
    assert all(error_of(table, f, index) < 2e-9 for index, f in enumerate(functions))


def test_corners_among_oscillations_leave_no_tiny_panels():
    functions = [lambda t: abs(np.sin(t / 5)), lambda t: np.exp(1j * t) * (t > 37.3)]
    table = tabulate(functions, 0, 100, ["f", "g"], hints=[37.3])
    assert has_edges_at(table, [37.3, *5 * np.pi * np.arange(1, 7)])
    assert 37.3 in table.edges
    assert np.diff(table.edges).min() > 1
    assert all(error_of(table, f, index) < 2e-9 for index, f in enumerate(functions))

    assert table.coefficients.flags.c_contiguous
    out, t = np.empty(2, complex), table.edges[-2] + 0.3
    evaluate(table.edges, table.coefficients, len(table.edges) - 2, t, out)
    assert out == pytest.approx([f(t) for f in functions], abs=2e-9)


@pytest.mark.parametrize(
    ("function", "area", "corners"),
    [(math.sqrt, 2000 / 3, []), (lambda t: np.sqrt(abs(t - 36)), 2 * (216 + 512) / 3, [36])],
)
def test_square_roots(function, area, corners):
    table = table_of(function)
    assert integral(table) == pytest.approx(area, rel=1e-10)
    assert has_edges_at(table, corners)
    assert len(table.edges) < 25 * (1 + 2 * len(corners))


@pytest.mark.parametrize("exp", [math.exp, np.exp])
@pytest.mark.parametrize("centre", [50, 37.3])
@pytest.mark.parametrize("width", [0.05, 0.005])
@pytest.mark.parametrize("background", [0, 1])
def test_narrow_gaussians_are_found(exp, centre, width, background):
    def pulse(t):
        return background + exp(-(((t - centre) / width) ** 2))

    table = table_of(pulse)
    assert integral(table) - 100 * background == pytest.approx(width * math.sqrt(math.pi), rel=1e-5)
    assert error_of(table, pulse) < 2e-9
    assert len(table.edges) < 16


def test_a_pulse_too_narrow_to_find_warns_unless_an_output_time_is_in_it():
    def pulse(t):
        return 1.0 * (abs(t - 37.3) < 1e-5)

    with pytest.warns(AccuracyWarning, match="the drive is zero.*output time"):
        table_of(pulse)
    assert integral(table_of(pulse, hints=[37.3])) == pytest.approx(2e-5, rel=1e-5)
    assert not table_of(lambda t: 0 * t, smooth=True).coefficients.any()


@pytest.mark.parametrize(
    ("function", "accuracy"),
    [
        (lambda t: np.float32(np.sin(t)), 2e-6),
        (lambda t: 0.3 * np.float64(np.float32(1 + np.exp(-t))), 5e-6),
        (lambda t: np.sin(np.float32(t)), 2e-4),
        (lambda t: round(math.cos(t), 6), 2e-5),
        (lambda t: (1e8 + np.sin(t)) - 1e8, 1e-6),
    ],
)
def test_round_off_is_not_chased(function, accuracy):
    table = table_of(function)
    assert error_of(table, function) < accuracy
    assert len(table.edges) < 50


def test_a_late_start():
    def function(t):
        return np.sin(t - 1e7) * (t > 1e7 + 4)

    table = table_of(function, 1e7, 1e7 + 10)
    assert has_edges_at(table, [1e7 + 4])
    assert error_of(table, function) < 1e-7
    assert len(table.edges) < 6


def test_a_function_promised_to_be_smooth_is_called_sparingly():
    sizes = []

    def function(t):
        sizes.append(np.size(t))
        return np.exp(-1j * np.multiply.outer(t, [1, -2.3])) @ [1, 0.5]

    table = table_of(function, stop=10, smooth=[True])
    assert sum(sizes) < 500
    assert error_of(table, function) < 2e-9


def test_no_functions_and_no_time():
    empty = tabulate([], 0, 5, [])
    assert empty.edges.tolist() == [0, 5]
    assert sample(empty, [1, 2]).shape == (0, 2)
    assert sample(table_of(math.cos, 2, 2), [2]) == pytest.approx(math.cos(2))


@pytest.mark.parametrize(
    ("function", "kind", "message"),
    [
        (lambda t, args: t, TypeError, "time alone"),
        (lambda t: None, TypeError, "one number"),
        (lambda t: "1", TypeError, "one number"),
        (lambda t: np.array([t, t]), TypeError, "one number"),
        (lambda t: np.sqrt(50 - t), ValueError, "finite"),
        (lambda t: math.sqrt(50 - t), ValueError, "raised ValueError at t=50"),
        (lambda t, rng=np.random.default_rng(0): rng.normal(), ValueError, "t alone"),  # noqa: B008
        (lambda t: np.sin(1e6 * t), ValueError, "too fast"),
    ],
)
def test_bad_functions_are_named(function, kind, message):
    with pytest.raises(kind, match=f"the drive.*{message}"):
        table_of(function)


def test_an_observables_function_of_time_survives_the_way_to_a_worker():
    s = nh.Spin("s")
    simulation = planned(nh.Model(s.z), {s: s.up}, [0, 1], [s.z * (lambda t: 2 + t)])
    for shipped in (simulation, pickle.loads(pickled(simulation))):
        assert np.allclose(shipped.run(0, 0).samples[0], [1, 1.5])
