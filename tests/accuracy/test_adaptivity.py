"""Dimensions grow and shrink, and a cap warns exactly when it costs accuracy."""

from functools import cache

import numba
import numpy as np
import pytest
from reference import Coupling, hops, kron, spin_chain, spin_coherent, wave
from scipy.integrate import solve_ivp
from solver_checks import Need, assert_within_tol, chain_methods, each_method_for, spins

import nuhops_tn as nh


def assert_grows_and_shrinks(dims):
    assert dims.max() >= 1.5 * max(dims[0], dims[-1])


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
def test_a_bosons_levels_follow_a_pulse_up_and_down(method):
    mode, times = nh.Boson("mode"), np.linspace(0, 2 * np.pi, 9)
    model = nh.Model(1j * (mode.a.dag() - mode.a) * (lambda t: 2 * np.sin(t)))
    result = nh.trajectory(model, {mode: mode.fock(0)}, times, e_ops=[mode.a], method=method())
    assert_within_tol(result, {0: 2 - 2 * np.cos(times)})
    assert_grows_and_shrinks(result.diagnostics["site_dim"])


@each_method_for(Need.NON_GAUSSIAN | Need.ANY_COUPLING)
def test_oscillators_and_bonds_shrink_once_the_emitters_have_decayed(method):
    sites = spins(3, 1)
    cavity = nh.Cavity(sum((1 + i) * s.minus for i, s in enumerate(sites)), g=0.5, omega=0, kappa=1)
    baths = [cavity, *(nh.Bath(s.minus, [2.0], [3.0]) for s in sites)]
    result = nh.trajectory(
        nh.Model(0, baths),
        {s: s.up for s in sites},
        [0, 0.5, 1, 2, 10],
        e_ops=[sum(s.z for s in sites)],
        seed=1,
        method=method(),
        tol=1e-2,
    )
    assert result.expect[0][-1] == pytest.approx(-3, abs=0.01)
    assert_grows_and_shrinks(result.diagnostics["oscillator_dim"])
    if method is not nh.Dense:
        assert_grows_and_shrinks(result.diagnostics["bond_dim"])


TIMES = np.linspace(0, 3, 4)


def chain_terms(s):
    return sum(2 * s[i].x @ s[i + 1].x + s[i].y @ s[i + 1].y + s[i].z for i in range(4))


@cache
def chain_request():
    sites, S = spins(5), spin_chain(*[0.5] * 5)
    bath = nh.Bath(2 * sites[2].x, [1.0], [0.5 + 1j])
    coupling = Coupling(2 * S[2].x, [1.0], [0.5 + 1j], wave(1))
    path = hops(chain_terms(S), [coupling], kron(*[[1, 0]] * 5), TIMES, 25)
    arguments = nh.Model(chain_terms(sites), [bath]), {s: s.up for s in sites}, TIMES
    options = {"e_ops": {"z": [s.z for s in sites]}, "noise": {bath: wave(1)}}
    return arguments, options, {"z": np.array([path.mean(s.z) for s in S])}


def check_cap(method, harmless):
    """A cap within tol is silent, and one beyond it names itself."""
    arguments, options, exact = chain_request()
    if harmless:
        assert_within_tol(nh.trajectory(*arguments, **options, method=method), exact)
        return
    (name,) = method.overrides.keys() - {"backend"}
    with pytest.warns(nh.AccuracyWarning, match=name):
        result = nh.trajectory(*arguments, **options, method=method)
    assert abs(result.expect["z"] - exact["z"]).max() > 5e-4
    assert result.losses


@each_method_for(Need.NON_GAUSSIAN | Need.ANY_COUPLING | Need.CAPS)
@pytest.mark.parametrize(
    ("name", "value", "harmless"),
    [
        ("max_dim", 3, False),
        ("max_dim", 16, True),
        ("fock_states", 3, False),
        ("fock_states", 16, True),
        ("dt", 0.5, False),
        ("dt", 0.02, True),
    ],
)
def test_caps_warn_exactly_when_they_cost_accuracy(method, name, value, harmless):
    check_cap(method(**{name: value}), harmless)


@chain_methods
@pytest.mark.parametrize(("bond", "harmless"), [(1, False), (3, False), (8, True)])
def test_max_bond_warns_exactly_when_it_costs_accuracy(method, bond, harmless):
    check_cap(method(max_bond=bond), harmless)


@each_method_for(Need.LARGE_SITES | Need.CAPS)
def test_max_dim_on_a_large_site_warns(method):
    mode = nh.Boson("mode")
    model = nh.Model(mode.a + mode.a.dag())
    with pytest.warns(nh.AccuracyWarning, match="'mode' needs more than 10 levels"):
        result = nh.trajectory(model, {mode: mode.fock(0)}, TIMES, method=method(max_dim=10))
    assert result.diagnostics["site_dim"].max() <= 10


