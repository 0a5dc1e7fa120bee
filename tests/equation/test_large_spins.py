"""Collective spins, whose frames and windows of levels must never show in a result."""

from functools import cache

import numpy as np
import pytest
from reference import (
    Coupling,
    hops,
    kron,
    means,
    schroedinger,
    spin_chain,
    spin_coherent,
    spin_matrices,
    wave,
)
from scipy.integrate import solve_ivp
from solver_checks import Need, assert_within_tol, each_method_for, spin_for

import nuhops_tn as nh

TIMES = np.linspace(0, 3, 7)
J = 20


def components(s, j):
    return {"x": s.x / j, "minus": s.minus / j, "z": s.z / j, "yy": s.y @ s.y / j**2}


def cat(theta):
    return spin_coherent(J, theta, 0.3) + 1j * spin_coherent(J, theta + 2, 0.3)


def dicke(s):
    return s.z


# H, L, G, and the state: a ket, or the angles of a coherent one.
OPEN = {
    "below threshold": (dicke, lambda s: s.x, 0.6 / J, (0.8, 0.4)),
    "superradiant burst": (lambda s: 0.2 * s.z, lambda s: s.minus, 2 / J, (0.0, 0.0)),
    "dephasing along z": (dicke, lambda s: s.z, 0.1, (1.0, 0.0)),
    "dephasing along x": (lambda s: s.x, lambda s: s.x, 0.1, (0.5, 1.0)),
    "dephasing against a field": (lambda s: 0.5 * s.z, lambda s: s.x, 0.1, (0.5, 1.0)),
    "twisting": (lambda s: s.z @ s.z / J + s.x, lambda s: s.minus, 0.2 / J, (1.5, 0.0)),
    "quadratic coupling": (dicke, lambda s: s.minus @ s.minus / J, 0.3 / J, (1.0, 2.0)),
    "no mean spin": (dicke, lambda s: s.x, 0.3 / J, np.eye(2 * J + 1)[J]),
    "numeric coherent ket": (dicke, lambda s: s.x, 0.6 / J, spin_coherent(J, 2.5, -1.0)),
    "nearly lowest level": (dicke, lambda s: s.x, 0.6 / J, np.eye(2 * J + 1)[-3]),
    "cat": (dicke, lambda s: s.minus, 0.3 / J, cat(0.5)),
}


@cache
def exact_path(name):
    (H, L, G, state), S = OPEN[name], spin_matrices(J)
    ket = spin_coherent(J, *state) if isinstance(state, tuple) else state
    coupling = Coupling(L(S), [G], [1 + 1j], wave(np.sqrt(G)))
    return hops(H(S), [coupling], ket, TIMES, depth=50, rtol=1e-7)


def run(name, e_ops, **accuracy):
    (H, L, G, state), s = OPEN[name], nh.Spin("s", J)
    bath = nh.Bath(L(s), [G], [1 + 1j])
    start = {s: s.coherent(*state) if isinstance(state, tuple) else state}
    noise = {bath: wave(np.sqrt(G))}
    model = nh.Model(H(s), [bath])
    return nh.trajectory(model, start, TIMES, e_ops=e_ops(s), noise=noise, **accuracy)


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
@pytest.mark.parametrize("name", OPEN)
def test_means_are_those_of_the_laboratory(name, method):
    exact = {k: exact_path(name).mean(A) for k, A in components(spin_matrices(J), J).items()}
    assert_within_tol(run(name, lambda s: components(s, J), method=method()), exact, 1)


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
@pytest.mark.parametrize("name", ["below threshold", "dephasing along x", "no mean spin"])
def test_states_are_those_of_the_laboratory(name, method):
    theta, phi = np.linspace(0, np.pi, 9), np.linspace(0, 6, 8)

    def e_ops(s):
        return {"rho": nh.ReducedState(s), "Q": nh.SpinQ(s, at=TIMES[[2, 6]], theta=theta, phi=phi)}

    result, psi = run(name, e_ops, method=method(), tol=1e-4), exact_path(name).psi
    kets = np.array([[spin_coherent(J, t, p) for p in phi] for t in theta])
    Q = abs(np.einsum("abl,tl->tab", kets.conj(), psi[[2, 6]])) ** 2 * (2 * J + 1) / (4 * np.pi)
    assert_within_tol(result, {"rho": np.einsum("ta,tb->tab", psi, psi.conj())}, 1)
    assert_within_tol(result, {"Q": Q}, (2 * J + 1) / (4 * np.pi))
    assert abs(np.vdot(result.final_state.to_dense(), psi[-1])) == pytest.approx(1, abs=1e-5)


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
def test_a_cat_forms_and_the_spin_revives(method):
    s, S, times = nh.Spin("s", 50), spin_matrices(50), np.pi * np.array([0, 0.02, 0.5, 0.98, 1])
    state = {s: s.coherent(np.pi / 2)}
    e_ops = components(s, 50)
    result = nh.trajectory(
        nh.Model(s.z**2 + 1e-3 * s.x), state, times, e_ops=e_ops, method=method()
    )
    psi = schroedinger(S.z @ S.z + 1e-3 * S.x, spin_coherent(50, np.pi / 2), times)
    assert_within_tol(result, {k: means(psi, A) for k, A in components(S, 50).items()}, 1)


