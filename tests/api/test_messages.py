"""Errors that must point at the real mistake."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import nuhops_tn as nh
from nuhops_tn import densities, models

a, b, boson = nh.Spin("a"), nh.Spin("b"), nh.Boson("boson")
TIMES = np.linspace(0, 1, 5)


@pytest.mark.parametrize("samples", [TIMES, 1j * TIMES, TIMES[:, None], TIMES.tolist(), (1, 2)])
def test_samples_must_be_interpolated(samples):
    for combine in (lambda: a.x * samples, lambda: samples * a.x, lambda: a.x + samples):
        with pytest.raises(TypeError, match="interpolate them in time"):
            combine()


def test_a_matrix_must_be_put_on_a_site():
    with pytest.raises(TypeError, match=r"site\.op"):
        a.x * np.eye(2)


def test_an_asymmetric_matrix_names_its_entry():
    h = np.diag(12000.0 + np.arange(6)) - 87.7 * (np.eye(6, k=3) + np.eye(6, k=-3))
    h[4, 1] += 1
    site, first, second = nh.Site("q", 6), nh.Site("z", 2), nh.Site("y", 3)
    for make in (
        lambda: nh.Model(site.op(h)),
        lambda: nh.Model(site.op(h) + a.z * site.op(np.eye(6)) + a.x),
        lambda: nh.Model(boson.op(h)),
        lambda: nh.Model(nh.operator(h, [first, second])),
        lambda: nh.ground_state(site.op(h)),
        lambda: models.holstein(h, bath=lambda L: nh.Bath(L, [1], [1])),
        lambda: nh.trajectory(nh.Model(site.op(np.eye(6))), h, TIMES),
    ):
        with pytest.raises(ValueError, match=r"\[1, 4\] is -87\.7, but entry \[4, 1\] is -86\.7"):
            make()


@pytest.mark.parametrize(
    ("H", "words"),
    [
        (a.op(np.diag([1, 2 - 0.5j])), "entry [1, 1] is 2-0.5j, which is not real"),
        (a.x + b.z + 2 * a.plus * b.minus, "its part 2 a.plus b.minus differs"),
        (a.x + 2j, "its part (0+2j) differs"),
        (a.x + b.x * np.cos + a.plus * np.sin, "its part sin(t) a.plus differs"),
    ],
)
def test_an_asymmetric_hamiltonian_names_its_part(H, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        nh.trajectory(nh.Model(H, order=[a, b]), {a: a.up, b: b.up}, TIMES)


def test_a_short_expansion_asks_for_more_terms():
    qutip = pytest.importorskip("qutip")
    cold = qutip.DrudeLorentzEnvironment(T=0.1, lam=0.1, gamma=1.0)
    short = cold.approximate("matsubara", Nk=1)
    with pytest.raises(ValueError, match=r"more terms \(a larger Nk") as caught:
        nh.Bath.from_qutip(a.z, short)
    assert "signs" not in str(caught.value)
    with pytest.raises(ValueError, match="more terms"):
        nh.Bath(a.z, *zip(*[(x.coefficient, x.exponent) for x in short.exponents], strict=True))
    with pytest.warns(nh.AccuracyWarning, match="larger Nk"):
        nh.Bath.from_qutip(a.z, cold.approximate("matsubara", Nk=30))


@pytest.mark.parametrize("name", densities.__all__)
def test_the_manual_calls_densities_by_keyword(name):
    page = (Path(__file__).parents[2] / "docs" / "baths.md").read_text(encoding="utf-8")
    (arguments,) = re.findall(rf"\| `{name}\((.*?)\)`", page)
    keywords = re.findall(r"(\w+)=", arguments)
    assert keywords == list(inspect.signature(getattr(densities, name)).parameters)
