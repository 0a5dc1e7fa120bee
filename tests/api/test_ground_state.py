"""Ground states against exact diagonalisation and closed forms."""

from functools import reduce
from itertools import pairwise

import numba
import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground import fock_states


def spins(n):
    return [nh.Spin(f"s{i}") for i in range(n)]


def vector(mps):
    return np.asarray(mps.to_dense()).ravel()


def distance(mps, exact):
    """Between the two vectors, whatever their phases."""
    overlap = np.vdot(exact, vector(mps))
    return np.linalg.norm(vector(mps) - exact * np.exp(1j * np.angle(overlap)))


def twisted_chain(chain):
    """A complex Hamiltonian whose ground state is far from its conjugate, and that state."""
    H = sum((0.3 + 0.1 * i) * s.y + 0.2 * s.z for i, s in enumerate(chain))
    H += sum(a.x * b.y - a.y * b.x + 0.6 * a.z * b.z for a, b in pairwise(chain))
    n = len(chain)
    x, y, z = (
        [reduce(np.kron, [S if k == i else np.eye(2) for k in range(n)]) for i in range(n)]
        for S in (qutip.jmat(0.5, name).full() for name in "xyz")
    )
    dense = sum((0.3 + 0.1 * i) * y[i] + 0.2 * z[i] for i in range(n))
    dense += sum(x[i] @ y[i + 1] - y[i] @ x[i + 1] + 0.6 * z[i] @ z[i + 1] for i in range(n - 1))
    return H, np.linalg.eigh(dense)[1][:, 0]


@pytest.mark.parametrize("n", [1, 2, 3, 8])
def test_complex_hamiltonian(n):
    H, exact = twisted_chain(spins(n))
    assert abs(exact @ exact) < 0.9
    assert distance(nh.ground_state(H), exact) < 2e-4


@pytest.mark.parametrize(("unit", "offset"), [(1e-24, 0), (1e15, 0), (1, 1e9)])
def test_units_and_constants_do_not_matter(unit, offset):
    H, exact = twisted_chain(spins(5))
    assert distance(nh.ground_state(unit * H + offset, tol=1e-6), exact) < 2e-6


def test_long_chain_has_the_free_fermion_energy():
    n = 16
    model = nh.models.xxz_chain(n, delta=0)
    state = nh.ground_state(model, tol=1e-3)
    energy = state.H @ nh.to_mpo(model.H, model.sites).apply(state)
    exact = np.minimum(np.cos(np.pi * np.arange(1, n + 1) / (n + 1)), 0).sum()
    assert energy == pytest.approx(exact, abs=1e-5)


def test_couplings_that_skip_sites():
    chain = spins(8)
    pairs = [(chain[i], chain[i + 4]) for i in range(4)]
    H = sum(a.x * b.x + a.y * b.y + a.z * b.z for a, b in pairs)
    singlets = reduce(np.multiply.outer, [np.array([[0, 1], [-1, 0]]) / np.sqrt(2)] * 4)
    exact = singlets.transpose(0, 2, 4, 6, 1, 3, 5, 7).ravel()
    assert distance(nh.ground_state(H, order=chain), exact) < 2e-4


def test_degenerate_ground_state_is_repeatable():
    def find():
        model = nh.models.xxz_chain(5, J=-1)
        return vector(nh.ground_state(model)), nh.to_mpo(model.H).to_dense()

    (first, H), (second, _) = find(), find()
    assert np.array_equal(first, second)
    assert np.vdot(first, H @ first) == pytest.approx(-1)


def test_idle_sites_stay_in_their_first_level():
    a, b, c = spins(3)
    H = a.x * c.x + a.y * c.y + 0 * b.x
    state = nh.ground_state(H, order=[nh.Boson("idle"), a, b, c])
    assert distance(state, np.array([0, 1, 0, 0, -1, 0, 0, 0]) / np.sqrt(2)) < 1e-4
    assert distance(nh.ground_state(0 * a.z), np.array([1, 0])) == 0


def test_displaced_boson():
    mode, alpha = nh.Boson("mode"), 3 + 4j
    state = nh.ground_state((mode.a - alpha).dag() * (mode.a - alpha))
    exact = qutip.coherent(state.phys_dim(0), alpha, method="analytic").full().ravel()
    assert distance(state, exact) < 1e-4


def test_boson_whose_number_is_conserved():
    mode, spin = nh.Boson("mode"), nh.Spin("spin")
    state = nh.ground_state((mode.n - 12) ** 2 + spin.z)
    assert abs(vector(state)[2 * 12 + 1]) == pytest.approx(1)


