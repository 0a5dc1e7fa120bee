"""A closed system's state is that of Schrödinger's equation, with its phase."""

import math
from functools import reduce

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse.linalg

import nuhops_tn as nh

TOL = 1e-4
METHODS = {
    "default": None,
    "Dense": nh.Dense(),
    "TDVP": nh.TDVP(),
    "TEBD": nh.TEBD(),
    "TDVP in quimb": nh.TDVP(backend="quimb"),
    "TEBD in quimb": nh.TEBD(backend="quimb"),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
each_scheme = pytest.mark.parametrize("method", [nh.Dense(), nh.TDVP()], ids=["Dense", "TDVP"])


def final(H, state, times, method=None, tol=TOL, **model):
    run = nh.trajectory(nh.Model(H, **model), state, times, method=method, tol=tol, seed=1)
    return run.final_state


def vector(mps):
    return np.ravel(mps.to_dense())


def assert_close(found, wanted, allowed=3 * TOL):
    found = np.pad(found, (0, len(wanted) - len(found)))
    assert np.linalg.norm(found - wanted) < allowed


def evolved(H, start, t):
    return scipy.sparse.linalg.expm_multiply(-1j * t * H.to("csr").data_as(), np.asarray(start))


def driven(parts, start, times):
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}
    start = qutip.Qobj(np.asarray(start), dims=[parts[0].dims[0], [1]])
    return qutip.sesolve(parts, start, times, options=options).states[-1].full().ravel()


@each_method
def test_an_eigenstate_turns(method):
    s = nh.Spin("s")
    found = final(2 * s.z, {s: s.down}, [0, 2], method)
    assert_close(vector(found), [0, np.exp(2j)], 1e-9)


@each_method
@pytest.mark.parametrize("j", [0.5, 1.5])
def test_a_removed_energy_returns_with_its_zero_point(method, j):
    s, b = nh.Spin("s", j), nh.Boson("b")
    H = 5000.3 * s.z + 5000 * b.n + s.plus * b.a + s.minus * b.a.dag() + 70.1
    found = final(H, {s: s.up, b: b.fock(0)}, [1, 1.7], method, order=[s, b]).to_dense(
        ["k0"], ["k1"]
    )
    z, plus = qutip.jmat(j, "z") & qutip.qeye(5), qutip.jmat(j, "+") & qutip.qeye(5)
    a = qutip.qeye(s.dim) & qutip.destroy(5)
    matrix = 5000.3 * z + 5000 * a.dag() * a + plus * a + (plus * a).dag() + 70.1
    wanted = scipy.linalg.expm(-0.7j * matrix.full())[:, 0]
    assert_close(np.pad(found, ((0, 0), (0, 5)))[:, :5].ravel(), wanted)


@each_method
def test_multiples_of_the_identity_that_change_or_are_drawn(method):
    site = nh.Site("x", 3)
    matrix = np.array([[4, 1, 0], [1, 5, 1j], [0, -1j, 3]])
    one = site.op(np.eye(3))
    H = site.op(matrix) + one * (lambda t: 30 * np.cos(40 * t)) + one * nh.Disorder(lambda rng: 1.3)
    start = np.array([1j, -1, 0.5 - 0.5j]) / math.sqrt(2.5)
    angle = 0.75 * (math.sin(60) - math.sin(20)) + 1.3
    wanted = np.exp(-1j * angle) * scipy.linalg.expm(-1j * matrix) @ start
    assert_close(vector(final(H, {site: 3 * start}, [0.5, 1.5], method)), wanted)


@each_method
def test_a_driven_chain_from_an_entangled_vector(method):
    spins = [nh.Spin(f"s{i}") for i in range(4)]

    def hamiltonian(x, z):
        steady = sum(2 * z[i] * z[i + 1] + 0.7 * x[i] for i in range(3)) + x[0] * x[3]
        return steady + z[0] * x[1] * z[2], z[1] + 0.5

    def on(i, letter):
        return qutip.tensor(
            [qutip.jmat(0.5, letter) if k == i else qutip.qeye(2) for k in range(4)]
        )

    def pulse(t):
        return 2 * np.sin(3 * t)

    start = np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j]
    start /= np.linalg.norm(start)
    steady, pushed = hamiltonian([s.x for s in spins], [s.z for s in spins])
    found = final(steady + pushed * pulse, start, [0, 0.5], method, order=spins)
    steady, pushed = hamiltonian(*([on(i, letter) for i in range(4)] for letter in "xz"))
    assert_close(vector(found), driven([steady, [pushed, pulse]], start, [0, 0.5]))


@pytest.mark.parametrize("method", [None, nh.TEBD()], ids=["default", "TEBD"])
def test_a_driven_boson(method):
    b, a = nh.Boson("b"), qutip.destroy(90)
    H = 1.5 * b.a * b.a.dag() + 0.01 * b.n * b.n + (b.a + b.a.dag()) * np.cos
    start = b.coherent(3 - 2j)
    steady = 1.5 * (a.dag() * a + 1) + 0.01 * (a.dag() * a) ** 2
    padded = np.pad(np.asarray(start), (0, 90))[:90]
    wanted = driven([steady, [a + a.dag(), lambda t: np.cos(t)]], padded, [0, 1])
    assert_close(vector(final(H, {b: start}, [0, 1], method))[:90], wanted)


