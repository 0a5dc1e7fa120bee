"""Spectra against closed forms."""

import numpy as np
import pytest
from toy_simulation import Toy, value

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.observables.quantity import Values
from nuhops_tn.results.spectra import spectrum
from nuhops_tn.results.statistics.records import Record


@pytest.mark.parametrize("taus", [np.linspace(0, 30, 601), 30 * np.linspace(0, 1, 200) ** 2])
def test_lorentzian_with_its_tails(taus):
    omega = np.concatenate([[0, 1e-9, -3], np.geomspace(0.01, 1e4, 3000)])
    found = spectrum((taus, np.exp(-taus)), omega)
    np.testing.assert_allclose(found, 2 / (1 + omega**2), rtol=1e-4)


def test_emission_peaks_at_its_positive_frequency():
    taus, omega = np.linspace(0, 30, 1001), np.linspace(-5, 5, 12).reshape(3, 4)
    found = spectrum((list(taus), np.exp((2j - 0.5) * taus)[:, None]), omega)
    np.testing.assert_allclose(found, 1 / (0.25 + (omega - 2) ** 2), rtol=1e-4)


def test_a_coherent_part_must_be_declared():
    taus = np.linspace(0, 20, 201)
    with pytest.warns(nh.AccuracyWarning, match=r"not decayed.*coherent=.*0\.3"):
        spectrum((taus, 0.3 + np.exp(-taus)), 1)
    assert spectrum((taus, 0.3 + np.exp(-taus)), 1, coherent=0.3) == pytest.approx(1, rel=1e-5)


def test_coarse_delays_warn():
    taus = np.linspace(0, 20, 41)
    with pytest.warns(nh.AccuracyWarning, match="too far apart"):
        spectrum((taus, np.exp((4j - 0.5) * taus)), 0)


def test_sampling_noise_is_not_mistaken_for_a_tail():
    class Noisy(Toy):
        def run(self, seed, index):
            noise = np.random.default_rng([seed, index]).normal(size=self.times.shape)
            return Record([np.exp(-self.times) + 0.2 * noise], {}, {})

    simulation = Noisy([Values("correlation", ("time",), (101,), False)])
    simulation.times = np.linspace(0, 10, 101)
    result = run_ensemble(simulation, ntraj=100, seed=0, workers=1, progress=False)
    np.testing.assert_allclose(spectrum(result, [0, 1]), [2, 1], atol=0.15)


def test_bad_input():
    taus = np.arange(30.0)
    good = taus, np.exp(-taus / 3)
    other = run_ensemble(Toy([value("x")]), ntraj=1, progress=False)
    for correlation, omega, error, word in [
        ((taus + 1, good[1]), 0, ValueError, "start at 0"),
        ((taus, good[1][1:]), 0, ValueError, "one length"),
        ((taus, taus * np.nan), 0, ValueError, "values"),
        (good, 1j, TypeError, "omega"),
        (taus, 0, TypeError, "pair"),
        (other, 0, ValueError, "nh.correlation"),
    ]:
        with pytest.raises(error, match=word):
            spectrum(correlation, omega)


def test_a_carrier_need_not_be_resolved():
    taus, detuning = np.linspace(0, 12, 200), np.linspace(-3, 3, 7)
    found = spectrum((taus, np.exp((17892j - 1) * taus)), detuning, carrier=17892)
    np.testing.assert_allclose(found, 2 / (1 + detuning**2), atol=1e-4)
