"""Input as people type it works alike, and a mistake is refused by the argument's name."""

from functools import partial

import numpy as np
import pytest
import quimb
import quimb.tensor
import qutip
import scipy.linalg
import scipy.sparse
from reference import embed, means, random_array, random_ket, schroedinger, spin_chain
from solver_checks import Need, assert_within_tol, check_ensemble, each_method_for, solve, spins

import nuhops_tn as nh

TIMES = np.arange(3)
S, OTHER, MODE = nh.Spin("s"), nh.Spin("other"), nh.Boson("mode")
CAVITY = nh.Cavity(S.minus, g=1, omega=1, kappa=1)

FORMS = {
    "list": np.ndarray.tolist,
    "tuple": lambda x: tuple(map(tuple, x)),
    "integer": lambda x: x,
    "float32": lambda x: (x / 10).astype(np.float32) * np.float32(10),
    "fortran": np.asfortranarray,
    "sparse array": scipy.sparse.coo_array,
    "sparse matrix": scipy.sparse.csr_matrix,
    "quimb": quimb.qarray,
    "Qobj": qutip.Qobj,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_matrices_and_unnormalised_column_vectors_in_any_form(form):
    site = nh.Site("q", 3)
    H, column = np.array([[1, 2, 0], [2, 0, 1], [0, 1, -3]]), np.array([[3], [0], [4]])
    projector = np.diag([0, 1, 0])
    exact = {0: means(schroedinger(H, column[:, 0], TIMES), projector)}
    model, e_ops = nh.Model(site.op(form(H))), [site.op(form(projector))]
    for state in ({site: form(column)}, form(column), {site: form(column @ column.T)}):
        result = nh.trajectory(model, state, TIMES, e_ops=e_ops, seed=0)
        assert_within_tol(result, exact)
        assert result.expect[0].dtype == float


@pytest.mark.parametrize(
    "times", [[0, 1, 2], (0, 1, 2), range(3), np.float32(TIMES), TIMES[:, None]], ids=repr
)
def test_times_and_numbers_in_any_form(times):
    H = np.float32(0.5) * S.x + S.x * np.array(0.25) + S.x / np.int64(4)
    options = {"ntraj": np.int64(2), "seed": np.uint8(1), "tol": np.float32(1e-3)}
    result = solve(nh.Model(H), {S: S.up}, times, e_ops=S.z, **options)
    assert_within_tol(result, {0: np.cos(TIMES) / 2})


@each_method_for(Need.NON_GAUSSIAN | Need.LARGE_SITES)
def test_qobjs_on_a_tensor_product(method):
    mode = nh.Boson("mode")
    a, lower = qutip.destroy(6) & qutip.qeye(2), qutip.qeye(6) & qutip.sigmam()
    H = a.dag() * a + 0.7j * (a.dag() * lower - lower.dag() * a)
    ket = qutip.basis([6, 2], [2, 0]) + qutip.basis([6, 2], [1, 1])
    model = nh.Model(nh.operator(H, [mode, S]), order=[mode, S])
    result = nh.trajectory(model, ket, TIMES, e_ops=[mode.n, S.z], method=method())
    states = schroedinger(H.full(), ket.full().ravel(), TIMES)
    n, z = (a.dag() * a).full(), embed(np.diag([0.5, -0.5]), 1, [6, 2])
    assert_within_tol(result, {0: means(states, n), 1: means(states, z)})


def ring(s):
    return sum(s[i].x @ s[i - 1].y + 0.3 * i * s[i].z for i in range(len(s)))


@each_method_for(Need.NON_GAUSSIAN)
@pytest.mark.parametrize("as_mps", [False, True])
def test_entangled_states_are_used_and_left_untouched(method, as_mps):
    sites, matrices = spins(4), spin_chain(*[0.5] * 4)
    mps = 3 * quimb.tensor.MPS_rand_state(4, 3, dtype=complex, seed=1)
    mps[1].transpose_(*mps[1].inds[::-1])
    vector = np.array(mps.to_dense()).ravel()
    arrays = [vector, *(tensor.data for tensor in mps)]
    copies = [array.copy() for array in arrays]
    model, e_ops = nh.Model(ring(sites), order=sites), [sites[0].plus * sites[2].z]
    result = nh.trajectory(model, mps if as_mps else vector, TIMES, e_ops=e_ops, method=method())
    states = schroedinger(ring(matrices), vector, TIMES)
    assert_within_tol(result, {0: means(states, matrices[0].plus @ matrices[2].z)}, 0.25)
    for array, copy in zip([vector, *(tensor.data for tensor in mps)], copies, strict=True):
        assert np.array_equal(array, copy)


@each_method_for(Need.NON_GAUSSIAN | Need.STATES)
@pytest.mark.parametrize("joint", [False, True])
def test_mixed_states(method, joint):
    (a, b), (A, B) = spins(2), spin_chain(0.5, 0.5)
    parts = [np.array([[0.8, 0.2j], [-0.2j, 0.2]]), np.array([[0.1, 0.1], [0.1, 0.9]])]
    factor = random_array(4, 4, 2) * [1, 0.5]
    rho = factor @ factor.conj().T if joint else np.kron(*parts)
    state = rho if joint else {a: parts[0], b: parts[1]}
    model, e_ops = nh.Model(ring([a, b]), order=[a, b]), [nh.ReducedState(a, b)]
    ensemble = partial(solve, model, state, [0, 0.5], e_ops=e_ops)
    U = scipy.linalg.expm(-0.5j * ring([A, B]))
    check_ensemble(ensemble, {0: np.array([rho, U @ rho @ U.conj().T]) / rho.trace()}, method, 450)


def test_a_final_state_continues_the_run():
    sites, ket = spins(3), random_ket(0, 8)
    model = nh.Model(ring(sites), order=sites)
    halfway = nh.trajectory(model, ket, [0, 1]).final_state
    result = nh.trajectory(model, halfway, [1, 2], e_ops=[sites[1].minus])
    matrices = spin_chain(*[0.5] * 3)
    assert_within_tol(
        result, {0: means(schroedinger(ring(matrices), ket, TIMES), matrices[1].minus)[1:]}
    )


def run(**changes):
    arguments = {"model": nh.Model(S.z, [CAVITY]), "state": {S: S.up}, "times": TIMES}
    return nh.solve(**(arguments | {"e_ops": [S.z], "workers": 1, "ntraj": 2} | changes))


def run_driven(function):
    return run(model=nh.Model(S.x * function))


def one_trajectory(**options):
    return nh.trajectory(nh.Model(S.z, [CAVITY]), {S: S.up}, TIMES, **options)


def dense_chain(length):
    sites = spins(length)
    state = {s: s.up for s in sites}
    return run(model=nh.Model(ring(sites)), state=state, e_ops=[sites[0].z], method=nh.Dense())


MISTAKES = {
    "non-Hermitian H": (lambda: nh.Model(S.plus), "H is not Hermitian"),
    "slightly lossy H": (lambda: nh.Model(S.x + 1e-6j * S.z), "H is not Hermitian"),
    "complex drive": (lambda: run_driven(lambda t: np.exp(1j * t)), "H is not Hermitian"),
    "drive complex later": (lambda: run_driven(lambda t: 1j if t > 1.7 else 1), "H is not Herm"),
    "H a matrix": (lambda: nh.Model(np.eye(2)), "H must"),
    "H a list": (lambda: nh.Model([S.z, [S.x, np.cos]]), "H must"),
    "NaN coefficient": (lambda: np.nan * S.z, "coefficient"),
    "NaN matrix": (lambda: S.op([[np.nan, 0], [0, 1]]), "matrix"),
    "NaN drive": (lambda: run_driven(lambda t: np.nan if t > 1 else 1), "H"),
    "NaN G": (lambda: nh.Bath(S.z, [np.nan], [1]), "G"),
    "NaN g": (lambda: nh.Cavity(S.z, g=np.nan, omega=1, kappa=1), "g "),
    "NaN state": (lambda: run(state={S: [np.nan, 1]}), "state"),
    "NaN times": (lambda: run(times=[0, np.nan]), "times"),
    "NaN tol": (lambda: run(tol=np.nan), "tol"),
    "NaN noise": (lambda: one_trajectory(noise={CAVITY: lambda t: np.nan}), "noise"),
    "growing exponential": (lambda: nh.Bath(S.z, [1], [-1 + 1j]), "Re W"),
    "negative kappa": (lambda: nh.Cavity(S.z, g=1, omega=1, kappa=-1), "kappa"),
    "two widths": (lambda: nh.Cavity(S.z, g=1, omega=1, kappa=1, linewidth=2), "linewidth"),
    "impossible correlation": (lambda: nh.Bath(S.z, [-1], [1]), "G and W"),
    "G longer than W": (lambda: nh.Bath(S.z, [1, 1], [1]), "G and W"),
    "matrix of the wrong shape": (lambda: S.op(np.eye(3)), "matrix.*shape"),
    "joint matrix of the wrong shape": (lambda: nh.operator(np.eye(6), [S, OTHER]), "matrix"),
    "ket of the wrong shape": (lambda: run(state={S: [1, 0, 0]}), "state"),
    "ket of another spin": (lambda: run(state={S: nh.Spin("big", 1).up}), "state"),
    "vector of the wrong shape": (lambda: run(state=np.ones(4)), "state"),
    "MPS of the wrong length": (lambda: run(state=quimb.tensor.MPS_rand_state(3, 2)), "state"),
    "operator as state": (lambda: run(state=S.z), "state"),
    "bra as state": (lambda: run(state=qutip.basis(2).dag()), "state"),
    "negative density matrix": (lambda: run(state=np.diag([1.5, -0.5])), "state"),
    "number as state": (lambda: run(model=nh.Model(MODE.n), state={MODE: 3}), "state.*fock"),
    "list of kets": (lambda: run(state=[S.up, S.down]), "state"),
    "zero state": (lambda: run(state={S: [0, 0]}), "state.*zero"),
    "site with no state": (lambda: run(model=nh.Model(S.z + OTHER.z)), "state.*other"),
    "state keyed by name": (lambda: run(state={"s": S.up}), "state"),
    "two sites of one name": (lambda: nh.Model(S.z + nh.Spin("s").z), "name 's'"),
    "order misses a site": (lambda: nh.Model(S.z + OTHER.z, order=[S]), "order"),
    "cavity not in the model": (lambda: run(model=nh.Model(S.z), e_ops=[CAVITY.a]), "e_ops"),
    "site not in the model": (lambda: run(e_ops={"x": OTHER.x}), "e_ops"),
    "bare matrix in e_ops": (lambda: run(e_ops={"x": np.eye(2)}), "e_ops"),
    "bare matrix as e_ops": (lambda: run(e_ops=np.ones(2)), "e_ops"),
    "no e_ops": (lambda: run(e_ops={}), "e_ops"),
    "cavity in H": (lambda: nh.Model(CAVITY.a + CAVITY.a.dag(), [CAVITY]), "H holds a cavity"),
    "cavity in c_ops": (lambda: nh.Model(S.z, [CAVITY], c_ops=[CAVITY.a]), "c_ops"),
    "operator as bath": (lambda: nh.Model(S.z, [S.minus]), "baths"),
    "noise of a foreign bath": (lambda: one_trajectory(noise={S: np.cos}), "noise"),
    "unordered times": (lambda: run(times=[0, 2, 1]), "times"),
    "repeated times": (lambda: run(times=[0, 1, 1]), "times"),
    "only the end as times": (lambda: run(times=10), r"times.*\[0, 10\]"),
    "QuTiP's J as ours": (
        lambda: nh.Bath.from_spectral_density(
            S.z, qutip.DrudeLorentzEnvironment(1, 1, 1).spectral_density, t_max=1
        ),
        "from_qutip",
    ),
    "no times": (lambda: run(times=[]), "times"),
    "unknown option": (lambda: run(tolerance=1e-3), "tolerance"),
    "unknown override": (lambda: nh.Dense(max_bond=3), "max_bond"),
    "unknown shift": (lambda: run(shift="mean field"), "shift"),
    "unknown backend": (lambda: nh.TDVP(backend="fortran"), "backend"),
    "method by name": (lambda: run(method="TDVP"), "method"),
    "method without brackets": (lambda: run(method=nh.TDVP), "method"),
    "negative dt": (lambda: nh.TEBD(dt=-0.1), "dt"),
    "fractional ntraj": (lambda: run(ntraj=2.5), "ntraj"),
    "j not a half integer": (lambda: nh.Spin("s", 0.3), "j must"),
    "site too large": (lambda: nh.Site("q", 10**9), "dim must"),
    "MPO too large": (lambda: nh.to_mpo(nh.Spin("b", 1e6).z), "at most 4096"),
    "dense state too large": (lambda: dense_chain(60), "too large.*TDVP"),
    "reduced state too large": (lambda: run(e_ops=[nh.ReducedState(nh.Spin("b", 1e6))]), "e_ops"),
}


@pytest.mark.parametrize(("mistake", "message"), MISTAKES.values(), ids=MISTAKES)
def test_mistakes_are_refused_by_name(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_a_vector_over_reordered_sites_warns_unless_the_order_is_given(recwarn):
    first, second = nh.Spin("s"), nh.Spin("r")
    H, up_down = first.z + second.z, qutip.basis([2, 2], [0, 1])
    result = nh.trajectory(nh.Model(H, order=[first, second]), up_down, [0, 1], e_ops=[first.z])
    assert result.expect[0][-1] == pytest.approx(0.5)
    assert not [w for w in recwarn if "order" in str(w.message)]
    with pytest.warns(UserWarning, match="order"):
        nh.trajectory(nh.Model(H), up_down, [0, 1], e_ops=[first.z])


def test_a_qutip_array_coefficient_reaches_workers():
    times = np.linspace(0, 1, 50)
    model = nh.Model(S.x * qutip.coefficient(2 * times, tlist=times))
    result = nh.solve(model, {S: S.up}, [0, 1], e_ops=[S.z], ntraj=4, workers=2, progress=False)
    assert result.expect[0][-1] == pytest.approx(np.cos(1) / 2, abs=1e-3)


def test_a_cavitys_photon_number():
    cavity = nh.Cavity(S.z, g=0, omega=1, kappa=0.5, initial=2)
    result = nh.trajectory(nh.Model(S.z, [cavity]), {S: S.up}, [0, 1], e_ops=[cavity.n], seed=1)
    assert result.expect[0] == pytest.approx([4, 4 / np.e], rel=1e-3)
