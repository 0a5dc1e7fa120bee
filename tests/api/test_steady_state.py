"""`steady_state`, against QuTiP and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import nuhops_tn as nh
from nuhops_tn.accuracy import steady
from nuhops_tn.planning import choice
from nuhops_tn.planning.steady_request import SteadyRequest
from nuhops_tn.simulation import settling
from nuhops_tn.simulation.simulation import Simulation

A, B, MODE = nh.Spin("a"), nh.Spin("b"), nh.Boson("mode")
CHAIN = nh.HEOM(nh.TEBD())


def test_resonance_fluorescence():
    model = nh.Model(0.7 * A.x, c_ops=[A.minus])
    found = nh.steady_state(model, e_ops={"z": A.z, "both": [A.x, A.y], "rho": nh.ReducedState(A)})
    excited = 0.7**2 / (1 + 2 * 0.7**2)
    assert found.found_by == "direct solution" and list(found.expect) == ["z", "both", "rho"]
    assert [np.shape(x) for x in found.expect.values()] == [(), (2,), (2, 2)]
    assert found.expect["z"] == pytest.approx(excited - 0.5, abs=1e-9)
    assert found.expect["rho"][0, 0] == pytest.approx(excited, abs=1e-9)


def test_a_rate_far_below_all_others_is_waited_for():
    model = nh.Model(A.x + B.z, c_ops=[A.minus, 1e-4 * B.minus, 2e-4 * B.plus])
    assert nh.steady_state(model, e_ops=[B.z]).expect[0] == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("route", ["direct solution", "propagation"])
def test_a_warm_lit_cavity_agrees_with_qutip(route, monkeypatch):
    qt = pytest.importorskip("qutip")
    if route == "propagation":
        monkeypatch.setattr(steady, "MOST_OPERATIONS", 0)
    cavity = nh.Cavity(A.minus, g=0.8, omega=0.5, kappa=0.6, n_thermal=0.2, initial=0.5)
    e_ops = [A.z, cavity.n, cavity.a, nh.G2(cavity.a)]
    found = nh.steady_state(nh.Model(A.x + 0.3 * A.z, [cavity]), e_ops=e_ops)
    a, s = qt.tensor(qt.qeye(2), qt.destroy(20)), qt.tensor(qt.sigmam(), qt.qeye(20))
    z, n = s.dag() * s - 0.5, a.dag() * a
    H = (s + s.dag()) / 2 + 0.3 * z + 0.5 * n + 0.8 * (s * a.dag() + s.dag() * a)
    rho = qt.steadystate(H, [np.sqrt(1.2 * 1.2) * a, np.sqrt(1.2 * 0.2) * a.dag()])
    exact = [qt.expect(x, rho) for x in (z, n, a, a.dag() ** 2 * a**2 / qt.expect(n, rho) ** 2)]
    assert found.found_by == route
    np.testing.assert_allclose(list(found.expect.values()), exact, atol=2e-3)


def test_the_current_through_a_boson_between_two_cavities():
    g, kappa, warm = 0.3, 0.7, 0.3
    hot, cold = (nh.Cavity(MODE.a, g=g, omega=1, kappa=kappa, n_thermal=n) for n in (warm, 0))
    e_ops = {"n": MODE.n, "hot": nh.Heat(hot), "cold": nh.TimeAverage(nh.Heat(cold))}
    found = nh.steady_state(nh.Model(MODE.n, [hot, cold]), e_ops=e_ops, tol=0.01).expect
    drift = -1j * g * np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]) - np.diag([0, kappa, kappa])
    numbers = solve_continuous_lyapunov(drift, -np.diag([0, 2 * kappa * warm, 0j])).diagonal().real
    assert found["n"] == pytest.approx(numbers[0], abs=2e-3)
    assert found["cold"] == pytest.approx(2 * kappa * numbers[2], rel=0.01)
    assert found["hot"] == pytest.approx(-found["cold"], rel=0.01)


def test_a_weakly_coupled_spin_between_ohmic_baths_obeys_the_golden_rule():
    def J(w):
        return 0.004 * w * np.exp(-w / 3)

    baths = [nh.Bath.from_spectral_density(A.x, J, temperature=T, t_max=300) for T in (2, 0.5)]
    e_ops = [A.z, *map(nh.Heat, baths)]
    found = nh.steady_state(nh.Model(A.z, baths), e_ops=e_ops, tol=0.01).expect
    n, rate = 1 / np.expm1(1 / np.array([2, 0.5])), 2 * np.pi * J(1) / 4
    up = n.sum() / (2 * n.sum() + 2)
    current = rate * ((n[1] + 1) * up - n[1] * (1 - up))
    assert found[0] == pytest.approx(up - 0.5, abs=3e-3)
    assert [found[1], found[2]] == pytest.approx([-current, current], rel=0.03)


def test_a_boundary_driven_xx_chain():
    spins = [nh.Spin(f"s{k}") for k in range(3)]
    H = sum(s.plus * t.minus + s.minus * t.plus for s, t in pairwise(spins))
    model = nh.Model(H, c_ops=[spins[0].plus, spins[-1].minus])
    found = nh.steady_state(model, e_ops=[[s.z for s in spins]], tol=0.01, method=CHAIN)
    assert found.found_by == "propagation"
    np.testing.assert_allclose(found.expect[0], [0.1, 0, -0.1], atol=0.005)


@pytest.mark.parametrize("method", [None, CHAIN])
def test_several_steady_states_need_a_start(method):
    model = nh.Model(A.plus * B.minus + A.minus * B.plus, c_ops=[A.z])
    options = {"e_ops": [A.z, B.z], "tol": 0.01, "method": method}
    with pytest.raises(ValueError, match="more than one steady state"):
        nh.steady_state(model, **options)
    found = nh.steady_state(model, {A: A.up, B: [1, 2]}, **options)
    np.testing.assert_allclose(list(found.expect.values()), 0.1, atol=0.005)


@pytest.mark.parametrize("axis", ["z", "x"])
def test_the_ends_of_a_boson_do_not_choose_among_several(axis):
    kept = getattr(A, axis)
    model = nh.Model((0.5 + kept) * (MODE.a + MODE.a.dag()), c_ops=[1.5 * MODE.a, kept])
    with pytest.raises(ValueError, match="more than one steady state"):
        nh.steady_state(model, e_ops=[MODE.n], tol=0.01)
    start = {A: A.coherent(np.pi / 4), MODE: [1]}
    found = nh.steady_state(model, start, e_ops=[MODE.n], tol=0.01)
    assert found.expect[0] == pytest.approx(np.cos(np.pi / 8) ** 2 / 1.125**2, abs=0.01)


@pytest.mark.parametrize(
    ("model", "start", "words"),
    [
        (nh.Model(A.x * np.cos, c_ops=[A.minus]), None, "function of time"),
        (nh.Model(B.z, c_ops=[A.minus]), {A: A.up, B: [1, 1]}, "Spin..b.* still changes"),
        (nh.Model(B.x + A.z), None, "more than one"),
        (nh.Model(A.z, c_ops=[A.minus, MODE.a.dag(), 0.5 * MODE.a]), None, "without bound"),
    ],
)
def test_it_says_when_there_is_none(model, start, words):
    with pytest.raises(ValueError, match=words):
        nh.steady_state(model, start, e_ops=[A.z], tol=0.01)


def test_bad_input_is_named():
    model = nh.Model(A.x, c_ops=[A.minus])
    with pytest.raises(ValueError, match="e_ops"):
        nh.steady_state(model, e_ops={})
    with pytest.raises(TypeError, match="method"):
        nh.steady_state(model, e_ops=[A.z], method=nh.Dense())
    with pytest.raises(ValueError, match="no steady value"):
        nh.steady_state(model, e_ops=[A.z * np.cos])


@pytest.mark.parametrize("method", [None, CHAIN])
def test_a_function_on_phase_space(method):
    """The driven, damped mode ends in the coherent state β = −0.3i / (1/2 + i)."""
    model, x = nh.Model(MODE.n + 0.3 * (MODE.a + MODE.a.dag()), c_ops=[MODE.a]), np.arange(-1, 2)
    found = nh.steady_state(model, {MODE: [1]}, e_ops=[nh.Wigner(MODE, x, x)], method=method)
    distances = abs(x + 1j * x[:, None] + 2**0.5 * 0.3j / (0.5 + 1j))
    np.testing.assert_allclose(found.expect[0], np.exp(-(distances**2)) / np.pi, atol=2e-3)


@pytest.mark.parametrize("g", [0, 0.3])
def test_light_that_never_leaves_its_cavity_is_not_dropped(g):
    cavity = nh.Cavity(A.z, g=g, omega=2 * g, kappa=0, initial=0.5)
    model = nh.Model(A.z, [cavity], c_ops=[3 * A.minus])
    with pytest.raises(ValueError, match="more than one steady state"):
        nh.steady_state(model, e_ops=[cavity.n])
    if g:  # the field circles for ever
        with pytest.raises(ValueError, match="no steady state was reached"):
            nh.steady_state(model, {A: A.down}, e_ops=[cavity.n])
    else:
        found = nh.steady_state(model, {A: A.down}, e_ops=[cavity.n])
        assert found.expect[0] == pytest.approx(0.25, abs=1e-3)


def test_a_lossless_cavity_empties_through_the_system():
    cavity = nh.Cavity(A.minus, g=0.01, omega=1, kappa=0, initial=0.5)
    model = nh.Model(A.z, [cavity], c_ops=[A.minus])
    assert nh.steady_state(model, e_ops=[cavity.n]).expect[0] == pytest.approx(0, abs=1e-6)
    bright = nh.Cavity(A.minus, g=0.01, omega=1, kappa=0, initial=30)
    with pytest.raises(ValueError, match="too many photons"):
        nh.steady_state(nh.Model(A.z, [bright], c_ops=[A.minus]), e_ops=[A.z])


def test_a_deeper_hierarchy_that_needs_a_chain_is_waited_for(monkeypatch):
    monkeypatch.setattr(choice, "density_size", lambda problem, _: 2e3 / problem.budget.tol)
    model = nh.Model(A.x + B.z, c_ops=[A.minus, B.minus, 2 * B.plus])
    found = nh.steady_state(model, {A: A.up, B: B.up}, e_ops=[B.z], tol=1e-2)
    assert (found.found_by, found.expect[0]) == ("propagation", pytest.approx(0.3, abs=0.01))


def test_waiting_resolves_faint_light():
    """Under a weak drive g2 follows from the amplitudes of one and of two excitations."""
    g, kappa, gamma = 0.8, 0.5, 0.5
    cavity = nh.Cavity(A.minus, g=g, omega=0, kappa=kappa)
    model = nh.Model(0.02 * A.x, [cavity], c_ops=[A.minus])
    found = nh.steady_state(model, {A: A.down}, e_ops=[nh.G2(cavity)], method=CHAIN, tol=0.01)
    exact = ((gamma * kappa + g**2) / (kappa * (gamma + kappa) + g**2)) ** 2
    assert found.expect[0] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    "model",
    [
        nh.Model(0 * A.z + 0 * B.z, c_ops=[A.minus + B.minus]),
        nh.Model(B.x + A.x * B.z, c_ops=[B.minus, A.x]),
        nh.Model(B.x + 0 * MODE.n, c_ops=[B.minus, MODE.a * MODE.a]),
    ],
    ids=["the singlet's weight", "x", "parity"],
)
def test_the_two_starts_on_a_chain_differ_in_what_is_conserved(model):
    with pytest.raises(ValueError, match="more than one steady state"):
        nh.steady_state(model, e_ops=[B.z], method=CHAIN)


def test_a_chain_that_its_own_errors_shake_comes_to_rest():
    """At the tol that is asked for, cut bonds keep this one moving by about tol for ever."""
    spins = [nh.Spin(f"s{i}") for i in range(5)]
    H = sum(a.x * b.x + a.y * b.y + 1.5 * a.z * b.z for a, b in pairwise(spins))
    model = nh.Model(H, c_ops=[spins[0].plus, spins[-1].minus], order=spins)
    options = {"e_ops": [[s.z for s in spins]], "tol": 0.03}
    exact = nh.steady_state(model, **options)
    found = nh.steady_state(model, method=nh.HEOM(nh.TDVP()), **options)
    assert (exact.found_by, found.found_by) == ("direct solution", "propagation")
    np.testing.assert_allclose(found.expect[0], exact.expect[0], atol=0.02)
    with pytest.raises(ValueError, match=r"keeps it moving.*max_bond=8"):
        nh.steady_state(model, e_ops=[spins[0].z], method=nh.HEOM(nh.TDVP(max_bond=8)), tol=0.01)


def test_a_run_that_is_repeated_keeps_its_cap_on_the_bonds():
    model, method = nh.Model(A.x * B.x, c_ops=[A.minus]), nh.HEOM(nh.TEBD(max_bond=3))
    request = SteadyRequest(model, {A: A.up, B: B.up}, [A.z], 0.01, method)
    plan = Simulation.of(request).at(0.002, None).plan
    assert (plan.budget.max_bond, plan.expected_warning) == (3, None)


def test_two_starts_are_compared_at_one_tol(monkeypatch):
    """The first comes to rest with a large error, and the second only at a lower tol."""
    waited_at, tols = settling._waited_at, []

    def erring(simulation, may_repeat):
        tols.append(simulation.plan.budget.tol)
        if len(tols) == 2:
            raise settling._Shaken
        found = waited_at(simulation, may_repeat)
        found.values[0] += 0.2 * (len(tols) == 1)
        return found

    monkeypatch.setattr(settling, "_waited_at", erring)
    model = nh.Model(A.z * B.z, c_ops=[A.minus, B.minus])
    found = nh.steady_state(model, e_ops=[A.z], method=CHAIN, tol=0.01)
    assert found.expect[0] == pytest.approx(-0.5, abs=0.01)
    assert tols == pytest.approx([0.01, 0.01, 0.002, 0.002])
