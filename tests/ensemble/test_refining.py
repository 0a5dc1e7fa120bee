"""`target_error` with nh.HEOM, against closed forms."""

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.accuracy import refinement

TIMES = np.linspace(0, 3, 13)
QUBIT = nh.Spin("qubit")
G, W = 1.0, 0.5 + 1j


def coherence(times):
    """Pure dephasing by L = S_z, at zero temperature."""
    return np.exp(-(G * (times / W + np.expm1(-W * times) / W**2)).real)


def dephased(H=QUBIT.z * 0, **options):
    model = nh.Model(H, [nh.Bath(QUBIT.z, G=[G], W=[W])])
    options = {"e_ops": {"x": 2 * QUBIT.x}, "method": nh.HEOM(), "progress": False} | options
    return nh.solve(model, {QUBIT: [1, 1]}, TIMES, **options)


@pytest.mark.parametrize("target", [1e-2, 1e-4, 1e-7])
def test_the_bias_is_below_the_target_and_covers_the_true_error(target):
    result = dephased(target_error=target)
    error = abs(result.expect["x"] - coherence(TIMES))
    assert error.max() <= result.bias["x"].max() <= target
    assert result.ntraj == 1 and not result.stderr["x"].any()
    low, high = result.interval("x")
    assert np.allclose(high - low, 2 * result.bias["x"])


def test_an_easy_model_takes_two_runs():
    assert repr(dephased(target_error=0.01)).count("a run at") == 2


def test_a_checkpoint_goes_on_to_a_tighter_target_and_loads_whole(tmp_path):
    path = tmp_path / "run.nc"
    loose = dephased(target_error=1e-2, checkpoint=path)
    assert repr(nh.load(path)) == repr(loose)
    tight = dephased(target_error=1e-4, checkpoint=path)
    assert abs(tight.expect["x"] - coherence(TIMES)).max() <= tight.bias["x"].max() <= 1e-4
    assert f"a run at tol={loose.settings['tol']:g}" in repr(tight)


def test_runs_that_share_their_steps_do_not_claim_to_agree():
    model = nh.Model(1e-3 * QUBIT.x, c_ops=[0.03 * QUBIT.minus])
    options = {"e_ops": {"z": QUBIT.z}, "method": nh.HEOM(), "progress": False}
    result = nh.solve(model, {QUBIT: QUBIT.up}, TIMES, target_error=0.01, **options)
    assert 0.1 * result.settings["tol"] < result.bias["z"].min() <= 0.01


def test_each_shared_size_is_noticed():
    names = "steps", "tiers", "summed_bonds", "adapted_levels", "fitted_oscillators"
    coarse = dict.fromkeys(names, np.array([1.0, 40]))
    fine = dict.fromkeys(names, np.array([1.0, 60]))
    assert not refinement.shared_sizes(coarse, fine)
    for name in names:
        assert refinement.shared_sizes(coarse, fine | {name: np.array([1.0, 41])}) == [name]


def test_check_convergence_measures_the_error_of_one_run():
    model = nh.Model(QUBIT.z * 0, [nh.Bath(QUBIT.z, G=[G], W=[W])])
    options = {"e_ops": {"x": 2 * QUBIT.x}, "method": nh.HEOM(nh.Dense(dt=0.25)), "tol": 0.1}
    report = nh.check_convergence(model, {QUBIT: [1, 1]}, TIMES, progress=False, **options)
    error = report.coarse.expect["x"] - coherence(TIMES)
    assert abs(report.bias["x"] - error).max() < 0.7 * abs(error).max()
    assert not report.bias_stderr["x"].any() and "without sampling" in repr(report)


def test_with_disorder_the_error_of_sampling_counts_too():
    detuning = nh.Disorder(lambda rng: rng.normal(0, 0.3))
    result = dephased(detuning * QUBIT.z, target_error=0.02, seed=1, workers=1)
    exact = coherence(TIMES) * np.exp(-((0.3 * TIMES) ** 2) / 2)
    assert result.ntraj >= 32 and result.stderr["x"].max() > 0
    assert (result.stderr["x"] + result.bias["x"]).max() <= 0.02
    assert abs(result.expect["x"] - exact).max() < 0.02


def test_the_bias_covers_the_error_of_fitting_a_strong_bath_again():
    J = nh.densities.power_law(alpha=1, s=1, cutoff=10.0)
    model = nh.Model(QUBIT.x, [nh.Bath.from_spectral_density(QUBIT.z, J, t_max=10)])
    request = model, {QUBIT: QUBIT.up}, np.linspace(0, 10, 21)
    options = {"e_ops": [2 * QUBIT.z], "method": nh.HEOM(), "progress": False}
    result = nh.solve(*request, target_error=0.01, **options)
    with_own_fit = nh.solve(*request, tol=1e-3, **options)
    assert abs(result.expect[0] - with_own_fit.expect[0]).max() <= result.bias[0].max() <= 0.01


def test_a_function_that_is_never_defined_does_not_meet_its_target():
    e_ops = {"x": nh.Derived(lambda x: np.sqrt(x - 2), QUBIT.x)}
    with pytest.warns(nh.AccuracyWarning, match="'x' is NaN at every time"):
        dephased(e_ops=e_ops, target_error=0.01)


@pytest.mark.parametrize("options", [{}, {"target_error": 0.01}])
def test_a_time_average_that_drifts_is_reported(options):
    with pytest.warns(nh.AccuracyWarning, match="still drifts"):
        dephased(e_ops=[nh.TimeAverage(QUBIT.x)], **options)
    dephased(e_ops=[nh.TimeAverage(QUBIT.z)], **options)  # which is conserved


def test_resumed_runs_measure_the_bias_of_a_function_that_no_file_holds(tmp_path):
    e_ops = {
        "formula": nh.Derived(lambda y: 10 * y, QUBIT.y),
        "opaque": nh.Derived(lambda y: 10 * float(y), QUBIT.y),
    }
    arguments = nh.Model(QUBIT.x, [nh.Bath(QUBIT.z, [0.2], [1])]), {QUBIT: QUBIT.up}, [0, 3.14]
    options = {"method": nh.HEOM(), "target_error": 1e-3, "checkpoint": tmp_path / "run.nc"}
    whole, resumed = (nh.solve(*arguments, e_ops=e_ops, **options) for _ in range(2))
    np.testing.assert_allclose(resumed.bias["opaque"], whole.bias["formula"], rtol=1e-9)