@each_method_for(Need.LARGE_SITES)
@pytest.mark.parametrize("n", [10**3, 10**7])
def test_twisting_squeezes_as_in_closed_form(n, method):
    s = nh.Spin("s", n / 2)
    e_ops = {"yy": s.y * s.y, "yz": s.y * s.z + s.z * s.y, "x": s.x}
    state = {s: s.coherent(np.pi / 2)}
    result = nh.trajectory(nh.Model(s.z**2 / n), state, TIMES, e_ops=e_ops, method=method())

    def log_cos(angle):
        return np.log1p(-2 * np.sin(angle / 2) ** 2)

    angle, pairs = TIMES / n, n * (n - 1)
    exact = {
        "yy": n / 4 - pairs / 8 * np.expm1((n - 2) * log_cos(2 * angle)),
        "yz": pairs / 2 * np.sin(angle) * np.exp((n - 2) * log_cos(angle)),
        "x": n / 2 * np.exp((n - 1) * log_cos(angle)),
    }
    assert_within_tol(result, exact)
    assert result.diagnostics["site_dim"].max() < 200


@each_method_for(Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS)
def test_ten_million_emitters_follow_the_mean_field(method):
    n, s = 10**7, nh.Spin("s", 5 * 10**6)
    cavity = nh.Cavity(s.x, g=1.1 / np.sqrt(n), omega=2.5, kappa=0.5)
    e_ops = {"x": s.x / n, "z": s.z / n, "a": cavity.a / np.sqrt(n)}
    model, state, noise = nh.Model(s.z, [cavity]), {s: s.coherent(0.8)}, {cavity: lambda t: 0.0}
    result = nh.trajectory(model, state, TIMES, e_ops=e_ops, noise=noise, method=method())

    def slope(t, y):
        return [*np.cross([2.2 * y[3].real, 0, 1], y[:3]), -(0.5 + 2.5j) * y[3] - 1.1j * y[0]]

    start = np.array([np.sin(0.8), 0, np.cos(0.8), 0j]) / 2
    x, _, z, a = solve_ivp(slope, (0, 3), start, t_eval=TIMES, rtol=1e-9, atol=1e-11).y
    assert_within_tol(result, {"x": x, "z": z, "a": a})
    assert result.diagnostics["site_dim"].max() < 100


@cache
def two_clumps():
    P, Q = spin_chain(10, 10.5)
    ket = kron(spin_coherent(10, 0.6, 0.4), spin_coherent(10.5, 2.0, 0))
    coupling = Coupling(P.x - Q.x, [0.02], [0.5 + 2j], wave(0.15))
    path = hops(P.z + 1.2 * Q.z + 0.03 * P.y @ Q.z, [coupling], ket, TIMES[:4], 10, 1e-6)
    return path, {"pz": path.mean(P.z), "pq": path.mean(P.x @ Q.minus)}


