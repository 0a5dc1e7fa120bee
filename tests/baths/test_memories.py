"""The memories of a bath, and the fit with real and paired rates."""

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn.baths.fit.paired import paired_fit
from nuhops_tn.baths.fit.search import Samples
from nuhops_tn.baths.memory import memories_of

POSITIVE = np.geomspace(0.3, 1e4, 300)
OMEGA = np.concatenate([-POSITIVE[::-1], [0], POSITIVE])


def samples_of(G, W, constant):
    values = (1 / (W + 1 - 1j * OMEGA[:, None])) @ G + constant
    return Samples(OMEGA, values, np.ones(len(OMEGA)))


def test_a_paired_fit_recovers_its_own_form():
    G, W = np.array([3 - 1j, 8 + 2j, 1 - 2j]), np.array([2, 5 + 20j, 5 - 20j])
    fit = paired_fit(samples_of(G, W, 0.2 - 0.1j), 1e-6, 6, with_constant=True)
    order = np.argsort(fit.W.imag)[[1, 2, 0]]
    assert np.allclose(fit.W[order], W, rtol=1e-4) and np.allclose(fit.G[order], G, rtol=1e-4)
    assert fit.constant == pytest.approx(0.2 - 0.1j, abs=1e-5)


def test_a_paired_fit_gives_up_rather_than_miss_tol():
    samples = samples_of(np.array([3, 8, 30]), np.array([2, 5 + 20j, 9 + 70j]), 0)
    assert paired_fit(samples, 1e-4, 4, with_constant=True) is None
    assert len(paired_fit(samples, 1e-4, 5, with_constant=True).W) == 5


@pytest.mark.parametrize("tol", [1e-3, 0.03])
def test_the_memories_of_a_warm_bath_give_its_spectrum(tol):
    s, J = nh.Spin("s"), nh.densities.drude(reorganization=0.3, rate=1.0)
    bath = nh.Bath.from_spectral_density(s.z, J, temperature=2, t_max=50, omega_max=3)
    memories = memories_of(bath, bath.W, True, tol, gives_heat=False)
    assert sum(not x.is_instant for x in memories) <= len(bath.W)
    omega = np.array([-2, -0.5, 0.5, 2])
    parts = [x.G_ket / (np.ones(4) if x.is_instant else x.W - 1j * omega) for x in memories]
    exact = np.pi * np.sign(omega) * J(abs(omega)) / -np.expm1(-omega / 2)
    assert np.allclose(sum(parts).real, exact, rtol=3 * tol)
    rates = {x.W: x for x in memories}
    assert all(rates[x.W.conjugate()].G_bra == x.G_ket.conjugate() for x in memories)
