"""A seed draws the same on any processor, and with any version of NumPy."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import seeded_draws
from seeded_draws import SEED
from threadpoolctl import threadpool_info

import nuhops_tn as nh
from nuhops_tn.noise import ExponentialNoise, WhiteNoise
from nuhops_tn.noise.filtered import FilteredNoise
from nuhops_tn.noise.normals import normals, uniforms
from nuhops_tn.signals.sources import Sources
from nuhops_tn.system.states import initial_state


def test_another_processor_draws_the_same(tmp_path):
    own = {library.get("architecture") for library in threadpool_info()}
    other = "Haswell" if "SkylakeX" in own else "Nehalem"  # older, so that it runs here
    environment = {"OPENBLAS_CORETYPE": other, "PYTHONPATH": str(Path(nh.__file__).parents[1])}
    command = [sys.executable, seeded_draws.__file__, tmp_path / "draws.npz"]
    subprocess.run(command, env=os.environ | environment, check=True, timeout=600)
    with np.load(tmp_path / "draws.npz") as theirs:
        for name, ours in seeded_draws.draws().items():
            assert np.abs(theirs[name] - ours).max() < 1e-4 * np.abs(ours).max(), name


def test_a_filter_s_path_ignores_the_free_phases_of_svd_and_eigh(monkeypatch):
    def path():
        out = np.zeros(100, complex)
        rates = np.array([0.1 + 0.9j, 0.1 - 0.9j, 0.01, 0.5])
        FilteredNoise(rates, np.ones(4)).add_averages(np.uint64(1), -2, 0, out)
        return out

    expected, svd, eigh = path(), np.linalg.svd, np.linalg.eigh

    def turned_svd(matrix):
        left, values, right = svd(matrix)
        phases = np.exp(1j * np.arange(1, 20) ** 2)
        return left / phases[: len(left)], values, phases[: len(right), None] * right

    monkeypatch.setattr(np.linalg, "svd", turned_svd)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (eigh(matrix)[0], 1j * eigh(matrix)[1]))
    np.testing.assert_allclose(path(), expected, atol=1e-6)


def test_drawn_values_stay():
    """Whoever changes these changes what every published seed means."""
    drawn = [
        *uniforms(SEED, 2),
        *normals(np.uint64(1), 2),
        WhiteNoise(1.0).sample(SEED).cells(3, 3, 0.1)[2][0],
        ExponentialNoise([1], [1 + 2j]).sample(SEED).values(3.0),
        ExponentialNoise([2, -1], [1, 2]).sample(SEED).values(3.0),
    ]
    pinned = [
        0.51182162,
        0.9504637,
        1.72024074 + 0.90952207j,
        1.0338863 - 0.43448284j,
        0.69373606 - 0.87786132j,
        -0.69327749 + 0.16340619j,
        -0.41347277 + 0.45950665j,
    ]
    np.testing.assert_allclose(drawn, pinned, atol=1e-7)


def test_a_start_is_not_drawn_by_numpy_s_generator(monkeypatch):
    spin = nh.Spin("s")
    cavity = nh.Cavity(spin.minus, g=0.1, omega=1, kappa=1, initial_thermal=2)
    model, generator = nh.Model(spin.z, [cavity]), np.random.default_rng

    def start(index):
        e_ops = {"z": spin.z, "a": cavity.a}
        run = nh.trajectory(model, np.eye(2), [0, 0.01], e_ops=e_ops, seed=1, index=index)
        return [run.expect[name][0] for name in e_ops]

    expected = [start(index) for index in range(6)]
    monkeypatch.setattr(np.random, "default_rng", lambda s: generator(generator(s).integers(99)))
    np.testing.assert_allclose([start(index) for index in range(6)], expected)


def test_rounding_does_not_pick_the_members_of_a_degenerate_mixture():
    site, generator = nh.Site("q", 6), np.random.default_rng(0)
    basis = np.linalg.qr(generator.normal(size=(6, 12)).view(complex))[0]
    rho = (basis * [0.1, 0.1, 0.1, 0.2, 0.25, 0.25]) @ basis.conj().T

    def projectors():
        (mixture,) = initial_state(rho + 1e-15 * generator.normal(size=(6, 6)), [site])
        found = np.array([np.outer(x.amplitudes, x.amplitudes.conj()) for x in mixture.members])
        np.testing.assert_allclose(np.tensordot(mixture.probabilities, found, 1), rho, atol=1e-13)
        return found

    np.testing.assert_allclose(projectors(), projectors(), atol=1e-10)


@pytest.mark.parametrize("scale", [1 - 1e-13, 1, 1 + 1e-13])
def test_rounding_does_not_swap_the_noises_of_two_baths(scale):
    spin = nh.Spin("s")
    weak, strong = (
        nh.Bath.from_spectral_density(L, nh.densities.power_law(alpha=alpha, cutoff=cut), t_max=1)
        for L, alpha, cut in [(spin.x, 0.01, scale), (spin.z, 0.03, 1)]
    )
    np.testing.assert_allclose(weak.W, strong.W, rtol=1e-8)
    baths = Sources(nh.Model(spin.z, [strong, weak]), [], {}, np.array([0, 1.0]), {}, []).baths
    assert baths == ([weak, strong] if weak.G[0].real > 0 else [strong, weak])