STARTS = {
    "down": lambda s: s.down,
    "coherent": lambda s: s.coherent(1.1, 2.5),
    "beyond the pole": lambda s: s.coherent(4.0, -1.0),
    "near the pole": lambda s: 1j * (s.down + 0.5j * s.level(1 - s.j)) / math.sqrt(1.25),
}


@each_scheme
@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("j", [100, 100.5])
def test_a_large_spin_in_a_moving_frame(method, start, j):
    """It goes round more than once."""
    s = nh.Spin("s", j)
    x, _, z = qutip.jmat(j)
    H = 6 * s.x + 4 * s.z + 0.5 / j * s.z * s.z
    wanted = evolved(6 * x + 4 * z + 0.5 / j * z * z, start(s), 1.1)
    assert_close(vector(final(H, {s: start(s)}, [0, 1.1], method)), wanted)


@pytest.mark.parametrize("method", [None, nh.TDVP()], ids=["default", "TDVP"])
def test_a_huge_spin_gets_the_phase_of_all_its_atoms(method):
    s = nh.Spin("s", 50_000.5)
    found = vector(final(3 * s.x * np.cos + 2 * s.z, {s: s.coherent(0.8, 0.3)}, [0, 4], method))
    x, _, z = qutip.jmat(0.5)
    options = {"atol": 1e-15, "rtol": 1e-14, "nsteps": 10**6, "method": "dop853"}
    atom = qutip.Qobj(np.asarray(nh.Spin("atom").coherent(0.8, 0.3)))
    H = [2 * z, [3 * x, lambda t: np.cos(t)]]
    up, down = qutip.sesolve(H, atom, [0, 4], options=options).states[-1].full().ravel()
    wanted = np.asarray(s.coherent(2 * math.atan(abs(down / up)), np.angle(down / up)))
    assert_close(found, wanted * np.exp(2j * s.j * np.angle(up)))


@each_scheme
@pytest.mark.parametrize("j", [20, 20.5])
def test_a_spin_in_a_tilted_frame(method, j):
    s, x = nh.Spin("s", j), qutip.jmat(j, "x")
    start = s.coherent(2.8, 1.0)
    found = final(0.1 * s.x * s.x + s.x, {s: start}, [0, 1], method)
    assert_close(vector(found), evolved(0.1 * x * x + x, start, 1))


@each_scheme
@pytest.mark.parametrize("t", [0.5, 0.505])
def test_a_frame_that_a_removed_energy_turns(method, t):
    s, z = nh.Spin("s", 2000.5), 2000.5 - np.arange(4002)
    start = s.coherent(1.0, 0.4)
    found = final(1000 * s.z + 1e-3 * s.z * s.z, {s: start}, [0, t], method)
    assert_close(vector(found), np.exp(-1j * t * (1000 * z + 1e-3 * z * z)) * np.asarray(start))


@each_method
def test_stages_continue_with_the_phase(method):
    a, b = nh.Spin("a"), nh.Spin("b", 1)
    H, state = a.x * b.z + b.x + 3 * a.z + 2, {a: [0.6j, 0.8], b: [0, -1, 0]}
    there = final(H, state, [0, 0.4], method, order=[a, b])
    back = final(-H, 2j * there, [0.4, 0.8], method, order=[a, b])
    assert_close(vector(back), 1j * reduce(np.kron, state.values()))


@pytest.mark.parametrize("method", [None, nh.TDVP()], ids=["default", "TDVP"])
@pytest.mark.parametrize("j", [1, 100.5])
def test_a_function_of_the_state_gives_the_loschmidt_amplitude(method, j):
    s, times = nh.Spin("s", j), np.linspace(0, 2 * np.pi, 9)
    start = np.asarray(s.coherent(0.1, 1.0))
    e_ops = {"echo": lambda t, psi: np.vdot(start, vector(psi))}
    result = nh.solve(
        nh.Model(s.z), {s: start}, times, e_ops=e_ops, method=method, tol=TOL, ntraj=1
    )
    atom = np.cos(times / 2) - 1j * np.cos(0.1) * np.sin(times / 2)
    assert_close(result.expect["echo"], atom ** round(2 * j))


@each_scheme
def test_a_large_spin_pays_for_its_phase_only_on_demand(method):
    s = nh.Spin("s", 5000)

    def steps(e_ops):
        run = nh.trajectory(nh.Model(s.x), {s: s.up}, [0, 20], e_ops=e_ops, method=method, tol=1e-7)
        return run.diagnostics["steps"][-1]

    assert 1.5 * steps([s.z]) < steps([lambda t, psi: 0.0])
