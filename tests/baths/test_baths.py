"""Baths from spectral densities, against integrals and closed forms that use no fit."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import nuhops_tn as nh
from nuhops_tn import AccuracyWarning, densities, units
from nuhops_tn.accuracy import bath_fits
from nuhops_tn.algebra.sites import Site, Spin
from nuhops_tn.baths.baths import Bath
from nuhops_tn.baths.fit.sensitivity import sensitivity
from nuhops_tn.baths.spectral_density import SpectralDensity

spin = Spin("s")
OHMIC = densities.power_law(alpha=0.08, cutoff=4.0)
SUB_OHMIC = densities.power_law(alpha=0.1, s=0.5, cutoff=3.0)
DRUDE = densities.drude(reorganization=0.3, rate=1.0)
PEAKED = OHMIC + densities.brownian(reorganization=0.05, omega=2.0, linewidth=0.02)

# L, J, temperature, t_max, and the most exponentials that a good fit needs
CASES = {
    "ohmic": (spin.minus, OHMIC, 0.0, 10.0, 6),
    "warm, not Hermitian": (spin.minus, OHMIC, 1.0, 10.0, 6),
    "sub-ohmic": (spin.z, SUB_OHMIC, 0.3, 5.0, 5),
    "super-ohmic": (spin.z, densities.power_law(alpha=0.1, s=3, cutoff=1.0), 0.2, 20.0, 6),
    "drude": (spin.z, DRUDE, 2.0, 5.0, 4),
    "peak": (spin.z, PEAKED, 0.5, 20.0, 8),
    "band": (spin.minus, densities.semicircle(g=0.4, low=2.0, high=4.0), 0.0, 20.0, 8),
}


def fitted(name, **options):
    L, J, temperature, t_max, _ = CASES[name]
    return Bath.from_spectral_density(L, J, temperature=temperature, t_max=t_max, **options)


def twice_integrated(rate, t):
    """∫₀ᵗ (t − τ) exp(−rate τ) dτ"""
    x = rate * t + 0j
    small = np.abs(x) < 1e-4
    safe = np.where(small, 1, x)
    return t**2 * np.where(small, 0.5 - x / 6, (np.expm1(-safe) + safe) / safe**2)


def modes(J):
    """Frequencies and squared couplings of a bath, discretised finely and without adaption."""
    edges = np.concatenate(
        [np.geomspace(1e-16, 0.01, 60)[:-1], np.arange(1, 6000) / 100, np.geomspace(60, 1e8, 4000)]
    )
    x, w = np.polynomial.legendre.leggauss(4)
    half = np.diff(edges)[:, None] / 2
    omega = (edges[:-1, None] + half * (1 + x)).ravel()
    return omega, J(omega) * (half * w).ravel()


def occupation(omega, temperature):
    return 1 / np.expm1(np.minimum(omega / temperature, 700)) if temperature else 0 * omega


def exact_exponent(J, temperature, frequency, t):
    omega, couplings = modes(J)
    n = occupation(omega, temperature)
    emitted = (1 + n) * twice_integrated(1j * (omega - frequency), t)
    return couplings @ (emitted + n * twice_integrated(-1j * (omega + frequency), t))


def noise_exponent(process, frequency, t, sign=1):
    """The same for the correlation that a process really has, read off its parts."""
    total = 0
    for part in process.parts if process else ():
        if hasattr(part, "spreads"):
            G, W = part.spreads**2, 1j * sign * part.frequencies
        else:
            W = -np.log(part.tables.decays[60]) * 2.0**12
            G = part.weights * (1 / np.add.outer(W, W.conj()) @ part.weights.conj())
        total += process.amplitude**2 * G @ twice_integrated(W / process.unit - 1j * frequency, t)
    return total


@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_right_at_every_frequency_and_time(name):
    L, J, temperature, t_max, most = CASES[name]
    bath = fitted(name)
    assert len(bath.W) <= most
    assert bath.fit_error <= 1e-3
    assert bath.t_max == t_max
    assert (bath.W.real > 0).all()
    for t in (0.1 * t_max, 0.5 * t_max, t_max):
        for frequency in (-5, -1, 0, 0.3, 1, 2, 4, 25):
            exact = exact_exponent(J, temperature, frequency, t)
            decay = exact.real
            if L.is_hermitian():
                decay = (decay + exact_exponent(J, temperature, -frequency, t).real) / 2
            heat = sum(noise_exponent(bath.thermal_noise, frequency, t, s) for s in (1, -1))
            hierarchy = bath.G @ twice_integrated(bath.W - 1j * frequency, t)
            noise = noise_exponent(bath.noise, frequency, t)
            assert abs(hierarchy + heat - exact) < 1.5e-3 * (1 + decay)
            assert abs((noise + heat - exact).real) < 1.5e-3 * (1 + decay)


@pytest.mark.parametrize("name", ["ohmic", "drude"])
def test_sampled_noise_has_the_bath_s_variance(name):
    bath = fitted(name)
    squares = []
    for seed in np.random.SeedSequence(3).spawn(4000):
        _, h, z = bath.noise.sample(seed).cells(0, 0, 1.0)
        squares.append(abs(h * z[0]) ** 2)
    expected = 2 * (bath.G @ twice_integrated(bath.W, h)).real
    assert np.mean(squares) == pytest.approx(expected, rel=4 / np.sqrt(4000))


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_tol_sets_the_error_of_spontaneous_decay(tol):
    bath = fitted("ohmic", tol=tol)
    roots = np.sqrt(bath.G)
    generator = np.diag(np.append(-1j, -bath.W))
    generator[0, 1:] = generator[1:, 0] = -1j * roots

    # The exact amplitude solves dc/dt = −i c − ∫ α(t − s) c(s) ds: trapezoids, extrapolated.
    def amplitudes(steps):
        h = 10 / steps
        t = h * np.arange(steps + 1)
        kernel = 0.08 * 16 / (1 + 4j * t) ** 2 * np.exp(1j * t)
        c, slope = np.ones(steps + 1, complex), 0
        for k in range(1, steps + 1):
            memory = h * (kernel[k:0:-1] @ c[:k] - kernel[k] / 2)
            c[k] = (c[k - 1] + h / 2 * (slope - memory)) / (1 + h * h * kernel[0] / 4)
            slope = -memory - h * kernel[0] * c[k] / 2
        return (c * np.exp(-1j * t))[:: steps // 20]

    exact = (4 * amplitudes(4000) - amplitudes(2000)) / 3
    made = [expm(generator * t)[0, 0] for t in np.linspace(0, 10, 21)]
    assert np.abs(made - exact).max() < 1.5 * tol


def test_the_temperature_of_a_non_hermitian_coupling_is_all_noise():
    assert fitted("warm, not Hermitian").fit.oscillator_temperature == 0
    assert fitted("ohmic").thermal_noise is None


def test_omega_max_saves_exponentials():
    bath = fitted("drude", omega_max=2.0)
    assert len(bath.W) < len(fitted("drude").W)
    for frequency in (-2, 0, 1, 2):
        heat = sum(noise_exponent(bath.thermal_noise, frequency, 5.0, s) for s in (1, -1))
        made = bath.G @ twice_integrated(bath.W - 1j * frequency, 5.0) + heat
        assert made == pytest.approx(exact_exponent(DRUDE, 2.0, frequency, 5.0), rel=3e-3)


def test_identical_baths_share_one_fit():
    def density(w):
        return SUB_OHMIC(w)

    first, second = (
        Bath.from_spectral_density(Spin(name).z, lambda w: density(w), temperature=0.3, t_max=5)
        for name in "ab"
    )
    assert first.fit is second.fit
    assert first != second
    assert pickle.loads(pickle.dumps(first)).fit_error == first.fit_error


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_a_fit_does_not_depend_on_the_unit(scale):
    bath = Bath.from_spectral_density(
        spin.minus, lambda w: scale * OHMIC(w / scale), t_max=10 / scale
    )
    np.testing.assert_allclose(bath.W / scale, fitted("ohmic").W, rtol=1e-4)
    np.testing.assert_allclose(bath.G / scale**2, fitted("ohmic").G, rtol=1e-4)


def test_the_coupling_strength_may_sit_in_l():
    bath = Bath.from_spectral_density(1024 * spin.minus, 1024.0**-2 * OHMIC, t_max=10)
    np.testing.assert_allclose(bath.G * 1024**2, fitted("ohmic").G, rtol=1e-4)


def test_sensitivity():
    assert sensitivity(spin.z) == sensitivity(Site("q", 3).op(np.diag([0, 1, 0]))) == 1
    assert (
        sensitivity(Spin("big", 50).x) == sensitivity(sum(Spin("s").x for _ in range(100))) == 100
    )


@pytest.mark.parametrize("J", [OHMIC, SUB_OHMIC, densities.power_law(alpha=1, s=3, cutoff=2)])
@pytest.mark.parametrize(
    "omega", [np.linspace(0, 60, 1200), np.linspace(0, 60, 1200)[1:], np.geomspace(0.01, 60, 400)]
)
def test_a_table_keeps_the_power_law_at_zero(J, omega):
    shuffled = np.random.default_rng(0).permutation(omega)
    table = SpectralDensity((shuffled, J(shuffled)))
    w = np.geomspace(1e-8, 50, 300)
    np.testing.assert_allclose(table(w), J(w), rtol=2e-3)
    assert table(np.array([61.0])) == 0


def test_a_table_far_from_zero_is_a_band():
    table = SpectralDensity((np.linspace(5, 6, 11), np.ones(11)))
    assert table(np.array([4.9, 5.5, 6.1])).tolist() == [0, 1, 0]


def test_tables_and_scalar_functions_give_the_same_bath():
    omega = np.linspace(0, 70, 500)
    exact = exact_exponent(OHMIC, 0, 1.0, 10.0)
    for J in [(omega, OHMIC(omega)), lambda w: 0.08 * w * math.exp(-w / 4) if w > 0 else 0]:
        bath = Bath.from_spectral_density(spin.minus, J, t_max=10)
        assert bath.G @ twice_integrated(bath.W - 1j, 10.0) == pytest.approx(exact, rel=1e-3)


def test_a_very_narrow_line_is_found():
    J = densities.semicircle(g=0.5, low=100, high=100.0001)
    bath = Bath.from_spectral_density(spin.minus, J, t_max=10)
    assert bath.correlation(7.0) == pytest.approx(0.25 * np.exp(-700.00035j), rel=1e-3)


def test_a_missed_tolerance_warns(monkeypatch):
    monkeypatch.setattr(bath_fits, "MOST_TERMS", 2)
    with pytest.warns(AccuracyWarning, match="above tol"):
        bath = Bath.from_spectral_density(spin.minus, OHMIC, t_max=11)
    assert bath.fit_error > 1e-3


def test_a_vanishing_density_warns():
    with pytest.warns(AccuracyWarning, match="does nothing"):
        assert not Bath.from_spectral_density(spin.z, lambda w: 0, t_max=1).G.any()


@pytest.mark.parametrize(
    ("J", "options", "error", "words"),
    [
        (lambda w: w, {}, ValueError, "cutoff"),
        (lambda w: -OHMIC(w), {}, ValueError, "not negative"),
        (lambda w: np.sqrt(1 - w), {}, ValueError, "return 0"),
        (lambda w: math.sqrt(1 - w), {}, ValueError, "return 0"),
        (lambda w: np.exp(-w), {"temperature": 1}, ValueError, "vanish"),
        (0.3, {}, TypeError, "pair"),
        (([0, 1, 2], [0, 1]), {}, ValueError, "3 frequencies"),
        (([-1, 1, 2], [0, 1, 0]), {}, ValueError, "negative"),
        (([1, 1, 2], [0, 1, 0]), {}, ValueError, "two values"),
        (OHMIC, {"temperature": -1}, ValueError, "temperature"),
        (OHMIC, {"t_max": 0}, ValueError, "t_max"),
        (OHMIC, {"tol": 0}, ValueError, "tol"),
    ],
)
def test_bad_input(J, options, error, words):
    with pytest.raises(error, match=words):
        Bath.from_spectral_density(spin.z, J, **{"t_max": 5, **options})


def test_the_one_term_drude_bath_runs_with_a_warning():
    with pytest.warns(AccuracyWarning, match="clipped"):
        bath = Bath(spin.z, G=[20851 - 2500j], W=[50])
    assert np.isfinite(bath.noise.sample(np.random.SeedSequence(0)).cells(0, 1, 1e-3)[2]).all()
    assert bath.fit_error == 0


def test_a_fit_plots_itself():
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    figure = fitted("drude").fit.plot()
    assert figure.axes[1].lines[0].get_ydata().max() <= 1e-3
    matplotlib.pyplot.close(figure)


def test_named_densities_have_their_stated_weights():
    def integral(f, top=np.inf):
        return quad(f, 0, top, limit=200)[0]

    peak = densities.brownian(reorganization=0.7, omega=2.0, linewidth=0.5)
    assert integral(lambda w: (2 * DRUDE + peak)(w) / w) == pytest.approx(1.3)
    assert integral(densities.semicircle(g=0.4, low=0, high=3), 3) == pytest.approx(0.16)
    for shape, area in [("exponential", 1), ("gaussian", 0.5), ("hard", 0.5)]:
        assert integral(densities.power_law(alpha=1, cutoff=1, shape=shape), 32) == pytest.approx(
            area
        )


def test_units():
    assert units.eV == pytest.approx(8065.544)
    assert units.kelvin == pytest.approx(0.6950348)
    assert 1 / units.fs == pytest.approx(5308.837)
    assert units.THz * units.ps == pytest.approx(2 * np.pi)
    assert units.meV * units.ps == pytest.approx(1 / 0.6582120)


class TestQuTiP:
    @pytest.fixture
    def qutip(self):
        return pytest.importorskip("qutip")

    def test_every_description_of_an_environment_gives_its_correlation(self, qutip):
        ohmic = qutip.OhmicEnvironment(T=0.5, alpha=0.3, wc=2.0, s=1.0)
        general, omega = qutip.BosonicEnvironment, np.linspace(0, 40, 400)
        tau = np.linspace(0, 4, 801)
        exact = np.trapezoid((4 - tau) * np.exp(1j * tau) * ohmic.correlation_function(tau), tau)
        for environment in [
            ohmic,
            general.from_spectral_density(ohmic.spectral_density, wMax=40, T=0.5),
            general.from_spectral_density(ohmic.spectral_density(omega), omega, T=0.5),
            general.from_power_spectrum(ohmic.power_spectrum, wMax=40, T=0.5),
        ]:
            bath = Bath.from_qutip(spin.z, environment, t_max=4)
            heat = sum(noise_exponent(bath.thermal_noise, 1.0, 4.0, s) for s in (1, -1))
            made = bath.G @ twice_integrated(bath.W - 1j, 4.0) + heat
            assert made == pytest.approx(exact, rel=2e-3)

    def test_exponentials_are_kept(self, qutip):
        brownian = qutip.UnderDampedEnvironment(T=0.5, lam=0.3, gamma=0.1, w0=1.0)
        environment = brownian.approximate("matsubara", Nk=2)
        tau = np.linspace(-3, 3, 13)
        bath = Bath.from_qutip(spin.z, environment)
        np.testing.assert_allclose(bath.correlation(tau), environment.correlation_function(tau))
        with pytest.raises(ValueError, match="Hermitian"):
            Bath.from_qutip(spin.minus, environment)

    def test_the_table_of_conventions(self, qutip):
        w = np.linspace(0.1, 9, 20)
        for theirs, ours in [
            (qutip.DrudeLorentzEnvironment(T=1, lam=0.3, gamma=1.0), DRUDE),
            (qutip.OhmicEnvironment(T=1, alpha=0.1 * np.pi, wc=3.0, s=0.5), SUB_OHMIC),
            (
                qutip.UnderDampedEnvironment(T=1, lam=0.3, gamma=0.1, w0=2.0),
                densities.brownian(reorganization=0.3**2 / (2 * 2.0**2), omega=2.0, linewidth=0.1),
            ),
        ]:
            np.testing.assert_allclose(theirs.spectral_density(w) / np.pi, ours(w))

    def test_what_cannot_be_converted_is_refused(self, qutip):
        general = qutip.BosonicEnvironment
        for environment in [
            general.from_spectral_density(OHMIC, wMax=40),
            general.from_power_spectrum(lambda w: np.exp(-w * w), wMax=9, T=0.1),
            general.from_correlation_function(lambda t: np.exp(-t), tMax=9, T=1),
        ]:
            with pytest.raises(ValueError, match="approximate"):
                Bath.from_qutip(spin.z, environment, t_max=4)
        with pytest.raises(TypeError, match="t_max"):
            Bath.from_qutip(spin.z, qutip.DrudeLorentzEnvironment(T=1, lam=1, gamma=1))
        with pytest.raises(TypeError, match="BosonicEnvironment"):
            Bath.from_qutip(spin.z, OHMIC, t_max=4)


@pytest.mark.parametrize("g", [1e200, -1e155])
def test_a_coupling_whose_square_overflows_is_refused(g):
    with pytest.raises(ValueError, match="g must be at most"):
        nh.Cavity(nh.Spin("s").minus, g=g, omega=1, kappa=1)


def test_extreme_omega_max():
    def fit(omega_max):
        L, J = nh.Spin("s").z, nh.densities.drude(reorganization=0.1, rate=1)
        return nh.Bath.from_spectral_density(L, J, t_max=1, tol=1e-2, omega_max=omega_max)

    assert np.array_equal(fit(1e300).G, fit(None).G)  # as in release 0.1.0
    with pytest.raises(ValueError, match="omega_max=1e-300"):
        fit(1e-300)