def test_minimum_at_many_quanta_is_found_from_a_stable_vacuum():
    mode, spin = nh.Boson("mode"), nh.Spin("spin")
    H = mode.n + (spin.z + 0.5) * (24 + 5 * (mode.a + mode.a.dag()))  # 24 − 5² is below zero
    assert nh.ground_state(H, order=[mode, spin]).phys_dim(0) > 25
    state = nh.ground_state(H, order=[spin, mode])
    coherent = qutip.coherent(state.phys_dim(1), -5, method="analytic").full().ravel()
    assert distance(state, np.kron([1, 0], coherent)) < 2e-4
    assert abs(vector(nh.ground_state(mode.n * (mode.n - 30) ** 2 - mode.n))[30]) > 0.999


def test_warns_of_a_vacuum_that_is_only_metastable():
    mode = nh.Boson("mode")
    with pytest.warns(nh.AccuracyWarning, match="bounded below"):
        assert abs(vector(nh.ground_state(mode.n - 0.02 * mode.n**2))[0]) == pytest.approx(1)


def test_says_once_that_it_is_compiling(monkeypatch, capsys):
    def fresh(x):
        return x

    def compiling(*args):
        for _ in range(2):
            numba.njit(fresh)(1)
        return search(*args)

    H, search, fresh.__module__ = spins(1)[0].z, fock_states.lowest_state, "quimb.core"
    nh.ground_state(H)
    capsys.readouterr()
    nh.ground_state(H)
    assert not capsys.readouterr().err
    monkeypatch.setattr(fock_states, "lowest_state", compiling)
    nh.ground_state(H)
    assert capsys.readouterr().err.count("compiling on first use") == 1


def test_large_spin_in_a_mode():
    atoms, mode = nh.Spin("atoms", 10), nh.Boson("mode")
    state = nh.ground_state(atoms.z + mode.n + 0.2 * atoms.y * (mode.a + mode.a.dag()))
    fock = state.phys_dim(1)
    a = qutip.qeye(21) & qutip.destroy(fock)
    y, z = (qutip.jmat(10, name) & qutip.qeye(fock) for name in "yz")
    exact = np.linalg.eigh((z + a.dag() * a + 0.2 * y * (a + a.dag())).full())[1][:, 0]
    assert distance(state, exact) < 2e-4
    assert np.linalg.norm(exact.reshape(21, fock)[:, -1]) < 1e-4


def test_warns_when_not_converged(monkeypatch):
    with pytest.warns(nh.AccuracyWarning, match="max_bond=2"):
        assert nh.ground_state(nh.models.xxz_chain(6), max_bond=2).max_bond() == 2
    with pytest.warns(nh.AccuracyWarning, match="bounded below"):
        nh.ground_state(-nh.Boson("mode").n)
    monkeypatch.setattr(factors, "MOST_SWEEPS", 0)
    with pytest.warns(nh.AccuracyWarning, match="sweeps"):
        nh.ground_state(nh.models.xxz_chain(17))


def test_ground_state_is_stationary_and_survives_a_run():
    H, exact = twisted_chain(spins(4))
    run = nh.trajectory(nh.Model(H), nh.ground_state(H), [0, 2], tol=1e-5)
    assert distance(run.final_state, exact) < 1e-3


def test_a_model_in_another_order_refuses_the_state():
    a, b, c = spins(3)
    H = a.z - b.z + c.z
    other = nh.Model(H + a.x * c.x + c.x * b.x)
    assert other.sites != nh.Model(H).sites
    final_state = nh.trajectory(nh.Model(H), nh.ground_state(H), [0, 1]).final_state
    for state in (nh.ground_state(H), final_state):
        with pytest.raises(ValueError, match=r"order=model\.sites"):
            nh.trajectory(other, state, [0])
    run = nh.trajectory(other, nh.ground_state(H, order=other.sites), [0], e_ops=[[a.z, b.z, c.z]])
    np.testing.assert_allclose(run.expect[0][:, 0], [-0.5, 0.5, -0.5], atol=1e-6)


def test_a_state_changed_in_quimb_is_still_accepted():
    a, b, c = spins(3)
    H = a.z - b.z + c.z
    flip = np.array([[0, 1], [1, 0]])
    state = nh.ground_state(H).gate_split(np.kron(flip, flip), (0, 1))
    run = nh.trajectory(nh.Model(H), state, [0], e_ops=[[a.z, b.z, c.z]])
    np.testing.assert_allclose(run.expect[0][:, 0], [0.5, -0.5, -0.5], atol=1e-6)


def test_bad_input_is_named():
    (s,) = spins(1)
    for H, options, error, message in [
        (np.eye(2), {}, TypeError, "H must be an operator"),
        (s.plus, {}, ValueError, "H is not Hermitian"),
        (s.z * np.cos, {}, ValueError, "H depends on time"),
        (s.z, {"tol": 0}, ValueError, "tol"),
        (s.z, {"max_bond": 0}, ValueError, "max_bond"),
        (s.z, {"order": spins(1)}, ValueError, "order must list every site"),
        (nh.Model(s.z), {"order": [s]}, ValueError, "leave order out"),
        (nh.Spin("large", 1e6).z, {}, ValueError, "4096 levels"),
    ]:
        with pytest.raises(error, match=message):
            nh.ground_state(H, **options)
