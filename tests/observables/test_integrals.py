"""Heat and time averages."""

import numpy as np
import pytest
import qutip
from scipy.integrate import simpson
from scipy.linalg import expm
from solver_checks import (
    Need,
    assert_within_error_bars,
    assert_within_tol,
    each_method,
    each_method_for,
    solve,
    spin_for,
)

import nuhops_tn as nh
from nuhops_tn.accuracy import panels

TIMES = np.array([0, 1, 2.5, 6])
s = nh.Spin("s")


def path(*arguments, **options):
    return nh.trajectory(*arguments, seed=1, progress=False, **options)


def drude(omega):
    return 0.2 * omega / (omega**2 + 1)


def ohmic(omega):
    return 0.1 * omega * np.exp(-omega / 2)


@each_method
def test_the_average_of_a_precession_needs_no_output_times(method):
    s = spin_for(method)
    z, plus = s.z / (2 * s.j), s.plus / (2 * s.j)
    e_ops = {"z": nh.TimeAverage(z, since=0.5), "both": nh.TimeAverage([z, plus], since=1)}
    run = path(nh.Model(3 * s.x), {s: s.up}, TIMES, e_ops=e_ops, method=method())
    t, both = TIMES[1:], run.expect["both"]
    assert np.isnan(run.expect["z"][0]) and np.isnan(both[:, 0]).all()
    exact = (np.sin(3 * t) - np.sin(1.5)) / (6 * (t - 0.5))
    assert run.expect["z"][1:] == pytest.approx(exact, abs=5e-4)
    assert both[:, 1] == pytest.approx([np.cos(3) / 2, -0.5j * np.sin(3)], abs=5e-4)
    assert both[1, -1] == pytest.approx(1j * (np.cos(18) - np.cos(3)) / 30, abs=5e-4)


def test_a_late_pulse_and_a_gated_observable_are_resolved():
    def gate(t):
        return 1.0 * (50 < t < 51)

    e_ops = [nh.TimeAverage(s.y), nh.TimeAverage(s.z * gate)]
    run = path(nh.Model(6 * np.pi * s.x * gate + 0.5 * s.x * gate), {s: s.up}, [0, 51], e_ops=e_ops)
    rate = 6 * np.pi + 0.5
    assert 51 * run.expect[0][-1] == pytest.approx((np.cos(0.5) - 1) / (2 * rate), abs=1e-3)
    assert 51 * run.expect[1][-1] == pytest.approx(np.sin(0.5) / (2 * rate), abs=1e-3)


def test_a_phase_that_is_not_resolved_is_reported_and_leaves_no_bias(monkeypatch):
    for name in "_FIRST_PANELS", "_MOST_PANELS":
        monkeypatch.setattr(panels, name, 40)
    model, state = nh.Model(2000 * np.pi * s.z), {s: s.coherent(np.pi / 2, 0)}
    with pytest.warns(nh.AccuracyWarning, match="too fast"):
        result = solve(model, state, [0, 1], e_ops=[nh.TimeAverage(s.x)], ntraj=40)
    assert abs(result.expect[0][-1]) < 3 * result.stderr[0][-1] < 0.1


def test_error_bars_of_a_steady_average_cover_and_a_drift_is_reported():
    model, steady = nh.Model(2 * s.x, c_ops=[s.minus]), -1 / 18
    e_ops = {"z": nh.TimeAverage(s.z, since=8)}
    kept = solve(
        model, {s: s.down}, [0, 14], e_ops=e_ops, ntraj=200, tol=1e-2, keep_trajectories=True
    )
    assert abs(kept.expect["z"][-1] - steady) < 3 * kept.stderr["z"][-1]
    groups = kept.trajectories["z"][:, -1].reshape(20, 10)
    assert kept.stderr["z"][-1] == pytest.approx(groups.std(ddof=1) / np.sqrt(200))
    covered = abs(groups.mean(1) - steady) < 2.262 * groups.std(1, ddof=1) / np.sqrt(10)
    assert covered.mean() >= 0.85

    early = nh.TimeAverage(s.z)
    for entry in early, nh.Derived(lambda x, z: x + z, s.x, early):
        with pytest.warns(nh.AccuracyWarning, match="still drifts"):
            result = solve(model, {s: s.down}, [0, 2], e_ops=[entry], ntraj=12)
        assert "still drifts" in repr(result)


