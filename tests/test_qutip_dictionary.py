"""Each row of the dictionary in docs/qutip.md, against QuTiP itself."""

import numpy as np
import pytest
import qutip
from qutip import piqs
from qutip.solver.heom import HEOMSolver

import nuhops_tn as nh

s, big, b = nh.Spin("s"), nh.Spin("big", 1.5), nh.Boson("b")
TIMES = np.linspace(0, 2, 5)
SX, SZ, SM, UP = qutip.jmat(0.5, "x"), qutip.jmat(0.5, "z"), qutip.sigmam(), qutip.basis(2, 0)
RUN = {"ntraj": 100, "seed": 1, "tol": 1e-2, "workers": 1, "progress": False}


def matrix(operator, *sites, **options):
    return nh.to_mpo(operator, sites, **options).to_dense()


def assert_within_errors(result, name, exact, most=0.06):
    assert np.all(abs(result.expect[name] - exact) < 4 * result.stderr[name] + 3e-3)
    assert result.stderr[name].max() < most


def test_operators():
    assert np.allclose(matrix(2 * s.z, s), qutip.sigmaz().full())
    assert np.allclose(matrix(s.minus, s), SM.full())
    for axis in "xyz":
        assert np.allclose(matrix(getattr(big, axis), big), qutip.jmat(1.5, axis).full())
    assert np.allclose(matrix(b.a, b, boson_dim=5), qutip.destroy(5).full())
    A, B = qutip.sigmay(), qutip.jmat(1.5, "+")
    product = matrix(s.op(A) * big.op(B), s, b, big, boson_dim=3)
    assert np.allclose(product, qutip.tensor(A, qutip.qeye(3), B).full())


def test_kets():
    assert np.allclose(s.up, UP.full().ravel())
    assert np.allclose(big.coherent(0.7, 2.1), qutip.spin_coherent(1.5, 0.7, 2.1).full().ravel())


def test_piqs():
    atoms = nh.Emitters("atoms", 3, decay=0.3, pump=0.2, dephasing=0.8)
    x, z = piqs.jspin(3, "x"), piqs.jspin(3, "z")
    generator = piqs.Dicke(3, z + x, emission=0.3, pumping=0.2, dephasing=0.8).liouvillian()
    exact = qutip.mesolve(generator, piqs.excited(3), TIMES, e_ops=[x, z]).expect
    model, e_ops = nh.Model(atoms.z + atoms.x), [atoms.x, atoms.z]
    result = nh.solve(model, {atoms: atoms.up}, TIMES, e_ops=e_ops, **RUN)
    for k in 0, 1:
        assert_within_errors(result, k, exact[k], most=0.1)


def test_a_driven_closed_system_and_its_observables():
    x, y, z = qutip.jmat(1.5)
    H = [qutip.tensor(SX, z) + qutip.tensor(SZ, y * y), [qutip.qeye(2) & x, lambda t: np.cos(t)]]
    states = qutip.sesolve(H, UP & qutip.spin_coherent(1.5, 1, 2), TIMES).states
    rhos = [state.ptrace(1) for state in states]
    theta, phi = np.linspace(0, 3, 4), np.linspace(-3, 3, 5)
    Z = nh.to_mpo(big.z, [s, big])
    e_ops = {
        "rho": nh.ReducedState(big),
        "function": lambda t, psi: t * (psi.H @ Z.apply(psi)),
        "variance": nh.Cumulant(big.x, big.x),
        "formula": nh.Derived(lambda x, y: x * y, big.x, big.y),
        "Q": nh.SpinQ(big, theta=theta, phi=phi),
    }
    exact = {
        "rho": [rho.full() for rho in rhos],
        "function": TIMES * qutip.expect(z, rhos),
        "variance": [qutip.variance(x, rho) for rho in rhos],
        "formula": np.multiply(qutip.expect(x, rhos), qutip.expect(y, rhos)),
        "Q": qutip.spin_q_function(rhos[-1], theta, phi)[0].T * (2 * big.j + 1) / (4 * np.pi),
    }
    model = nh.Model(s.x * big.z + s.z * big.y**2 + big.x * np.cos, order=[s, big])
    run = nh.trajectory(model, {s: s.up, big: big.coherent(1, 2)}, TIMES, e_ops=e_ops, tol=1e-5)
    for name, values in exact.items():
        assert np.allclose(run.expect[name], values, atol=1e-4), name


def test_a_lossy_mode_other_channels_and_the_statistics():
    a, one = qutip.qeye(2) & qutip.destroy(6), qutip.qeye(6)
    minus = SM & one
    H = (SZ & one) + 1.3 * a.dag() * a + 0.8 * (minus * a.dag() + minus.dag() * a)
    start, c_ops = UP & qutip.basis(6), [np.sqrt(0.9) * a, 0.5 * minus]
    exact = qutip.mesolve(H, start, TIMES, c_ops, e_ops=[a.dag() * a]).expect[0]
    cavity = nh.Cavity(s.minus, g=0.8, omega=1.3, linewidth=0.9)
    model = nh.Model(s.z, [cavity], c_ops=[0.5 * s.minus])
    result = nh.solve(model, {s: s.up}, TIMES, e_ops=[cavity.n], keep_trajectories=True, **RUN)
    assert_within_errors(result, 0, exact)

    options = {"keep_runs_results": True, "progress_bar": False}
    jumps = qutip.mcsolve(SZ, UP, TIMES, [SM], e_ops=[SZ], ntraj=8, seeds=1, options=options)
    assert np.allclose(jumps.std_expect[0], np.std(jumps.runs_expect[0], axis=0), atol=1e-7)
    assert np.allclose(result.stderr[0] * np.sqrt(99), np.std(result.trajectories[0], axis=0))


