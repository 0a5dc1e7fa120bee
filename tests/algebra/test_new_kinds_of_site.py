"""A kind of site that states only its bands is solved correctly, or refused."""

import numpy as np
import pytest
import qutip
from solver_checks import assert_within_tol, solve

import nuhops_tn as nh
from nuhops_tn.algebra.operators import one_site
from nuhops_tn.algebra.sites import Space
from nuhops_tn.equation.carrier import Carrier

TIMES = np.linspace(0, 1, 3)
general_methods = pytest.mark.parametrize("method", [nh.Dense, nh.TDVP, nh.TEBD])


class Deformed(Space):
    """A q-oscillator, whose letter has the name of a boson's."""

    def __init__(self, name, q):
        super().__init__(name)
        self.q = q

    @property
    def a(self):
        return one_site(self, "a")

    def _bands(self, letter, k):
        return {-1: np.sqrt((1 - self.q**k) / (1 - self.q))}


class DeformedBoson(nh.Boson):
    q, _bands = 0.7, Deformed._bands


class Rotor(Space):
    """Its letters have the names of a spin's. One is complex, and one moves by two levels."""

    def __init__(self, name, dim):
        super().__init__(name)
        self.dim = dim

    def _bands(self, letter, k):
        half = np.full(len(k), 0.5)
        return {"z": {0: k - 3}, "x": {-1: half, 1: half}, "+": {2: np.exp(1j * k)}}[letter]


def deformed_matrix(q, dim):
    return qutip.Qobj(np.diag(np.sqrt((1 - q ** np.arange(1, dim)) / (1 - q)), 1))


def rotor_letters(dim):
    rotor, k = Rotor("rotor", dim), np.arange(dim)
    x = (np.eye(dim, k=1) + np.eye(dim, k=-1)) / 2
    matrices = np.diag(k - 3.0), x, np.diag(np.exp(1j * k[:-2]), -2)
    return rotor, [one_site(rotor, letter) for letter in "zx+"], list(map(qutip.Qobj, matrices))


def exact(H, ket, e_ops):
    options = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**6}
    return qutip.sesolve(H, ket, TIMES, e_ops=e_ops, options=options).e_data


def beside_a_spin(*matrices):
    first = [qutip.tensor(matrix, qutip.qeye(2)) for matrix in matrices]
    identity = qutip.qeye(matrices[0].shape[0])
    return *first, *(qutip.tensor(identity, qutip.jmat(0.5, letter)) for letter in "z-")


@general_methods
@pytest.mark.parametrize("site", [Deformed("b", 0.7), DeformedBoson("b")], ids=repr)
def test_a_deformed_oscillator_agrees_with_qutip(method, site):
    def request(a, z, minus):
        H = a.dag() * a + z + 0.8 * (a + a.dag()) + 0.6 * (a.dag() * minus + minus.dag() * a)
        return H, {"a": a, "n": a.dag() * a, "z": z}

    s = nh.Spin("s")
    H, e_ops = request(site.a, s.z, s.minus)
    start = {site: [0, 1], s: s.up}
    result = solve(nh.Model(H), start, TIMES, e_ops=e_ops, ntraj=1, method=method())
    H, e_ops = request(*beside_a_spin(deformed_matrix(0.7, 30)))
    assert_within_tol(result, exact(H, qutip.basis([30, 2], [1, 0]), e_ops))


@general_methods
def test_a_rotor_agrees_with_qutip(method):
    def request(L, cos, kick, z, minus):
        H = L * L / 2 + 2 * cos + z + kick * minus + minus.dag() * kick.dag()
        return H, {"L": L, "cos": cos, "kick": kick, "z": z}

    (rotor, letters, matrices), s = rotor_letters(7), nh.Spin("s")
    H, e_ops = request(*letters, s.z, s.minus)
    model, start = nh.Model(H, order=[rotor, s]), {rotor: np.eye(7)[4], s: s.up}
    result = solve(model, start, TIMES, e_ops=e_ops, ntraj=1, method=method())
    H, e_ops = request(*beside_a_spin(*matrices))
    assert_within_tol(result, exact(H, qutip.basis([7, 2], [4, 0]), e_ops))


@general_methods
def test_with_a_bath_it_follows_the_same_trajectory_as_its_matrices(method):
    site, twin = Deformed("b", 0.7), nh.Site("b", 20)
    runs = []
    for b, a in (site, site.a), (twin, twin.op(deformed_matrix(0.7, 20))):
        bath = nh.Bath(a, G=[0.5], W=[1 + 1j])
        model, e_ops = nh.Model(a.dag() * a + a + a.dag(), [bath]), {"a": a}
        options = {"e_ops": e_ops, "noise": {bath: np.cos}, "method": method(), "seed": 1}
        runs.append(nh.trajectory(model, {b: np.eye(20)[2]}, TIMES, **options).expect["a"])
    assert np.allclose(*runs, atol=3e-3)


