"""Tables as they are published: long, rounded, and with round-off where J vanishes."""

import numpy as np
import pytest

from nuhops_tn import Bath, Spin, densities
from nuhops_tn.baths.fit.condensing import condensed
from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.noise.quadrature import panel_rule, resolving_panels

spin = Spin("s")
OHMIC = densities.power_law(alpha=0.1, cutoff=1.0)
SHORT, LONG = np.linspace(0, 20, 200), np.linspace(0, 20, 40_000)


def fitted(J, temperature=1.0):
    return Bath.from_spectral_density(spin.minus, J, temperature=temperature, t_max=4)


def assert_same_bath(first, second, rtol):
    np.testing.assert_allclose(first.correlation([1, 4]), second.correlation([1, 4]), rtol=rtol)
    if first.thermal_noise:
        heat = [(bath.thermal_noise.parts[0].spreads ** 2).sum() for bath in (first, second)]
        assert heat[0] == pytest.approx(heat[1], rel=rtol)


@pytest.mark.parametrize("s", [0.5, 1, 3])
@pytest.mark.parametrize("temperature", [0, 1])
def test_round_off_at_zero_gives_the_clean_table_s_bath(s, temperature):
    clean = densities.power_law(alpha=0.1, s=s, cutoff=1.0)(SHORT)
    expected = fitted((SHORT, clean), temperature).fit
    for omega, share in [(0, -5e-12), (0, 8e-11), (0, -2e-7), (-1e-16, 2e-7), (1e-16, 1e-10)]:
        table = np.append(omega, SHORT[1:]), np.append(share * clean.max(), clean[1:])
        assert fitted(table, temperature).fit is expected


def test_round_off_may_be_in_every_row_and_in_repeated_ones():
    omega = np.append(SHORT, SHORT[50])
    clean = densities.power_law(alpha=0.1, s=3, cutoff=1.0, shape="gaussian")(omega)
    rough = clean + 1e-9 * clean.max() * np.cos(np.arange(len(omega)) ** 2)
    assert rough.min() < 0
    assert_same_bath(fitted((omega, rough)), fitted((omega, clean)), 1e-4)


@pytest.mark.parametrize("share", [-5e-12, 8e-11, -1e-7, 1e-7])
def test_round_off_may_be_in_a_function(share):
    def rough(omega):
        return OHMIC(omega) + share * OHMIC(1.0) * (omega < 30)

    assert_same_bath(fitted(rough), fitted(OHMIC), 1e-3)


def test_more_than_round_off_is_refused():
    with pytest.raises(ValueError, match=r"negative, but J\(0\) = -0.0001"):
        fitted((SHORT, OHMIC(SHORT) - 1e-4))
    with pytest.raises(ValueError, match="must vanish"):
        fitted((SHORT, OHMIC(SHORT) + 1e-4))
    with pytest.raises(ValueError, match="not negative"):  # a singularity is no peak
        fitted(lambda w: np.exp(-w) * (w**-0.5 - 0.5), temperature=0)


def transform(J, t_max, temperature):
    """∫ α(τ) exp(iωτ − 2τ/t_max) dτ, by a Gauss rule between all knots."""
    edges = np.unique([*J.knots, *np.geomspace(1e-14, 1, 200), *np.linspace(0, 20, 2001)])
    nu, weights = map(np.ravel, panel_rule(edges))
    masses, n = J(nu) * weights, 1 / np.expm1(nu / temperature)
    rates = 2 / t_max - 1j * np.array([-2, 0, 0.1, 0.9, 2, 3.01, 4, 9, 20])
    return np.array([masses @ ((1 + n) / (p + 1j * nu) + n / (p - 1j * nu)) for p in rates])


WOBBLE = np.cos(np.arange(len(LONG)) ** 2)
UNEVEN = 20 * np.random.default_rng(0).random(len(LONG))
TABLES = {
    "smooth": (LONG, OHMIC(LONG)),
    "sub-ohmic": (LONG, densities.power_law(alpha=0.1, s=0.5, cutoff=1.0)(LONG)),
    "logarithmic": (omega := np.geomspace(1e-6, 20, len(LONG)), OHMIC(omega)),
    "uneven": (UNEVEN, OHMIC(UNEVEN)),
    "rounded": (LONG, OHMIC(LONG).round(6)),
    "scatter": (LONG, OHMIC(LONG) * (1 + 0.3 * WOBBLE)),
    "a line of one row": (LONG, OHMIC(LONG) + 100 * (np.arange(len(LONG)) == 6001)),
    "band": (LONG, densities.semicircle(g=0.4, low=2, high=4)(LONG)),
    "band only": (2 + LONG / 10, np.ones(len(LONG))),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_long_table_needs_few_panels_and_keeps_its_effect(name, tol):
    table = SpectralDensity(TABLES[name])
    short = condensed(table, 0.5, 10.0, tol, 1.0)
    assert len(resolving_panels(short, 10.0, short.knots)) < 1500  # a formula takes about 400
    exact = transform(table, 10.0, 0.5)
    error = np.abs(transform(short, 10.0, 0.5) - exact) / (0.1 + exact.real)
    assert error.max() < 0.03 * tol


def test_a_long_table_gives_the_function_s_bath_from_as_few_samples():
    table, function = fitted((LONG, OHMIC(LONG))), fitted(OHMIC)
    assert len(table.fit.omega) < 1.5 * len(function.fit.omega)
    assert len(table.W) == len(function.W)
    assert_same_bath(table, function, 1e-2)