@each_method_for(Need.NON_GAUSSIAN | Need.STATES | Need.LARGE_SITES | Need.ANY_COUPLING)
def test_two_clumps_in_frames_of_their_own(method):
    p, q = nh.Spin("p", 10), nh.Spin("q", 10.5)
    bath = nh.Bath(p.x - q.x, [0.02], [0.5 + 2j])
    model = nh.Model(p.z + 1.2 * q.z + 0.03 * p.y * q.z, [bath], order=[p, q])
    state = {p: p.coherent(0.6, 0.4), q: q.coherent(2.0)}
    e_ops, noise = {"pz": p.z, "pq": p.x * q.minus}, {bath: wave(0.15)}
    result = nh.trajectory(model, state, TIMES[:4], e_ops=e_ops, noise=noise, method=method())
    path, exact = two_clumps()
    assert_within_tol(result, exact)
    assert abs(np.vdot(result.final_state.to_dense(), path.psi[-1])) == pytest.approx(1, abs=1e-4)


@each_method_for(Need.LARGE_SITES)
def test_a_frame_keeps_up_with_fast_precession(method):
    s, other, times = nh.Spin("s", 1000), spin_for(method, "other"), np.linspace(0, 5, 3)
    model, state = nh.Model(30 * s.z + 0.01 * other.x), {s: s.coherent(1.0, 0), other: other.up}
    result = nh.trajectory(model, state, times, e_ops=[s.minus], method=method())
    assert_within_tol(result, {0: 1000 * np.sin(1.0) * np.exp(-30j * times)})


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS)
def test_the_optimal_shift_in_a_moving_frame(method):
    s, S, times = nh.Spin("s", 12.5), spin_matrices(12.5), np.linspace(0, 10, 11)
    cavity, z = nh.Cavity(s.x, g=0.226, omega=2.5, kappa=0.5), wave(0.2)
    coupling = Coupling(S.x, cavity.G, cavity.W, z)
    exact = hops(S.z, [coupling], spin_coherent(12.5, np.pi / 4), times, depth=16, rtol=1e-7)
    options = {"noise": {cavity: z}, "shift": "optimal", "method": method()}
    state = {s: s.coherent(np.pi / 4)}
    result = nh.trajectory(nh.Model(s.z, [cavity]), state, times, e_ops=[s.x], **options)
    assert_within_tol(result, {0: exact.mean(S.x)})
    assert result.diagnostics["steps"][-1] < 500


@each_method_for(Need.LARGE_SITES)
def test_with_cumulants_a_frame_is_resolved_on_the_scale_of_the_fluctuations(method):
    """A driven spin stays coherent, and its mean is known to far better than tol · j."""
    s, times = nh.Spin("s", 5e7), np.linspace(0, 6, 4)
    model = nh.Model(s.z + 0.8 * (s.x * np.cos + s.y * np.sin))
    e_ops = {"z": s.z, "variance": nh.Cumulant(s.z, s.z)}
    result = nh.trajectory(model, {s: s.up}, times, e_ops=e_ops, method=method())
    assert_within_tol(result, {"variance": s.j / 2 * np.sin(0.8 * times) ** 2})
    assert_within_tol(result, {"z": s.j * np.cos(0.8 * times)}, scale=10 * s.j**0.5)


@pytest.mark.parametrize("N, tol, allowed", [(10**6, 1e-4, 3e-4), (1000, 1e-3, 1e-2)])
def test_a_squeezed_spin_above_threshold_does_not_jump(N, tol, allowed):
    """Its far levels need Fock states of very little weight. The Gaussian frame needs none.

    At N = 1000 that reference is good to 6e-3, and a jump is 0.3.
    """
    model = nh.models.dicke(N, g=2.258, omega=2.5, kappa=0.5)
    (s,) = model.sites
    arguments = model, {s: s.coherent(np.pi / 4)}, np.linspace(0, 7, 8)
    options = {"e_ops": [[s.x / s.j, s.z / s.j]], "seed": 1, "index": 1}
    exact = nh.trajectory(*arguments, **options, tol=2 * tol, method=nh.Gaussian())
    dense = nh.trajectory(*arguments, **options, tol=tol, method=nh.Dense())
    np.testing.assert_allclose(dense.expect[0], exact.expect[0], atol=allowed)
