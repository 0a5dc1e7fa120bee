"""Single trajectories under prescribed noise, against the hierarchy as one plain vector."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytest
from reference import (
    Coupling,
    destroy,
    hops,
    kron,
    random_array,
    random_ket,
    spin_chain,
    spin_coherent,
    spin_matrices,
    wave,
)
from solver_checks import (
    Need,
    assert_within_tol,
    chain_methods,
    each_method_and,
    each_method_for,
    spins,
)

import nuhops_tn as nh

TIMES = np.linspace(0, 2, 5)


class Case(NamedTuple):
    model: nh.Model
    state: Any
    e_ops: dict
    noise: dict
    exact: dict
    times: np.ndarray = TIMES

    def run(self, **accuracy):
        model, state, e_ops, noise, _, times = self
        return nh.trajectory(model, state, times, e_ops=e_ops, noise=noise, **accuracy)


def on_spins(lengths, H, baths, observed, *, entangled=False, depth=7, times=TIMES):
    """A case whose operators are functions of a list of spins, so that matrices fit them too."""
    sites, matrices = [nh.Spin(f"s{i}", j) for i, j in enumerate(lengths)], spin_chain(*lengths)
    kets = [random_ket(i, site.dim) for i, site in enumerate(sites)]
    ket = random_ket(9, len(matrices[0].z)) if entangled else kron(*kets)
    noise = {nh.Bath(L(sites), G, W): wave(0.6, k) for k, (L, G, W) in enumerate(baths)}
    couplings = [Coupling(L(matrices), G, W, wave(0.6, k)) for k, (L, G, W) in enumerate(baths)]
    path = hops(H(matrices), couplings, ket, times, depth)
    return Case(
        nh.Model(H(sites), list(noise), order=sites),
        ket if entangled else dict(zip(sites, kets, strict=True)),
        dict(enumerate(observed(sites))),
        noise,
        dict(enumerate(map(path.mean, observed(matrices)))),
        times,
    )


def ends(s):
    return [s[0].z, s[-1].minus, s[0].x @ s[-1].y + s[1].z]


@cache
def complex_exponentials():
    bath = (lambda s: s[0].minus + 0.4j * s[0].z, [0.5 - 0.2j, 0.3 + 0.2j], [0.9 + 1j, 1.6 - 0.4j])
    return on_spins([1], lambda s: s[0].x + s[0].z @ s[0].z, [bath], lambda s: [s[0].minus])


@cache
def shared_bath():
    bath = (lambda s: s[0].minus + 1j * s[2].minus - 0.5 * s[3].z, [0.6], [0.7 + 1j])
    return on_spins([0.5] * 4, lambda s: s[0].x + s[1].x @ s[2].y + s[3].y, [bath], ends)


@cache
def many_site_coupling():
    bath = (lambda s: 2 * s[0].plus @ s[2].minus + 3 * s[0].z @ s[1].x @ s[2].z, [0.5], [1 + 0.5j])
    return on_spins([0.5] * 3, lambda s: s[0].x + s[1].z - s[2].y, [bath], ends)


@cache
def many_site_hamiltonian():
    def H(s):
        return 4 * s[0].x @ s[1].y @ s[3].z + 8 * s[0].z @ s[1].z @ s[2].x @ s[3].x + s[3].y

    return on_spins([0.5] * 4, H, [(lambda s: s[1].minus, [0.5], [1.0])], ends)


@cache
def several_baths():
    baths = [
        (lambda s: s[2].z, [0.4], [1 + 2j]),
        (lambda s: s[0].minus, [0.3, 0.2], [0.8 - 1j, 2.0]),
        (lambda s: s[0].x - 0.5 * s[1].plus, [0.2], [1.5 + 1j]),
    ]
    return on_spins([0.5, 1, 0.5], lambda s: s[0].x @ s[1].x + s[1].y @ s[2].y, baths, ends)


@cache
def entangled_start_at_a_later_time():
    bath = (lambda s: s[0].minus + s[2].minus, [0.4], [1 + 1j])
    times = np.array([-3.0, -2.9, -2.0, -1.99, -0.5])
    return on_spins(
        [0.5, 2.5, 0.5],
        lambda s: s[0].z @ s[1].x + s[2].x,
        [bath],
        ends,
        entangled=True,
        times=times,
    )


@cache
def time_dependent_everything():
    (a, b), (A, B), times = spins(2), spin_chain(0.5, 0.5), TIMES + 5

    def f(t):
        return np.exp(1.3j * t) * (1 + 0.5 * np.sin(t))

    hop, z = a.plus * b.minus * f, wave(0.6)
    bath = nh.Bath(a.minus * f + b.z * np.cos, [0.5], [1 + 1j])
    model = nh.Model(hop + hop.dag() + a.x * np.sin * np.cos, [bath])

    def H(t):
        hop = f(t) * A.plus @ B.minus
        return hop + hop.conj().T + np.sin(t) * np.cos(t) * A.x

    coupling = Coupling(lambda t: f(t) * A.minus + np.cos(t) * B.z, [0.5], [1 + 1j], z)
    path = hops(H, [coupling], kron([1, 0], [0.6, 0.8j]), times)
    e_ops = {"z": a.z, "turning": b.minus * f}
    exact = {"z": path.mean(A.z), "turning": f(times) * path.mean(B.minus)}
    return Case(model, {a: a.up, b: [0.6, 0.8j]}, e_ops, {bath: z}, exact, times)


@cache
def kerr_boson_and_spin():
    mode, s, z = nh.Boson("mode"), nh.Spin("s"), wave(0.4)
    a, S = np.kron(destroy(30), np.eye(2)), [np.kron(np.eye(30), x) for x in spin_matrices()]

    def H(a, up, x):
        return up @ a + 0.05 * up @ up @ a @ a + (a + up) @ x + 0.5 * (a + up)

    bath = nh.Bath(mode.a, [0.3], [1 + 1j])
    ket = np.cumprod([1, *(1.2j / np.sqrt(np.arange(1, 30)))])
    path = hops(H(a, a.T, S[0]), [Coupling(a, [0.3], [1 + 1j], z)], kron(ket, [1, 0]), TIMES)
    return Case(
        nh.Model(H(mode.a, mode.a.dag(), s.x), [bath]),
        {mode: mode.coherent(1.2j), s: s.up},
        {"a": mode.a, "n": mode.n, "z": s.z},
        {bath: z},
        {"a": path.mean(a), "n": path.mean(a.T @ a), "z": path.mean(S[2])},
    )


@cache
def particle_on_a_long_ring():
    site, z = nh.Site("ring", 60), wave(0.5)
    hop, L = np.roll(np.eye(60), 1, 0) * np.exp(0.4j), np.diag(np.sin(np.arange(60)))
    H, ket, far = hop + hop.conj().T, np.eye(60)[1], np.diag(np.arange(60) > 30)
    bath = nh.Bath(site.op(L), [0.4], [1 + 1j])
    path = hops(H, [Coupling(L, [0.4], [1 + 1j], z)], ket, TIMES, 10)
    e_ops, exact = {0: site.op(far), 1: site.op(hop)}, {0: path.mean(far), 1: path.mean(hop)}
    return Case(nh.Model(site.op(H), [bath]), {site: ket}, e_ops, {bath: z}, exact)


@cache
def full_matrices():
    site, z = nh.Site("q", 12), wave(0.5)
    H, L, O = random_array(3, 3, 12, 12) / 6  # noqa: E741
    H, ket = H + H.conj().T, np.eye(12)[4]
    bath = nh.Bath(site.op(L), [0.4], [1 + 1j])
    path = hops(H, [Coupling(L, [0.4], [1 + 1j], z)], ket, TIMES, 12)
    model = nh.Model(site.op(H), [bath])
    return Case(model, {site: ket}, {0: site.op(O)}, {bath: z}, {0: path.mean(O)})


@cache
def two_cavities():
    (p, q), (P, Q) = spins(2, 1), spin_chain(1, 1)
    first = nh.Cavity(p.x + q.x, g=0.5, omega=1.5, kappa=0.5, initial=0.5 - 0.3j)
    second = nh.Cavity(p.minus - q.minus, g=0.4, omega=-0.5, linewidth=1.6)
    couplings = [
        Coupling(P.x + Q.x, [0.25], [0.5 + 1.5j], wave(0.5), 0.5 - 0.3j),
        Coupling(P.minus - Q.minus, [0.16], [0.8 - 0.5j], wave(0.4, 1)),
    ]
    path = hops(P.z + Q.z, couplings, kron(spin_coherent(1, 1.0, 0.5), [1, 0, 0]), TIMES, 12)
    a, b = first.a, second.a
    pairs = {
        "field": (a, path.mean(None, [], [0])),
        "antinormal": (b * b.dag(), 1 + path.mean(None, [1], [1])),
        "across": (a.dag() * b, path.mean(None, [0], [1])),
        "mixed": (q.plus * b, path.mean(Q.plus, [], [1])),
        "pairs": (b.dag() ** 2 * b**2, path.mean(None, [1, 1], [1, 1])),
        "cubic": (a * a.dag() * a, path.mean(None, [0], [0, 0]) + path.mean(None, [], [0])),
    }
    return Case(
        nh.Model(p.z + q.z, [first, second]),
        {p: p.coherent(1.0, 0.5), q: q.up},
        {name: pair[0] for name, pair in pairs.items()},
        {first: wave(0.5), second: wave(0.4, 1)},
        {name: pair[1] for name, pair in pairs.items()},
    )


GENERAL = Need.NON_GAUSSIAN | Need.ANY_COUPLING
CASES = {
    complex_exponentials: GENERAL,
    shared_bath: GENERAL,
    many_site_coupling: GENERAL,
    many_site_hamiltonian: GENERAL,
    several_baths: GENERAL,
    entangled_start_at_a_later_time: GENERAL | Need.LARGE_SITES,
    time_dependent_everything: GENERAL,
    kerr_boson_and_spin: GENERAL | Need.LARGE_SITES,
    particle_on_a_long_ring: Need.NON_GAUSSIAN,
    full_matrices: GENERAL,
    two_cavities: GENERAL | Need.OSCILLATORS,
}


@each_method_and("case", CASES)
def test_default_accuracy(case, method):
    assert_within_tol(case().run(method=method()), case().exact)


@each_method_for(GENERAL)
@pytest.mark.parametrize("case", [shared_bath, time_dependent_everything, kerr_boson_and_spin])
def test_tight_accuracy(case, method):
    assert_within_tol(case().run(method=method(), tol=1e-5), case().exact)


@each_method_for(GENERAL)
@pytest.mark.parametrize("shift", ["none", "optimal"])
@pytest.mark.parametrize("case", [complex_exponentials, two_cavities])
def test_every_shift_gives_the_same_trajectory(case, shift, method):
    assert_within_tol(case().run(method=method(), shift=shift), case().exact)


@pytest.mark.parametrize("case", [shared_bath, many_site_coupling, time_dependent_everything])
@pytest.mark.parametrize(("method", "order"), [(nh.Dense, 4), (nh.TDVP, 2), (nh.TEBD, 2)])
@pytest.mark.filterwarnings("ignore:.*is too long")
def test_order_of_convergence(case, method, order):
    errors = []
    for dt in 2.0 ** np.array([-3, -4] if order == 4 else [-5, -6]):
        result = case().run(method=method(dt=dt), tol=1e-8)
        errors.append(max(abs(result.expect[k] - x).max() for k, x in case().exact.items()))
        assert result.diagnostics["steps"][-1] >= 2 / dt
    assert np.log2(errors[0] / errors[1]) > order - 0.3


@chain_methods
@pytest.mark.parametrize("case", [many_site_coupling, time_dependent_everything])
def test_the_sweeps_in_quimb_follow_the_compiled_ones(case, method):
    in_quimb = case().run(method=method(backend="quimb"))
    assert_within_tol(in_quimb, case().exact)
    assert_within_tol(in_quimb, case().run(method=method()).expect)


# H, L, the cavity's g, omega and kappa, and how deep the hierarchy must be.
EXTREMES = {
    "lossless": (lambda s: s.z + 0.5 * s.x, lambda s: s.minus, 1, 0, 0, 40),
    "lossless Rabi": (lambda s: s.z + 0.5 * s.x, lambda s: 2 * s.x, 1, 1, 0, 60),
    "strong": (lambda s: s.x, lambda s: 2 * s.z, 2, 1, 0.5, 70),
    "far detuned": (lambda s: s.z + 0.5 * s.x, lambda s: s.minus, 1, 100, 0.5, 3),
    "bad cavity": (lambda s: s.z + 0.5 * s.x, lambda s: s.minus, 5, 1, 100, 3),
    "weak": (lambda s: s.z + 0.5 * s.x, lambda s: s.minus, 1e-3, 1, 0.5, 2),
}


@cache
def extreme(name):
    (H, L, g, omega, kappa, depth), s, S = EXTREMES[name], nh.Spin("s"), spin_matrices()
    cavity, times = nh.Cavity(L(s), g=g, omega=omega, kappa=kappa), 3 * TIMES
    z = wave(min(g, 1)) if kappa else lambda t: (0.7 + 0.4j) * np.exp(-1j * omega * t)
    coupling = Coupling(L(S), [g**2], [kappa + 1j * omega], z)
    path = hops(H(S), [coupling], spin_coherent(0.5, 1.0), times, depth, 1e-8)
    e_ops = {"minus": s.minus, "n": cavity.a.dag() * cavity.a}
    exact = {"minus": path.mean(S.minus), "n": path.mean(None, [0], [0])}
    return Case(nh.Model(H(s), [cavity]), {s: s.coherent(1.0)}, e_ops, {cavity: z}, exact, times)


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_cavities(name, method):
    assert_within_tol(extreme(name).run(method=method()), extreme(name).exact)


@each_method_for(Need.NON_GAUSSIAN)
@pytest.mark.parametrize("rate", [20, 80, 400])
def test_an_exponential_about_as_fast_as_the_step(method, rate):
    s, S, times = nh.Spin("s"), spin_matrices(), np.linspace(0, 6, 7)
    G, W, z = [0.5 * rate, 0.3], [rate, 1 + 1j], wave(0.7)
    exact = hops(S.x + 0.3 * S.z, [Coupling(S.z, G, W, z)], [1, 0], times, depth=6, rtol=1e-7)
    bath, options = nh.Bath(s.z, G, W), {"e_ops": [s.z], "method": method()}
    model = nh.Model(s.x + 0.3 * s.z, [bath])
    result = nh.trajectory(model, {s: s.up}, times, noise={bath: z}, **options)
    assert_within_tol(result, {0: exact.mean(S.z)})


def test_tdvp_does_not_outrun_an_oscillator_that_it_follows():
    """Nothing else limits the step here, and the backward substeps would blow up."""
    a, b = spins(2)
    bath = nh.Bath(a.minus + b.z, [0.1, 30], [1 + 1j, 150])
    model, state = nh.Model(0.3 * a.x * b.x + a.z, [bath]), {a: a.up, b: b.coherent(1.0)}
    options = {"e_ops": [a.z, b.minus], "noise": {bath: wave(0.5)}}
    exact = nh.trajectory(model, state, [0, 4], method=nh.Dense(), tol=1e-5, **options)
    result = nh.trajectory(model, state, [0, 4], method=nh.TDVP(), **options)
    assert_within_tol(result, exact.expect, 0.5)
    assert result.diagnostics["steps"][-1] >= 150 * 4 / 6
