"""Noise against its correlation function, and each path against itself."""

import pickle

import numpy as np
import pytest
from scipy.special import gamma, j1

from nuhops_tn.noise import ExponentialNoise, SpectralNoise, WhiteNoise, negative_share
from nuhops_tn.noise.factorization import factorize
from nuhops_tn.noise.quadrature import spectral_lines

EXPONENTIALS = {
    "cavity": ([0.7], [0.5 + 2.5j]),
    "two positive": ([0.7, 0.2], [0.5 + 2.5j, 3.0]),
    "lossless": ([0.7, 0.2], [1.5j, 1.0]),
    "complex": ([0.3 - 0.06j, 0.1 + 0.06j], [0.7 + 1.0j, 2.0 + 0.5j]),
    "smooth": ([2.0, -1.0], [1.0, 2.0]),
    "six decades": ([0.3 - 0.0001j, 0.5 + 0.0001j, 0.4], [1e-3, 1.0 + 1j, 1e3]),
    "narrow line": ([0.5 + 1e-6j, 0.5 - 1e-6j], [1e-3 + 300j, 1.0]),
}


def seeds(count):
    return np.random.SeedSequence(5).spawn(count)


def ohmic(w):
    return w * np.exp(-w)


def processes():
    yield from (ExponentialNoise(*terms) for terms in EXPONENTIALS.values())
    yield SpectralNoise(ohmic, 10.0)
    yield WhiteNoise(1.0)


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) < 4 * error)


@pytest.mark.parametrize("name", EXPONENTIALS)
def test_exponential_statistics(name):
    G, W = map(np.array, EXPONENTIALS[name])
    process = ExponentialNoise(G, W)
    paths = [process.sample(seed) for seed in seeds(3000)]
    lags = np.array([0, 0.1, 0.7, 2.0])
    for start in (0.0, 1234.5):
        z = np.array([path.values(start + lags) for path in paths])
        assert_mean(z * z[:, :1].conj(), np.exp(-np.outer(lags, W)) @ G)
        assert_mean(z * z[:, :1], 0)
        assert_mean(np.abs(z) ** 4, 2 * G.sum().real ** 2)


@pytest.mark.parametrize("name", [name for name in EXPONENTIALS if name != "lossless"])
@pytest.mark.parametrize("width", [0.01, 1.0, 50.0])
def test_variance_of_the_integral(name, width):
    G, W = map(np.array, EXPONENTIALS[name])
    process = ExponentialNoise(G, W)
    windows = [process.sample(seed).cells(0, 200 * width, width) for seed in seeds(300)]
    h = windows[0][1]
    squares = np.array([np.mean(np.abs(h * averages) ** 2) for _, _, averages in windows])
    assert_mean(squares, 2 * (G * (np.expm1(-W * h) + W * h) / W**2).sum().real)


def test_white_noise_is_white():
    _, h, w = WhiteNoise(3.0).sample(seeds(1)[0]).cells(0, 1000, 0.01)
    assert_mean(np.abs(w) ** 2 * h, 1)
    assert_mean(w * w, 0)
    for lag in (1, 2, 3, 64):
        assert_mean(w[lag:] * w[:-lag].conj(), 0)


@pytest.mark.parametrize("process", list(processes()))
def test_every_call_describes_one_path(process):
    (seed,) = seeds(1)
    path = process.sample(seed)
    origin, h, coarse = path.cells(3.0, 9.0, 0.3)
    assert 0.15 < h <= 0.3
    assert origin <= 3.0 and origin + h * len(coarse) >= 9.0

    twin = pickle.loads(pickle.dumps(process)).sample(seed)
    _, fine_width, fine = twin.cells(0.0, 12.0, 0.3 / 64)
    assert fine_width == h / 64
    first = round(origin / fine_width)
    merged = fine[first : first + 64 * len(coarse)].reshape(-1, 64).mean(axis=1)
    assert np.abs(merged - coarse).max() < 1e-6 * np.abs(coarse).max()

    if not isinstance(process, WhiteNoise):
        _, _, tiny = path.cells(4.2, 4.2, 1e-10)
        assert abs(path.values(4.2) - tiny[0]) < 2e-3


@pytest.mark.parametrize("scale", [1e-9, 3.0, 1.7e12])
def test_the_unit_of_energy_only_rescales_a_path(scale):
    def cells(s):
        for process, size in [
            (ExponentialNoise([s * s], [s]), s),
            (ExponentialNoise([(20851 - 2500j) * s * s], [50 * s]), s),
            (SpectralNoise(lambda w: s * ohmic(w / s), 10 / s), s),
            (WhiteNoise(1 / s), np.sqrt(s)),
        ]:
            yield process.sample(seeds(1)[0]).cells(1 / s, 4 / s, 0.125 / s)[2] / size

    for scaled, plain in zip(cells(scale), cells(1.0), strict=True):
        np.testing.assert_allclose(scaled, plain, rtol=1e-7)