@pytest.mark.parametrize("temperature", [0, 2])
def test_heat_of_pure_dephasing_with_drudes_tail(temperature):
    """Of an eigenstate it is 2 ∫ J (1 − cos ωt) / ω dω, and the noise only adds a boundary term."""
    options = {"temperature": temperature, "t_max": 6, "omega_max": 3}
    bath = nh.Bath.from_spectral_density(2 * s.z, drude, **options)
    e_ops = {"heat": nh.Heat(bath)}
    up, down = (path(nh.Model(s.z, [bath]), {s: x}, TIMES, e_ops=e_ops) for x in (s.up, s.down))
    exact = 0.2 * np.pi * (1 - np.exp(-TIMES))
    assert (up.expect["heat"] + down.expect["heat"]) / 2 == pytest.approx(exact, abs=2e-3)


@each_method_for(Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS)
def test_the_first_law_with_a_drive_in_one_trajectory(method):
    """A coherent state of a linear model stays one, so without noise a path is the ensemble."""
    mode = nh.Boson("mode")
    x = mode.a + mode.a.dag()
    cavity = nh.Cavity(mode.a, g=0.6, omega=1.3, kappa=0.5)
    model = nh.Model(mode.n + 0.3 * x * np.sin, [cavity])
    coupling = 0.6 * (mode.a * cavity.a.dag() + mode.a.dag() * cavity.a)
    e_ops = {
        "energy": model.H + 1.3 * cavity.n + coupling,
        "power": nh.TimeAverage(0.3 * x * np.cos),
        "heat": nh.Heat(cavity),
    }
    found = path(model, {mode: mode.fock(0)}, TIMES, e_ops=e_ops, method=method()).expect
    assert found["heat"][-1] > 0.1
    assert found["energy"] + found["heat"] == pytest.approx(found["power"] * TIMES, abs=2e-3)


@pytest.mark.parametrize("index", range(3))
def test_heat_between_two_temperatures_follows_from_the_motion(index):
    """The coupling is not Hermitian, so all the warmth is in the noise.

    Each path is then a classical motion of coherent states, which fixes both of its heats.
    """
    mode, times = nh.Boson("mode"), np.linspace(0, 6, 301)
    warm, cold = (
        nh.Bath.from_spectral_density(mode.a, ohmic, temperature=T, t_max=6) for T in (1.5, 0.0)
    )
    problem = nh.Model(mode.n, [warm, cold]), {mode: mode.fock(0)}
    options = {"method": nh.Gaussian(), "index": index}
    a = path(*problem, times, e_ops=[mode.a], **options).expect[0]
    heats = path(*problem, [0, times[-2]], e_ops=[nh.Heat(warm), nh.Heat(cold)], **options).expect

    # The cold bath's mode of frequency ω is displaced by its coupling times ∫ a exp(iωt) dt.
    omega = np.linspace(0, 24, 481)
    pushes = simpson(a[:-1] * np.exp(1j * np.outer(omega, times[:-1])), x=times[:-1])
    into_cold = simpson(omega * ohmic(omega) * abs(pushes) ** 2, x=omega)
    # The field that the mode feels, and so the energy of the coupling, follows from its slope.
    before, now, after = a[-3:]
    energy = abs(now) ** 2 + 2 * (now.conj() * (1j * (after - before) / (2 * times[1]) - now)).real
    assert into_cold > 0.05
    assert heats[1][-1] == pytest.approx(into_cold, rel=1e-2)
    assert heats[0][-1] == pytest.approx(-energy - into_cold, abs=1e-2 * (abs(energy) + into_cold))


def test_heat_of_a_warm_cavity_against_the_master_equation():
    cavity = nh.Cavity(s.minus, g=0.8, omega=1.5, kappa=0.6, n_thermal=0.1)
    e_ops = {"heat": nh.Heat(cavity)}
    model, times = nh.Model(s.z + s.x, [cavity]), TIMES[:3]
    result = solve(model, {s: s.up}, times, e_ops=e_ops, ntraj=750, tol=1e-2)
    a, minus = qutip.qeye(2) & qutip.destroy(8), qutip.sigmam() & qutip.qeye(8)
    H = (0.5 + 0.8 * a.dag()) * minus
    H += H.dag() + minus.dag() * minus + 1.5 * a.dag() * a
    rho = qutip.fock_dm(2, 0) & qutip.thermal_dm(8, 0.1)
    (energy,) = qutip.mesolve(H, rho, times, [1.32**0.5 * a, 0.12**0.5 * a.dag()], e_ops=[H]).expect
    assert_within_error_bars(result, {"heat": energy[0] - energy})