def turning_noise(t):
    return 0.5 - np.sin(np.pi * np.clip(t - 2, 0, 4) / 8) ** 2 + 0j


LONG = np.linspace(0, 20, 11)


@cache
def exact_dephasing():
    """For L = H = z each level only gains a weight, so no hierarchy is needed."""
    m, G, W = np.arange(12.5, -13, -1), 0.25, 1 + 1j

    def mean(logs):
        weights = np.exp(logs.real - logs.real.max(axis=0))
        return m @ weights / weights.sum(axis=0)

    def slope(t, y):
        now, response = mean(y[1:]), G / W * -np.expm1(-W * t)
        gain = (turning_noise(t) + y[0] - response * (m - now)).real * m
        return [G * now - W * y[0], *(2 * gain)]

    start = [0j, *np.log(abs(spin_coherent(12.5, np.pi / 4)) ** 2)]
    return mean(solve_ivp(slope, (0, 20), start, t_eval=LONG, rtol=1e-9, atol=1e-9).y[1:])


def dephasing(method):
    s = nh.Spin("s", 12.5)
    bath = nh.Bath(s.z, [0.25], [1 + 1j])
    model, state, noise = nh.Model(s.z, [bath]), {s: s.coherent(np.pi / 4)}, {bath: turning_noise}
    return nh.trajectory(model, state, LONG, e_ops=[s.z], noise=noise, method=method)


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
def test_adaptive_levels_keep_a_dephasing_spin_from_jumping(method):
    assert_within_tol(dephasing(method()), {0: exact_dephasing()})


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
def test_fixed_levels_make_it_jump_and_say_so(method):
    with pytest.warns(nh.AccuracyWarning, match="fock_states"):
        result = dephasing(method(fock_states=15))
    assert abs(result.expect[0] - exact_dephasing()).max() > 10


def aggregate(count):
    hopping = np.eye(count, k=1) + np.eye(count, k=-1)
    model = nh.models.holstein(hopping, bath=lambda L: nh.Bath(L, [1.0], [1.0]))
    return model, {model.sites[0]: np.eye(count)[0]}


def spin_row(count, bath=None):
    model = nh.models.xxz_chain(count, bath=bath)
    return model, {s: s.down if i % 2 else s.up for i, s in enumerate(model.sites)}


@pytest.mark.parametrize(
    ("request_", "method"),
    [
        (aggregate(30), "Dense"),
        (spin_row(8), "Dense"),
        (spin_row(30), "TEBD"),
        (spin_row(12, lambda L: nh.Bath(L, [0.5], [1.0])), "TEBD"),  # on dressed sites
        (spin_row(12, lambda L: nh.Cavity(L, g=0.7, omega=0, kappa=1)), "TDVP"),
    ],
)
def test_the_default_method_suits_the_model(request_, method):
    model, state = request_
    assert nh.trajectory(model, state, [0, 0.5], e_ops=[model.H], seed=1).method == method


@pytest.mark.parametrize("shift", ["mean-field", "optimal"])
def test_the_dense_stepper_always_gets_the_types_it_was_compiled_for(monkeypatch, shift):
    """It does not look at them, so a strided array would be misread in silence."""
    seen = set()

    def recording(function, _):
        return lambda *given: seen.add(tuple(map(numba.typeof, given))) or function(*given)

    monkeypatch.setattr("nuhops_tn.propagators.stepper.specialised", recording)
    s, mode = nh.Spin("s", 12), nh.Boson("mode")
    cavities = [nh.Cavity(L, g=0.2, omega=1, kappa=1, n_thermal=0.3) for L in (s.x, mode.a)]
    model, state = nh.Model(s.z + mode.n, cavities), {s: s.coherent(1.0), mode: mode.fock(1)}
    options = {"t": 0.5, "ntraj": 2, "seed": 1, "workers": 1, "progress": False, "shift": shift}
    nh.correlation(model, state, [0, 0.5], s.x, cavities[0].a, method=nh.Dense(), **options)
    assert len(seen) == 1


@pytest.mark.parametrize("clumps, is_tightened", [(1, False), (2, True)])
def test_several_large_spins_under_a_prescribed_noise_get_a_margin(clumps, is_tightened):
    spins = [nh.Spin(f"s{i}", 10) for i in range(clumps)]
    cavity = nh.Cavity(sum(s.x for s in spins) / 5, g=1, omega=3, kappa=1.5)
    arguments = nh.Model(sum(s.z for s in spins), [cavity]), {s: s.down for s in spins}, [0, 2]
    loose, tight = (
        nh.trajectory(*arguments, noise={cavity: np.cos}, method=nh.Dense(), tol=tol)
        for tol in (0.1, 1e-3)
    )
    steps = loose.diagnostics["steps"][-1] / tight.diagnostics["steps"][-1]
    assert (steps > 0.8) == is_tightened
