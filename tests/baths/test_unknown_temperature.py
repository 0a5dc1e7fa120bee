"""Exponentials from QuTiP that do not state their temperature."""

import numpy as np
import pytest
import qutip
from qutip.solver import heom

import nuhops_tn as nh

s, Q = nh.Spin("s"), qutip.sigmax()
Exponentials = qutip.ExponentialBosonicEnvironment


def modes(G, W):
    return Exponentials(exponents=[qutip.CFExponent("R", *x) for x in zip(G, W, strict=True)])


def without_temperature(environment):
    return Exponentials(exponents=environment.exponents)


DRUDE = qutip.DrudeLorentzEnvironment(T=1, lam=0.1, gamma=1)
WARM = {
    "Padé": heom.DrudeLorentzPadeBath(Q, lam=0.1, gamma=1, T=1, Nk=2),
    "Matsubara": heom.DrudeLorentzBath(Q, lam=0.1, gamma=1, T=0.3, Nk=6),
    "underdamped": heom.UnderDampedBath(Q, lam=0.3, gamma=0.1, w0=1, T=1, Nk=2),
    "cool underdamped": heom.UnderDampedBath(Q, lam=0.3, gamma=0.1, w0=1, T=0.25, Nk=3),
    "converted": heom.BosonicBath.from_environment(DRUDE.approximate("pade", Nk=2), Q),
    "bare exponents": without_temperature(DRUDE.approximate("matsubara", Nk=3)),
    "high temperature": heom.BosonicBath(Q, [2.0], [1.0], [-0.1], [1.0]),
    "a warm mode": modes([1.5, 0.5], [0.1 + 1j, 0.1 - 1j]),
}


@pytest.mark.parametrize("environment", WARM.values(), ids=WARM)
def test_a_warm_bath_does_not_run_cold(environment):
    with pytest.raises(ValueError, match=r"no T.*warm.*Hermitian L.*DrudeLorentzEnvironment"):
        nh.Bath.from_qutip(s.minus, environment)


@pytest.mark.parametrize(
    "L", [s.x, 1j * s.x, s.z * np.cos, s.z * nh.Disorder(lambda rng: rng.normal())]
)
def test_a_hermitian_coupling_needs_no_temperature(L):
    taus, environment = np.linspace(0, 3, 7), WARM["a warm mode"]
    bath = nh.Bath.from_qutip(L, environment)
    assert np.allclose(bath.correlation(taus), environment.correlation_function(taus))


def test_a_complex_function_makes_a_coupling_non_hermitian():
    with pytest.raises(ValueError, match="warm"):
        nh.Bath.from_qutip(s.x * (lambda t: np.exp(1j * t)), WARM["Padé"])


COLD = {
    "a mode": modes([0.5], [0.3 + 1j]),
    "modes in a rotating frame": modes([0.5, 0.2], [0.3 - 1j, 0.3 + 2j]),
    "in real and imaginary parts": heom.BosonicBath(
        Q, [0.25, 0.25], [0.3 + 1j, 0.3 - 1j], [-0.25j, 0.25j], [0.3 + 1j, 0.3 - 1j]
    ),
    "underdamped": heom.UnderDampedBath(Q, lam=0.3, gamma=0.01, w0=1, T=0.05, Nk=4),
    "stated": Exponentials([0.5], [1.0], [], [], T=0),
}


@pytest.mark.parametrize("environment", COLD.values(), ids=COLD)
def test_a_cold_bath_is_taken_as_it_is(environment):
    taus = np.linspace(0, 3, 7)
    bath = nh.Bath.from_qutip(s.minus, environment)
    assert np.allclose(bath.correlation(taus), environment.correlation_function(taus))


def test_a_symmetric_spectrum_may_be_cold_or_infinitely_hot():
    with pytest.warns(nh.AccuracyWarning, match="taken to be cold.*T to 0"):
        nh.Bath.from_qutip(s.minus, Exponentials([0.5], [1.0], [], []))


def test_the_cure_warms_the_spin():
    model = nh.Model(s.z, [nh.Bath.from_qutip(s.minus, DRUDE, t_max=15, tol=1e-2)])
    options = {"ntraj": 48, "seed": 1, "tol": 0.03, "workers": 1}
    result = nh.solve(model, {s: s.down}, [0, 15], e_ops=[s.z], **options)
    assert abs(result.expect[0][-1] + np.tanh(0.5) / 2) < 3 * result.stderr[0][-1] < 0.2
