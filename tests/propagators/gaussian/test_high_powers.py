"""Terms that make or read many quanta at once, against matrices on enough Fock states."""

import warnings

import numpy as np
import pytest
from numpy.linalg import matrix_power
from scipy.linalg import expm

import nuhops_tn as nh
from benchmarks import domain

TOL, TIMES, LEVELS = 1e-3, [0, 25], 120
LADDER = np.diag(np.sqrt(np.arange(1.0, LEVELS)), 1)


def assert_right(run, exact, method):
    """`method=None` must be right. By name, a warning will also do."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = next(iter(run(method).expect.values()))[-1]
    if caught:
        assert method and all("Gaussian" in str(warning.message) for warning in caught)
    else:
        assert abs(found - exact) < 3 * TOL * max(1, abs(exact))


@pytest.fixture(params=[None, nh.Gaussian()], ids=["default", "named"])
def method(request):
    return request.param


def from_the_vacuum(H, b, observed):
    return lambda method: nh.trajectory(
        nh.Model(H), {b: b.fock(0)}, TIMES, e_ops=[observed], method=method
    )


@pytest.mark.parametrize("k, rate, shift", [(5, 5e-4, 1e-7), (5, 2e-4, 1e-7), (7, 2e-5, 1e-9)])
def test_equal_quanta(k, rate, shift, method):
    b, A = nh.Boson("b"), matrix_power(LADDER, k)
    H = rate * (b.a**k + b.a.dag() ** k) + shift * b.a.dag() ** k * b.a**k
    energies, states = np.linalg.eigh(rate * (A + A.T) + shift * A.T @ A)
    psi = states @ (np.exp(-25j * energies) * states[0])
    assert_right(from_the_vacuum(H, b, b.n), abs(psi) ** 2 @ np.arange(len(psi)), method)


@pytest.mark.parametrize("p, q", [(3, 2), (4, 1)])
def test_quanta_in_two_modes(p, q, method):
    b, c = nh.Boson("b"), nh.Boson("c")
    X, rate = b.a**p * c.a**q, 1e-4
    n = np.arange(6)  # of applications
    links = [
        np.prod(np.sqrt([*(p * i + np.arange(p) + 1), *(q * i + np.arange(q) + 1)])) for i in n
    ]
    A = np.diag(links, 1)
    psi = expm(-25j * rate * (A + A.T + A.T @ A / 1e3))[:, 0]
    model = nh.Model(rate * (X + X.dag() + X.dag() * X / 1e3))
    state = {b: b.fock(0), c: c.fock(0)}
    assert_right(
        lambda method: nh.trajectory(model, state, TIMES, e_ops=[b.n], method=method),
        abs(psi) ** 2 @ (p * np.arange(len(psi))),
        method,
    )


@pytest.mark.parametrize("k", [4, 5, 8])
def test_an_observable_reads_an_amplitude_whose_weight_is_negligible(k):
    """To first order, ⟨aᵏ⟩ = −i k! rate t."""
    b = nh.Boson("b")
    rate = 0.02 / (25 * np.prod(np.arange(1.0, k + 1)))
    result = from_the_vacuum(rate * (b.a**k + b.a.dag() ** k), b, b.a**k)(None)
    assert result.method == "Gaussian" and abs(result.expect[0][-1] + 0.02j) < 2 * TOL


def test_a_large_spin(method):
    s, n = nh.Spin("s", 10**5), np.arange(1.0, LEVELS)
    a, A = (
        s.minus / (2 * s.j) ** 0.5,
        matrix_power(LADDER * np.sqrt(1 - np.append(0, n - 1) / 2e5), 5),
    )
    model = nh.Model(1e-4 * (a**5 + a.dag() ** 5))
    psi = expm(-25e-4j * (A + A.T))[:, 0]
    assert_right(
        lambda method: nh.trajectory(model, {s: s.down}, TIMES, e_ops=[a.dag() * a], method=method),
        abs(psi) ** 2 @ np.arange(len(psi)),
        method,
    )


def test_a_drive_that_vanishes_at_the_output_times():
    b = nh.Boson("b")
    H = 1e-5 * (b.a**5 + b.a.dag() ** 5) * (lambda t: np.sin(np.pi * t / 25) ** 2)
    assert abs(from_the_vacuum(H, b, b.a**5)(None).expect[0][-1] + 120j * 1e-5 * 12.5) < 2 * TOL


def test_a_lindblad_operator():
    """Each path must hold the five quanta that the same noise makes in a dense state."""
    b = nh.Boson("b")
    arguments = nh.Model(0.1 * b.n, c_ops=[3e-4 * b.a.dag() ** 5]), {b: b.fock(0)}, [0, 2]
    exact, found = (
        nh.trajectory(*arguments, e_ops=[b.a**5], seed=1, method=method(dt=0.1)).expect[0][-1]
        for method in (nh.Dense, nh.Gaussian)
    )
    assert abs(exact) > 10 * TOL and abs(found - exact) < 2 * TOL


@pytest.mark.parametrize("B_raises", [False, True])
def test_a_correlation(B_raises, method):
    b, A = nh.Boson("b"), matrix_power(LADDER, 5)
    model, U = nh.Model(1e-5 * (b.a**5 + b.a.dag() ** 5)), expm(-1e-4j * (A + A.T))
    B, matrix = (b.a.dag() ** 5, A.T) if B_raises else (b.a**5, A)
    options = {"t": 10, "ntraj": 1, "seed": 1, "workers": 1, "progress": False}
    assert_right(
        lambda method: nh.correlation(
            model, {b: b.fock(0)}, [0, 10], b.n + 1, B, method=method, **options
        ),
        np.vdot((U @ U)[:, 0], np.arange(1, LEVELS + 1) * (U @ matrix @ U)[:, 0]),
        method,
    )


@pytest.mark.parametrize("number", [4, 15, 18, 32])
def test_random_models_are_right_without_a_warning(number):
    for error, has_warned, _ in domain.trial(number, family=domain.high_power_job):
        assert error < 3 and not has_warned