def test_a_small_one_follows_the_same_trajectory_in_the_sparse_state():
    (rotor, letters, matrices), twin = rotor_letters(4), nh.Site("rotor", 4)
    runs = []
    for site, (L, cos, _) in (rotor, letters), (twin, map(twin.op, matrices)):
        model = nh.Model(cos, [nh.Bath(L, G=[0.01] * 12, W=1 + 1j * np.arange(12))])
        request = model, {site: np.eye(4)[1]}, TIMES
        assert "sparse" in str(nh.plan(*request, e_ops={"L": L}))
        runs.append(nh.trajectory(*request, e_ops={"L": L}, seed=1).expect["L"])
    assert np.allclose(*runs, atol=3e-3)


def test_a_fast_rotation_is_removed_and_restored_in_a_letter_of_two_bands():
    (rotor, letters, matrices), s = rotor_letters(7), nh.Spin("s")
    number, start = one_site(rotor, "k"), np.ones(7) / np.sqrt(7)

    def request(k, L, cos, kick, z, minus):
        H = 300 * k + 600 * z + L * L + kick * minus + minus.dag() * kick.dag()
        return H, {"cos": cos, "kick": kick.dag()}

    H, e_ops = request(number, *letters, s.z, s.minus)
    assert Carrier(nh.Model(H), list(e_ops.values()), 1.0).frequencies
    result = solve(nh.Model(H), {rotor: start, s: s.up}, TIMES, e_ops=e_ops, ntraj=1)
    H, e_ops = request(*beside_a_spin(qutip.num(7), *matrices))
    assert_within_tol(result, exact(H, qutip.Qobj(start) & qutip.basis(2, 0), e_ops))


@pytest.mark.parametrize("site", [Deformed("b", 0.7), DeformedBoson("b")], ids=repr)
def test_the_gaussian_frame_refuses_it(site):
    a = site.a
    request = nh.Model(a.dag() * a + a + a.dag()), {site: [1]}, TIMES
    with pytest.raises(ValueError, match=f"'b' is a {type(site).__name__}, and not a Spin"):
        solve(*request, e_ops={"a": a}, ntraj=1, method=nh.Gaussian())
    result, a = solve(*request, e_ops={"a": a}, ntraj=1), deformed_matrix(0.7, 30)
    assert result.method == "Dense"
    assert_within_tol(result, exact(a.dag() * a + a + a.dag(), qutip.basis(30, 0), {"a": a}))


def test_a_letter_is_not_assumed_to_be_hermitian():
    _, (L, cos, kick), _ = rotor_letters(7)
    assert (L * L + cos + kick + kick.dag()).is_hermitian()
    with pytest.raises(ValueError, match="not Hermitian"):
        nh.Model(kick)


def test_its_ground_state_and_reduced_state_are_found():
    rotor, (L, cos, _), (L_matrix, cos_matrix, _) = rotor_letters(7)
    s = nh.Spin("s")
    model = nh.Model(L * L - 3 * cos + s.z, order=[rotor, s])
    e_ops = {"rho": nh.ReducedState(rotor)}
    result = solve(model, nh.ground_state(model.H, order=model.sites), TIMES, e_ops=e_ops, ntraj=1)
    ket = (L_matrix**2 - 3 * cos_matrix).groundstate()[1]
    assert np.allclose(result.expect["rho"][-1], ket.proj().full(), atol=3e-3)


def test_beside_decaying_emitters_it_acts_as_its_matrices_do():
    (rotor, letters, matrices), twin = rotor_letters(7), nh.Site("rotor", 7)
    atoms, runs = nh.Emitters("atoms", 3, decay=0.5), []
    for site, (L, cos, _) in (rotor, letters), (twin, map(twin.op, matrices)):
        model, start = nh.Model(L * L + 2 * cos * atoms.x), {site: np.eye(7)[3], atoms: atoms.up}
        runs.append(nh.trajectory(model, start, TIMES, e_ops={"z": atoms.z}, seed=1).expect["z"])
    assert np.allclose(*runs, atol=0.02)


def test_a_checkpoint_knows_its_kind_and_parameters(tmp_path):
    def run(site):
        model, options = nh.Model(site.a + site.a.dag()), {"checkpoint": tmp_path / "run.nc"}
        return solve(model, {site: [1]}, TIMES, e_ops={"a": site.a}, ntraj=1, **options)

    first = run(Deformed("b", 0.7))
    assert np.array_equal(run(Deformed("b", 0.7)).expect["a"], first.expect["a"])
    for other in Deformed("b", 0.6), DeformedBoson("b"), nh.Boson("b"):
        with pytest.raises(ValueError, match="model"):
            run(other)
