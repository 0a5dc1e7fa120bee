"""Setting up grows in proportion to the model, and what is beyond a limit is refused."""

import cProfile
from itertools import pairwise

import numpy as np
import pytest
from solver_checks import spins

import nuhops_tn as nh
from nuhops_tn.noise import ExponentialNoise, prepare_together
from nuhops_tn.planning.request import Request
from nuhops_tn.simulation.simulation import Simulation

SIZES = 18, 26, 34  # above every size at which the choices change


def cavities(n):
    s = nh.Spin("s")
    modes = [nh.Cavity(s.minus, g=0.1, omega=1 + k / 100, kappa=0.5) for k in range(n)]
    return nh.Model(s.z, modes), {s: s.up}, [mode.n for mode in modes]


def exponentials(n):
    s = nh.Spin("s")
    return nh.Model(s.x, [nh.Bath(s.x + s.z, [0.1] * n, 1 + 1j * np.arange(n))]), {s: s.up}, [s.z]


def molecules(n):
    hopping = np.eye(n, k=1) + np.eye(n, k=-1)
    model = nh.models.holstein(hopping, bath=lambda L: nh.Bath(L, [1], [1]))
    return model, {model.sites[0]: np.eye(n)[0]}, [bath.L for bath in model.baths]


def chain(n):
    model = nh.models.xxz_chain(n, bath=lambda L: nh.Bath(L, [0.1] * 2, [1, 2]))
    return model, {s: s.up for s in model.sites}, [s.z for s in model.sites]


def clusters(n):
    row = [nh.Spin(f"s{i}", 20) for i in range(n)]
    modes = [nh.Cavity(a.x + b.x, g=0.1, omega=1, kappa=1) for a, b in pairwise(row)]
    return nh.Model(sum(s.z for s in row), modes), {s: s.down for s in row}, [s.z for s in row]


def set_up(kind, n):
    model, state, e_ops = kind(n)
    method = nh.Dense() if kind is molecules else nh.TDVP()
    simulation = Simulation.of(Request(model, state, [0, 1], {"all": e_ops}, method=method))
    plan = simulation.plan
    return plan.setup(plan.first_problem()[0]).tables_of(plan.methods[0]), simulation.fingerprint


def calls(work, *arguments):
    profile = cProfile.Profile()
    profile.runcall(work, *arguments)
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize("kind", [cavities, exponentials, molecules, chain, clusters])
def test_each_further_part_costs_as_many_calls(kind):
    for n in SIZES:  # fills the caches
        set_up(kind, n)
    first, second = np.diff([calls(set_up, kind, n) for n in SIZES])
    assert second < 1.01 * first


def test_many_noises_share_their_factorisations(monkeypatch):
    svd, sizes = np.linalg.svd, []
    monkeypatch.setattr(np.linalg, "svd", lambda a, **k: (sizes.append(len(a)), svd(a, **k))[1])
    (s,) = spins(1)
    modes = [nh.Cavity(s.minus, g=0.1, omega=1 + k / 977, kappa=0.51) for k in range(200)]
    Request(nh.Model(s.z, modes), {s: s.up}, [0, 1], None)
    assert len(sizes) < 200 < sum(sizes) / 50


def test_a_noise_is_the_same_whatever_it_is_prepared_with():
    rates = np.geomspace(1e-4, 50, 6) + 1j * np.linspace(-3, 9, 6)
    noise, seed = ExponentialNoise(np.ones(6), rates), np.random.SeedSequence(1)
    prepare_together([noise])
    together = noise.sample(seed).cells(0, 1, 0.01)[2]
    for part in noise.parts:
        del part.tables
    assert np.allclose(noise.sample(seed).cells(0, 1, 0.01)[2], together, rtol=0, atol=1e-12)


def test_too_many_exponentials_are_refused():
    (s,) = spins(1)
    with pytest.raises(ValueError, match=r"100000 exponentials.*limit is 10000.*spectral_density"):
        nh.Bath(s.z, np.ones(10**5), 1 + 1j * np.arange(10**5))
    with pytest.raises(ValueError, match="limit is 500 unless every G is real and positive"):
        nh.Bath(s.z, np.full(501, 1 - 0.1j), 1 + np.arange(501))
    wide = [nh.Bath(s.z, np.ones(10**4), 1 + np.arange(10**4)) for _ in range(6)]
    with pytest.raises(ValueError, match="baths hold 60000 exponentials"):
        nh.Model(s.x, wide)