def spectra(G, W, omega):
    G, W = np.array(G, complex), np.array(W, complex)
    rates, weights, _ = factorize(G, W)
    exact = 2 * (G / (W - 1j * omega[:, None])).sum(axis=1).real
    return np.abs((weights / (rates - 1j * omega[:, None])).sum(axis=1)) ** 2, exact


@pytest.mark.parametrize("name", ["complex", "smooth", "six decades", "narrow line"])
def test_a_positive_spectrum_is_met(name):
    omega = np.append(np.sinh(np.linspace(-12, 12, 999)) * 1e-3, 300 + np.linspace(-1, 1, 999))
    np.testing.assert_allclose(*spectra(*EXPONENTIALS[name], omega), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(
    "terms", [([20851 - 2500j], [50]), ([1, -0.3], [3, 0.5 + 2j]), ([1 - 1j], [1 + 2j])]
)
def test_a_dip_is_clipped(terms):
    made, exact = spectra(*terms, np.sinh(np.linspace(-12, 12, 9999)))
    assert np.all(np.abs(made - exact.clip(0)) < 2e-4 * exact.clip(0) - 0.25 * exact.min())


def test_a_long_matsubara_series_has_a_small_dip():
    temperature, rates = 0.3, 0.6 * np.pi * np.arange(1, 101)
    G = np.append(1 / np.tan(0.5 / temperature) - 1j, 4 * temperature * rates / (rates**2 - 1))
    assert 0 < negative_share(G, np.append(1, rates)) < 0.1


def test_negative_share():
    assert negative_share(*EXPONENTIALS["complex"]) == 0
    assert negative_share([0], [1]) == 0
    assert negative_share([-1], [1]) == pytest.approx(1)
    assert negative_share([1, -0.02, 1], [1e-4, 0.01 + 3j, 1]) > 1e-3  # beside a far taller peak
    drude = negative_share([20851 - 2500j], [50])
    assert 1e-3 < drude < 1e-2
    assert negative_share([2.0851 - 0.25j], [0.5]) == pytest.approx(drude)


@pytest.mark.parametrize(
    ("spectrum", "correlation"),
    [
        (ohmic, lambda t: (1 + 1j * t) ** -2),
        (lambda w: w**-0.9 * np.exp(-w), lambda t: gamma(0.1) * (1 + 1j * t) ** -0.1),
        (
            lambda w: np.sqrt((1 - (w - 3) ** 2).clip(0)),
            lambda t: np.pi * j1(t) / t * np.exp(-3j * t),
        ),
        (lambda w: 1.0 * (w < 2.2), lambda t: (1 - np.exp(-2.2j * t)) / (1j * t)),
        (
            lambda w: np.exp(-(((w - 20) / 0.02) ** 2)),
            lambda t: 0.02 * np.sqrt(np.pi) * np.exp(-20j * t - (0.01 * t) ** 2),
        ),
    ],
)
@pytest.mark.parametrize("t_max", [0.01, 5.0, 200.0])
def test_lines_reproduce_the_correlation(spectrum, correlation, t_max):
    frequencies, weights = spectral_lines(spectrum, t_max)
    lags = np.linspace(1e-9, 1, 500) * t_max
    exact = correlation(lags)
    error = np.exp(-1j * np.outer(lags, frequencies)) @ weights - exact
    assert np.abs(error).max() < 1e-5 * abs(exact[0])


def test_spectral_statistics():
    process = SpectralNoise(ohmic, 3.0)
    lags = np.array([0, 0.4, 1.0, 3.0])
    z = np.array([process.sample(seed).values(7 + lags) for seed in seeds(3000)])
    assert_mean(z * z[:, :1].conj(), (1 + 1j * lags) ** -2)
    assert_mean(z * z[:, :1], 0)


def test_no_coupling_is_no_noise():
    for process in (ExponentialNoise([0], [1]), SpectralNoise(np.zeros_like, 1.0)):
        path = process.sample(seeds(1)[0])
        assert not path.cells(0, 1, 0.1)[2].any()
        assert not path.values([0.3]).any()


def test_bad_input():
    with pytest.raises(ValueError, match="Re W"):
        ExponentialNoise([1], [-1])
    with pytest.raises(ValueError, match="lossless"):
        ExponentialNoise([1j], [1j])
    with pytest.raises(ValueError, match="diverges"):
        SpectralNoise(lambda w: np.exp(-w) / w, 1.0)
    with pytest.raises(ValueError, match="not negative"):
        SpectralNoise(np.sin, 1.0)
    path = WhiteNoise(1.0).sample(seeds(1)[0])
    with pytest.raises(ValueError, match="covers times"):
        path.cells(-1, 1, 0.1)
    with pytest.raises(TypeError, match="point values"):
        path.values([1.0])
