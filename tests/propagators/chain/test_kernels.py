"""The compiled chain kernels, against their definitions as dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
from reference import random_array

from nuhops_tn.propagators.chain.compiled import kernels
from nuhops_tn.support import blas

SHAPES = [(1, 2, 1), (1, 3, 4), (5, 2, 1), (4, 3, 5)]
WIDTH = 4

each_shape = pytest.mark.parametrize("shape", SHAPES)


def environment(seed, bond):
    channels = random_array(seed, WIDTH, bond, bond) / bond
    channels[0] = np.eye(bond)
    return channels


def site_operator(dim):
    """A non-Hermitian MPO tensor, dense and as the kernels take it."""
    dense = random_array(5, WIDTH, WIDTH, dim, dim) / 3
    dense[:, 0] = dense[-1] = 0
    dense[0, 0] = dense[-1, -1] = np.eye(dim)
    return dense, np.ascontiguousarray(np.argwhere(dense)), dense[dense != 0]


def assert_same_ray(found, expected):
    found, expected = found.ravel(), expected.ravel() / np.linalg.norm(expected)
    phase = np.vdot(expected, found)
    np.testing.assert_allclose(found, expected * phase / abs(phase), atol=1e-9)


def assert_isometry(tensor):
    matrix = tensor.reshape(-1, tensor.shape[2])
    np.testing.assert_allclose(matrix.conj().T @ matrix, np.eye(tensor.shape[2]), atol=1e-12)


@each_shape
@pytest.mark.parametrize("time", [0.05, 6.0])
def test_evolve_site(shape, time):
    tensor, left, right = (
        random_array(0, *shape),
        environment(1, shape[0]),
        environment(2, shape[2]),
    )
    dense, index, values = site_operator(shape[1])
    K = np.einsum("vab,vwst,wcd->ascbtd", left, dense, right[::-1]).reshape(tensor.size, -1)
    found = kernels.evolve_site(tensor, left, right, index, values, time, 1e-12, False)
    assert_same_ray(found, scipy.linalg.expm(time * K) @ tensor.ravel())


@each_shape
def test_evolve_bond_backwards(shape):
    rows, _, columns = shape
    matrix, left, right = (
        random_array(0, rows, columns),
        environment(1, rows),
        environment(2, columns),
    )
    K = np.einsum("wab,wcd->acbd", left, right[::-1]).reshape(matrix.size, -1)
    found = kernels.evolve_bond(matrix, left, right, -0.4, 1e-12, False)
    assert_same_ray(found, scipy.linalg.expm(-0.4 * K) @ matrix.ravel())


@each_shape
def test_split_absorb_and_populations(shape):
    tensor, matrix = random_array(0, *shape), random_array(1, 3, shape[0])
    isometry, rest = kernels.split(tensor)
    assert_isometry(isometry)
    assert np.allclose(isometry @ rest, tensor)
    assert np.allclose(kernels.absorb(matrix, tensor), np.tensordot(matrix, tensor, 1))
    assert np.allclose(kernels.populations(tensor), (abs(tensor) ** 2).sum(axis=(0, 2)))


@each_shape
@pytest.mark.parametrize("canonical", [True, False])
def test_extend(shape, canonical):
    tensor, left = random_array(0, *shape), environment(1, shape[0])
    if canonical:
        tensor = kernels.split(tensor)[0]
    else:
        left[0] = random_array(2, shape[0], shape[0])
    dense, index, values = site_operator(shape[1])
    expected = np.einsum("vab,btd,vwst,asc->wcd", left, tensor, dense, tensor.conj())
    assert np.allclose(kernels.extend(left, tensor, index, values, WIDTH, canonical), expected)


def graded_tensor():
    """Its singular values are 7, 0.7, 0.07, 0.007 and 0.0007."""
    left, right = (np.linalg.qr(random_array(n, n, 5))[0] for n in (12, 5))
    return ((left * 7 * 0.1 ** np.arange(5)) @ right).reshape(4, 3, 5)


def check_truncation(truncate, threshold, largest, rank):
    tensor, weights = graded_tensor(), 0.01 ** np.arange(5)
    isometry, rest, lost = truncate(tensor, threshold, largest)
    assert_isometry(isometry)
    assert rest.shape == (rank, 5)
    assert lost == pytest.approx(np.sqrt(weights[rank:].sum() / weights.sum()), abs=1e-12)
    overlap = np.vdot(isometry @ rest, tensor) / np.linalg.norm(tensor)
    assert overlap == pytest.approx(np.sqrt(1 - lost**2), abs=1e-12)


@pytest.mark.parametrize(
    ("threshold", "largest", "rank"), [(0, 9, 5), (2e-3, 9, 3), (0, 2, 2), (2, 9, 1)]
)
def test_truncate(threshold, largest, rank):
    check_truncation(kernels.truncate, float(threshold), largest, rank)


def test_a_failed_compiled_svd_is_retried_with_another_driver(monkeypatch):
    drivers = []

    def first_fails(matrix, robust):
        drivers.append(robust)
        vectors, values, converged = blas.left_singular(matrix, robust)
        return (vectors, values, converged) if robust else (0 * vectors, 0 * values, False)

    # The uncompiled function looks its helpers up when it runs.
    check_truncation(kernels.truncate, 2e-3, 9, 3)
    monkeypatch.setattr(kernels, "left_singular", first_fails)
    check_truncation(kernels.truncate.py_func, 2e-3, 9, 3)
    assert drivers == [False, True]


@pytest.mark.parametrize("room", [0, 2, 20])
def test_enrich_keeps_the_state_and_reports_what_it_misses(room):
    isometry, rest = kernels.split(random_array(0, 4, 3, 2))
    left, far = environment(1, 4), random_array(2, WIDTH - 2, 7, 2)
    dense, index, values = site_operator(3)
    grown, padded, missed = kernels.enrich(isometry, rest, left, index, values, far, 1e-9, room)
    assert_isometry(grown)
    assert np.allclose(grown @ padded, isometry @ rest)
    assert grown.shape[2] == 2 + min(room, 4)  # two inner channels, of two columns each
    wanted = np.einsum("vab,btd,vwst,wxd->asx", left, isometry @ rest, dense[:, 1:-1], far[::-1])
    wanted = wanted.reshape(12, -1)
    basis = grown.reshape(12, -1)
    outside = wanted - basis @ basis.conj().T @ wanted
    assert missed == pytest.approx(np.linalg.norm(outside), abs=1e-9)