def test_heom_and_its_heat():
    rates = [0.8 + 1j, 0.8 - 1j]
    environment = qutip.ExponentialBosonicEnvironment([0.2, 0.2], rates, [-0.2j, 0.2j], rates)
    options = {"store_states": True, "store_ados": True, "progress_bar": False}
    solver = HEOMSolver(SZ, (environment, SX), 5, options=options)
    exact = solver.run(UP.proj(), TIMES, e_ops=[SZ])

    def coupling_energy(ados):
        return sum((SX * ados.extract(label)).tr().real for label in ados.filter(level=1))

    heat = 0.5 - exact.expect[0] - [coupling_energy(ados) for ados in exact.ado_states]
    bath = nh.Bath.from_qutip(s.x, environment, t_max=2)
    result = nh.solve(nh.Model(s.z, [bath]), {s: s.up}, TIMES, e_ops=[s.z, nh.Heat(bath)], **RUN)
    assert_within_errors(result, 0, exact.expect[0])
    assert_within_errors(result, 1, heat)


def test_a_loop_over_random_parameters():
    loop = [qutip.sesolve(x * SX, UP, TIMES, e_ops=[SZ]).expect[0] for x in (1, 2)]
    model = nh.Model(nh.Disorder(lambda rng: rng.integers(1, 3)) * s.x)
    result = nh.solve(model, {s: s.up}, TIMES, e_ops=[s.z], **RUN)
    assert_within_errors(result, 0, np.mean(loop, axis=0))


DRIVEN, H_DRIVEN = nh.Model(s.z + 2 * s.x, c_ops=[s.minus]), SZ + 2 * SX


def test_the_steady_state_and_its_correlation():
    steady = qutip.expect(SZ, qutip.steadystate(H_DRIVEN, [SM]))
    e_ops = [nh.TimeAverage(s.z, since=8)]
    result = nh.solve(DRIVEN, {s: s.up}, [0, 30], e_ops=e_ops, **RUN | {"ntraj": 16})
    assert abs(result.expect[0][-1] - steady) < 4 * result.stderr[0][-1] < 0.08

    exact = qutip.correlation_2op_1t(H_DRIVEN, None, TIMES, [SM], SM.dag(), SM)
    result = nh.correlation(DRIVEN, {s: s.up}, TIMES, s.plus, s.minus, t=8, **RUN)
    assert_within_errors(result, "correlation", exact)


def test_three_operators_and_g2():
    a = qutip.destroy(30)
    H, start = 0.3 * a.dag() ** 2 * a**2 + 0.5 * (a + a.dag()), qutip.coherent(30, 0.8)
    model, state = (
        nh.Model(0.3 * b.a.dag() ** 2 * b.a**2 + 0.5 * (b.a + b.a.dag())),
        b.coherent(0.8),
    )
    once = RUN | {"ntraj": 2, "tol": 1e-5}

    exact = qutip.correlation_3op_1t(H, start, TIMES, [], a.dag() * a, a.dag(), a)
    found = nh.correlation(model, {b: state}, TIMES, b.a.dag(), b.a, left=b.n, **once)
    assert np.allclose(found.expect["correlation"], exact, atol=1e-3)

    g2, _ = qutip.coherence_function_g2(H, start, TIMES, [], a)
    pairs = nh.correlation(model, {b: state}, TIMES, b.n, b.a, left=b.a.dag(), **once)
    n, equal_times = nh.trajectory(
        model, {b: state}, TIMES, e_ops=[b.n, nh.G2(b.a)]
    ).expect.values()
    assert np.allclose(pairs.expect["correlation"] / (n[0] * n), g2, atol=3e-3)
    assert equal_times[0] == pytest.approx(g2[0], abs=1e-3)


def test_the_spectrum():
    taus = np.linspace(0, 20, 4001)
    values = np.exp((2j - 1) * taus)
    omega, exact = qutip.spectrum_correlation_fft(taus, values)
    near = abs(omega) < 6
    # The FFT gives the first point a whole step's weight.
    assert np.allclose(nh.spectrum((taus, values), omega[near]), exact[near] - taus[1], atol=1e-4)


def test_the_ground_state():
    H = (SX & qutip.jmat(1.5, "z")) + (SZ & qutip.qeye(4)) + (qutip.qeye(2) & qutip.jmat(1.5, "y"))
    found = nh.ground_state(s.x * big.z + s.z + big.y, order=[s, big]).to_dense()
    assert abs(np.vdot(H.groundstate()[1].full(), found)) == pytest.approx(1)