@each_method_for(Need.NON_GAUSSIAN | Need.ANY_COUPLING | Need.OSCILLATORS)
@pytest.mark.parametrize("shift", ["mean-field", "none"])
def test_heat_counts_an_optical_energy_that_was_removed(method, shift):
    """Without noise the atom stays up, and the flow follows from two amplitudes."""
    bath = nh.Bath(s.minus, [0.25], [1.5 + 500.5j])
    options = {"method": method(), "shift": shift, "noise": {bath: lambda t: 0}}
    run = path(nh.Model(500 * s.z, [bath]), {s: s.up}, TIMES, e_ops=[nh.Heat(bath)], **options)
    # The flow is 2 Re (W √G field / atom), and that ratio is i d(ln atom)/dt.
    atom = [expm(t * np.array([[0, -0.5j], [-0.5j, -1.5 - 0.5j]]))[0, 0] for t in TIMES]
    assert_within_tol(run, {0: 2 * (1j * bath.W[0] * np.log(atom)).real})
    assert run.diagnostics["steps"][-1] < 1000


def test_heat_says_what_it_cannot_resolve():
    def slow_tail(omega):
        return 0.05 * omega / (1 + omega**2) ** 0.75

    rough = nh.Bath.from_spectral_density(s.z, slow_tail, t_max=2, tol=0.2, omega_max=0.5)
    with pytest.warns(nh.AccuracyWarning, match="cannot resolve"):
        path(nh.Model(s.x, [rough]), {s: s.up}, [0, 0.1], e_ops=[nh.Heat(rough)])
    bath = nh.Bath(s.z, [1], [1])
    bath.thermal_noise = bath.noise
    with pytest.raises(ValueError, match="diverges"):
        path(nh.Model(s.x, [bath]), {s: s.up}, TIMES, e_ops=[nh.Heat(bath)])


def test_files_targets_and_plots(tmp_path):
    cavity = nh.Cavity(s.minus, g=1.0, omega=1.0, kappa=1.0)
    model, file = nh.Model(s.z + 2 * s.x, [cavity]), tmp_path / "run.nc"

    def run(since=8, **options):
        current = nh.TimeAverage(nh.Heat(cavity), since=since)
        e_ops = {"current": current, "heat": nh.Heat(cavity)}
        e_ops["per photon"] = nh.Derived(np.divide, current, nh.TimeAverage(cavity.n, since))
        return solve(model, {s: s.down}, [0, 8, 12], e_ops=e_ops, **options)

    whole = run(ntraj=6)
    rate = np.diff(whole.expect["heat"])[-1] / 4
    assert whole.expect["current"][-1] == pytest.approx(rate, rel=1e-9)
    run(ntraj=2, checkpoint=file)
    with pytest.raises(ValueError, match="e_ops"):
        run(since=7.5, ntraj=3, checkpoint=file)
    run(ntraj=3, checkpoint=file)
    merged = nh.merge(file, run(ntraj=3, first_index=3))
    for name in whole.expect:
        assert np.allclose(merged.interval(name), whole.interval(name), equal_nan=True)
    assert len(merged.plot().axes) == 3

    aimed = run(target_error={"current": 0.1})
    assert aimed.stderr["current"][-1] + aimed.bias["current"][-1] < 0.1
    aimed.save(file)
    assert np.allclose(
        nh.load(file).interval("per photon"), aimed.interval("per photon"), equal_nan=True
    )


def test_mistakes_are_named():
    for make, error, match in [
        (lambda: nh.Heat(s.z), TypeError, "bath must be"),
        (lambda: nh.Heat(nh.Bath(s.z, [1], [1])), ValueError, "not in the model"),
        (lambda: nh.TimeAverage(s.z, since=6), ValueError, "since=6"),
        (lambda: nh.TimeAverage(s.z, since=-1), ValueError, "since=-1"),
        (lambda: nh.TimeAverage(nh.G2(s.minus)), TypeError, "Derived"),
        (lambda: nh.TimeAverage(nh.Entropy()), TypeError, "e_ops"),
    ]:
        with pytest.raises(error, match=match):
            path(nh.Model(s.x), {s: s.up}, TIMES, e_ops=[make()])
