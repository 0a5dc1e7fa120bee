"""A narrow cavity that twists a large spin becomes a site, and the means stay exact."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from scipy.stats import binom

import nuhops_tn as nh
from nuhops_tn.accuracy import factors

N, G, OMEGA = 10**4, 0.1, 100.0


def twisting(kappa, initial=0):
    s = nh.Spin("s", N / 2)
    cavity = nh.Cavity(s.minus, g=G, omega=OMEGA, kappa=kappa, initial=initial)
    return nh.Model(0 * s.z, [cavity]), {s: s.coherent(np.pi / 2, 0)}, s, cavity


def tavis_cummings(t, photons=180):
    """<S+>/j and <a†a> without loss, from the blocks of equal S_z + a†a."""
    j, n = N / 2, np.arange(photons)
    totals = np.arange(-230, 231)
    kets = np.zeros((len(totals), photons), complex)
    for ket, total in zip(kets, totals, strict=True):
        m = total - n[:-1]
        hops = G * np.sqrt(n[1:] * (j * (j + 1) - m * (m - 1)))
        energies, vectors = eigh_tridiagonal(OMEGA * n, hops)
        ket[:] = vectors @ (np.exp(-1j * energies * t) * vectors[0])
        ket *= np.sqrt(binom.pmf(j + total, N, 0.5))
    m = totals[:-1, None] - n
    plus = np.sum(kets[1:].conj() * np.sqrt(j * (j + 1) - m * (m + 1)) * kets[:-1])
    return plus / j, np.sum(n * abs(kets) ** 2)


def test_a_lossless_cavity_gives_the_exact_state():
    model, state, s, cavity = twisting(kappa=0)
    e_ops = {"plus": s.plus / s.j, "n": cavity.n}
    run = nh.trajectory(model, state, [0, 7], e_ops=e_ops, seed=1, tol=1e-2)
    assert run.settings["unravelling"] == "explicit cavities"
    plus, photons = tavis_cummings(7)
    assert run.expect["plus"][-1] == pytest.approx(plus, abs=2e-3)
    assert run.expect["n"][-1] == pytest.approx(photons, abs=1)


@pytest.fixture
def always_explicit(monkeypatch):
    """So that short runs do."""
    monkeypatch.setattr(factors, "STRONG_SHEAR", 0)
    monkeypatch.setattr(
        "nuhops_tn.simulation.simulation._trial",
        lambda plan, duration, watch=None: None if plan.has_explicit_modes else 0.0,
    )


def test_a_lit_lossy_cavity_has_its_field_and_correlation(always_explicit):
    a = nh.Boson("a")
    cavity = nh.Cavity(a.a, g=0.8, omega=10, kappa=0.4, initial=1 + 2j)
    model, state, times = nh.Model(9 * a.n, [cavity]), {a: a.coherent(1)}, np.linspace(0, 2, 5)
    rates, vectors = np.linalg.eig([[-9j, -0.8j], [-0.8j, -10j - 0.4]])
    fields = vectors * np.linalg.solve(vectors, [1, 1 + 2j]) @ np.exp(np.outer(rates, times))

    run = nh.trajectory(model, state, times, e_ops=[a.a, cavity.a, cavity.n], seed=1)
    assert "explicit cavities" in repr(run)
    np.testing.assert_allclose([run.expect[0], run.expect[1]], fields, atol=3e-3)
    np.testing.assert_allclose(run.expect[2], abs(fields[1]) ** 2, atol=1e-2)
    result = nh.correlation(model, state, times, cavity.a.dag(), cavity.a, ntraj=2, seed=1)
    assert result.settings["unravelling"] == "explicit cavities"
    np.testing.assert_allclose(result.expect["correlation"], fields[1].conj() * (1 + 2j), atol=1e-2)

    with pytest.warns(UserWarning, match="another of the same ensemble"):
        final = run.final_state
    dense = nh.trajectory(model, state, times, seed=1, method=nh.Dense()).final_state
    assert final.L == 1
    assert abs(final.overlap(dense)) == pytest.approx(1)


def test_prescribed_noise_and_warm_cavities_stay_baths(always_explicit):
    a = nh.Boson("a")
    cold, warm = (nh.Cavity(a.a, g=0.3, omega=10, kappa=0.1, n_thermal=n) for n in (0, 1))
    model, noise = nh.Model(a.n, [cold, warm]), {cold: lambda t: 0 * t}
    run = nh.trajectory(model, {a: a.fock(0)}, [0, 0.1], e_ops=a.n, noise=noise, seed=1)
    assert "unravelling" not in run.settings


def test_a_short_twist_stays_a_nuhops_trajectory():
    model, state, s, _ = twisting(kappa=0.5)
    assert "unravelling" not in nh.trajectory(model, state, [0, 2.5], e_ops=s.x, seed=1).settings


def test_disorder_has_the_same_values_in_both_unravellings(always_explicit):
    a, (d, e) = nh.Boson("a"), (nh.Disorder(lambda rng: rng.random()) for _ in range(2))
    model = nh.Model((9 + e) * a.n, [nh.Cavity(d * a.a, g=0.8, omega=10, kappa=0.4)])
    explicit, plain = (
        nh.trajectory(model, {a: a.coherent(1)}, [0, 0.1], e_ops=[[d, e]], seed=1, method=method)
        for method in (None, nh.Dense())
    )
    assert "unravelling" in explicit.settings
    np.testing.assert_allclose(explicit.expect[0], plain.expect[0])
