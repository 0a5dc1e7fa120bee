"""Spin rotations against dense exponentials, and at large j against their defining equation."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.stats import binom

from nuhops_tn.algebra.rotations import coherent_amplitudes, frame_along, rotate, spin_q

VECTORS = [
    (0, 0, 0),
    (0, 0, 1.3),
    (1e-9, -2e-9, 0.5),
    (1e-3, 0, 0),
    (0.3, -1.1, 0.7),
    (0, np.pi / 2, 0),
    (-2, 1, 1.5),
    (0, np.pi - 1e-9, 0),
    (0.6 * np.pi, 0.8 * np.pi, 0),
]


def spin_matrices(j):
    m = j - np.arange(round(2 * j) + 1)
    plus = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(plus + plus.T) / 2, (plus - plus.T) / 2j, np.diag(m)])


def dense_rotation(j, vector):
    return expm(-1j * np.tensordot(vector, spin_matrices(j), 1))


def dense_tilt(j, theta, phi):
    x, y, _ = spin_matrices(j)
    lowering = theta * np.exp(1j * phi) * (x - 1j * y)
    return expm((lowering - lowering.conj().T) / 2)


def frame(vector):
    return Rotation.from_rotvec(vector).as_matrix()


def on_levels(wanted, levels, amplitudes):
    full = np.zeros((len(wanted), *amplitudes.shape[1:]), complex)
    full[np.isin(wanted, levels)] = amplitudes[np.isin(levels, wanted)]
    return full


def random_columns(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns, 2)) @ [1, 1j]
    return values / np.linalg.norm(values, axis=0)


def along(j, axis, levels, amplitudes):
    """axis · S applied to columns on consecutive levels."""
    ladder = np.sqrt(levels[1:] * (2 * j + 1 - levels[1:]))[:, None] / 2
    result = axis[2] * (j - levels)[:, None] * amplitudes
    result[:-1] += (axis[0] - 1j * axis[1]) * ladder * amplitudes[1:]
    result[1:] += (axis[0] + 1j * axis[1]) * ladder * amplitudes[:-1]
    return result


@pytest.mark.parametrize("j", [0.5, 3, 20.5])
@pytest.mark.parametrize("theta", [0, 1e-200, 1e-9, 0.7, np.pi, -2.1, 4, 2 * np.pi, 9])
def test_frames_and_coherent_states_follow_the_convention(j, theta):
    U, S = dense_tilt(j, theta, 0.9), spin_matrices(j)
    assert np.allclose(U.conj().T @ S @ U, np.tensordot(frame_along(theta, 0.9), S, 1))
    state = on_levels(np.arange(len(U)), *coherent_amplitudes(j, theta, 0.9))
    assert abs(state - U[:, 0]).max() < 1e-13


@pytest.mark.parametrize("theta", [1e-3, 1.0, np.pi - 1e-2])
def test_coherent_state_of_a_huge_spin(theta):
    levels, amplitudes = coherent_amplitudes(1e7, theta, 0.4)
    assert len(levels) < 50_000
    assert max(abs(amplitudes[[0, -1]])) < 1e-15 or levels[0] == 0
    probabilities = binom.pmf(levels, 2e7, np.sin(theta / 2) ** 2)
    assert abs(abs(amplitudes) ** 2 - probabilities).sum() < 1e-9
    assert np.allclose(np.angle(amplitudes * np.exp(-0.4j * levels)), 0, atol=1e-8)


@pytest.mark.parametrize("j", [0, 0.5, 1, 7.5, 40])
@pytest.mark.parametrize("vector", VECTORS)
def test_rotation_of_every_level(j, vector):
    U = dense_rotation(j, vector)
    levels = np.arange(len(U))
    found = on_levels(levels, *rotate(j, frame(vector), levels, np.eye(len(U))))
    assert min(abs(found - U).max(), abs(found + U).max()) < 1e-12


def test_rotation_of_scattered_levels_and_of_a_vector():
    levels, state = np.array([0, 3, 60]), random_columns(3, 1)[:, 0]
    found = on_levels(np.arange(61), *rotate(30, frame(VECTORS[4]), levels, state))
    assert np.allclose(found, dense_rotation(30, VECTORS[4])[:, levels] @ state, atol=1e-12)


@pytest.mark.parametrize(("j", "count"), [(5e5, 100), (5e5, 30), (1000.5, 2002), (3000, 6001)])
@pytest.mark.parametrize("vector", [VECTORS[k] for k in (2, 3, 4, 7)])
def test_large_rotations_turn_the_spin_and_are_undone(j, count, vector):
    R, levels = frame(vector), np.arange(count)
    state = random_columns(count, 1)
    state[-1] = 0  # room for S_x to act
    columns = np.hstack([state, along(j, [1, 0, 0], levels, state) / j])
    new_levels, turned = rotate(j, R, levels, columns)
    assert len(new_levels) < 40_000
    expected = along(j, R[:, 0], new_levels, turned[:, :1]) / j
    assert abs(expected - turned[:, 1:]).max() < 1e-9

    old_levels, restored = rotate(j, R.T, new_levels, turned)
    assert len(old_levels) < count + 100
    assert abs(on_levels(levels, old_levels, restored) - columns).max() < 1e-8


def test_a_column_with_a_node_at_its_centre_is_accurate():
    R, levels = frame_along(np.pi / 2 - 0.01, 1), np.arange(20)
    _, turned = rotate(1e7, R, levels, np.eye(20))
    assert abs(turned.conj().T @ turned - np.eye(20)).max() < 2e-8


def test_a_coherent_state_is_the_top_level_of_its_frame():
    levels, amplitudes = rotate(5e5, frame_along(1, 2).T, *coherent_amplitudes(5e5, 1, 2))
    assert levels[0] == 0 and len(levels) < 10
    assert amplitudes == pytest.approx(1.0 * (levels == 0), abs=1e-8)


@pytest.mark.parametrize("levels", [range(12), range(3, 8), [0, 1, 5, 6, 11], [4]])
@pytest.mark.parametrize("vector", [VECTORS[k] for k in (0, 4, 8)])
def test_husimi_function(levels, vector):
    j, theta, phi = 5.5, np.linspace(0, np.pi, 5), np.linspace(0, 2 * np.pi, 4)
    factor = random_columns(len(levels), 6)
    turned = dense_rotation(j, vector)[:, levels] @ factor
    bras = np.array([[dense_tilt(j, t, p)[:, 0].conj() for p in phi] for t in theta])
    expected = (abs(bras @ turned) ** 2).sum(axis=2)
    assert abs(spin_q(j, frame(vector), levels, factor, theta, phi) - expected).max() < 1e-12


def test_husimi_function_of_a_huge_spin_in_either_frame():
    j, theta, phi = 5e5, np.array([0, 0.998, 1, 1.001, np.pi]), np.array([2, 2.002, 5])
    cosine = np.cos(theta)[:, None] * np.cos(1) + np.outer(
        np.sin(theta), np.sin(1) * np.cos(phi - 2)
    )
    expected = ((1 + cosine) / 2) ** (2 * j)
    in_frame = spin_q(j, frame_along(1, 2), np.arange(50), np.eye(50, 1), theta, phi)
    in_laboratory = spin_q(j, np.eye(3), *coherent_amplitudes(j, 1, 2), theta, phi)
    assert abs(in_frame - expected).max() < 1e-8
    assert abs(in_laboratory - expected).max() < 1e-8


@pytest.mark.parametrize(
    ("R", "levels"), [(-np.eye(3), [0, 1]), (np.eye(3), [1, 0]), (np.eye(3), [0, 3])]
)
def test_bad_frames_and_levels_are_refused(R, levels):
    with pytest.raises(ValueError, match=r"frame|levels"):
        rotate(1, R, levels, np.eye(2))
