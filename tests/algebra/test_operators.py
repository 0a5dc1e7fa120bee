"""The operator algebra, against the same expressions in plain matrices."""

import operator as arithmetic
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import destroy, embed, random_array, spin_coherent, spin_matrices

import nuhops_tn as nh

SITES = A, B, C = nh.Spin("a"), nh.Spin("b", 1), nh.Site("c", 3)
DIMS = [2, 3, 3]
LEAVES = [
    (getattr(spin, name), embed(matrix, place, DIMS))
    for place, spin in enumerate([A, B])
    for name, matrix in spin_matrices(spin.j)._asdict().items()
] + [
    (SITES[place].op(matrix), embed(matrix, place, DIMS))
    for place, matrix in [(1, random_array(0, 3, 3)), (2, destroy(3)), (2, random_array(1, 3, 3))]
]


def extend(pairs):
    numbers = st.sampled_from([2, -0.5, 1j, np.float32(0.25), np.int64(3), np.complex128(1 - 1j)])
    signs = st.sampled_from([arithmetic.add, arithmetic.sub])
    return st.one_of(
        st.builds(lambda f, x, y: (f(x[0], y[0]), f(x[1], y[1])), signs, pairs, pairs),
        st.builds(lambda x, y: (x[0] * y[0], x[1] @ y[1]), pairs, pairs),
        st.builds(lambda c, x: (c * x[0], c * x[1]), numbers, pairs),
        st.builds(lambda c, x: (x[0] / c, x[1] / c), numbers, pairs),
        st.builds(lambda f, c, x: (f(c, x[0]), f(c * np.eye(18), x[1])), signs, numbers, pairs),
        st.builds(lambda x: (x[0].dag(), x[1].conj().T), pairs),
        st.builds(lambda x: (-x[0], -x[1]), pairs),
    )


expressions = st.recursive(st.sampled_from(LEAVES), extend, max_leaves=6)
repeatable = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def dense(operator, sites=SITES, **options):
    return np.asarray(nh.to_mpo(operator, sites, **options).to_dense())


@repeatable
@given(expressions)
def test_expressions_have_the_right_matrix(pair):
    operator, matrix = pair
    np.testing.assert_allclose(dense(operator), matrix, atol=1e-9)


@repeatable
@given(expressions)
def test_hermiticity_is_that_of_the_matrix(pair):
    operator, matrix = pair
    assert operator.is_hermitian() == np.allclose(matrix, matrix.conj().T, atol=1e-12)
    assert (operator + operator.dag()).is_hermitian()
    assert (operator.dag() * operator).is_hermitian()


@pytest.mark.parametrize("j", [0.5, 3, 10**6])
def test_hermiticity_sees_through_commutators(j):
    s = nh.Spin("s", j)
    assert (1j * (s.x * s.y - s.y * s.x)).is_hermitian()
    assert (s.plus + s.x - 1j * s.y).is_hermitian()
    assert not (s.x * s.y).is_hermitian()
    assert not (s.z * s.z + s.plus).is_hermitian()


def test_large_terms_do_not_hide_small_faults():
    big, chain = nh.Spin("big", 5e5), [nh.Spin(f"s{i}") for i in range(80)]
    assert not (1e13 + A.z + 0.01j * A.x).is_hermitian()
    assert not (big.z**3 + big.plus).is_hermitian()
    assert not (big.z**2 + A.plus).is_hermitian()
    assert not (big.z + big.plus**4 / 1e18).is_hermitian()
    assert not (big.z**2 * np.cos + big.plus).is_hermitian(lambda drive: np.ones(3))
    assert not (np.prod([s.plus for s in chain]) + chain[0].z).is_hermitian()


def test_rounding_errors_are_not_faults():
    assert (A.z + (0.1 + 0.2 - 0.3) * B.plus + (1 + 1e-15j) * B.x).is_hermitian()
    assert ((0.1 + 0.2) * A.plus + 0.3 * A.minus).is_hermitian()


@pytest.mark.parametrize("site", [nh.Boson("mode"), nh.Spin("big", 5000), nh.Site("q", 10001)])
def test_hermiticity_reaches_the_far_corner_of_a_matrix(site):
    corner = site.op(scipy.sparse.coo_array(([1.0], ([9000], [9001])), (10001, 10001)))
    assert not corner.is_hermitian()
    assert (corner + corner.dag()).is_hermitian()


def test_kets_add_like_vectors_and_never_change():
    mode = nh.Boson("mode")
    ket = first = mode.fock(0)
    ket += 2j * mode.fock(2)
    assert np.array_equal(ket, [1, 0, 2j])
    assert np.array_equal(first, [1])


def test_powers_and_sums():
    operator, matrix = LEAVES[0][0] + LEAVES[-1][0], LEAVES[0][1] + LEAVES[-1][1]
    for n in range(4):
        np.testing.assert_allclose(dense(operator**n), np.linalg.matrix_power(matrix, n), atol=1e-9)
    np.testing.assert_allclose(dense(sum([operator] * 3000)), 3000 * matrix, atol=1e-7)


def test_operators_are_not_changed_by_use():
    first = A.x + B.z
    second = first
    second += C.op(np.eye(3))
    assert np.allclose(dense(second - first), np.eye(18))
    assert np.allclose(dense(first), LEAVES[0][1] + LEAVES[7][1])


def test_boson_products_are_exact_up_to_the_last_level():
    mode, a = nh.Boson("mode"), destroy(5)
    found = dense(mode.a * mode.a.dag() + mode.n * mode.a, [mode], boson_dim=5)
    np.testing.assert_allclose(found, np.diag(np.arange(1, 6)) + a.T @ a @ a, atol=1e-12)


def test_a_joint_matrix_follows_the_order_of_its_sites():
    matrix = random_array(2, 6, 6)
    found = dense(nh.operator(matrix, [C, A]), [A, C]).reshape(2, 3, 2, 3)
    np.testing.assert_allclose(found.transpose(1, 0, 3, 2).reshape(6, 6), matrix, atol=1e-12)


@pytest.mark.parametrize("dims", [(2, 2), (3, 2, 4)])
def test_a_joint_hermitian_matrix_stays_hermitian(dims):
    matrix = random_array(3, np.prod(dims), np.prod(dims))
    sites = [nh.Site(f"q{i}", dim) for i, dim in enumerate(dims)]
    assert nh.operator(matrix + matrix.conj().T, sites).is_hermitian()
    assert not nh.operator(matrix, sites).is_hermitian()


def test_pickling_keeps_operators_on_their_sites():
    sites, operator = pickle.loads(pickle.dumps((SITES, A.x * B.plus + LEAVES[-1][0])))
    assert np.allclose(dense(operator, sites), LEAVES[0][1] @ LEAVES[8][1] + LEAVES[-1][1])


@pytest.mark.parametrize("j", [0.5, 2, 12.5])
@pytest.mark.parametrize("theta", [0, 0.7, np.pi, 4.0, -1.0])
def test_spin_coherent_states_follow_their_definition(j, theta):
    ket = np.asarray(nh.Spin("s", j).coherent(theta, 0.9))
    np.testing.assert_allclose(ket, spin_coherent(j, theta, 0.9), atol=1e-10)
