"""Functions of time that diverge: virtual cavities, against the overlaps of their pulses."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import nuhops_tn as nh

atom, source, cavity = nh.Spin("atom"), nh.Boson("source"), nh.Boson("cavity")
dense_and_chain = pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])


def cascade(first, second):
    """The output of the channel `first` drives the channel `second`."""
    X = 0.5j * first.dag() * second
    return nh.Model(X + X.dag(), c_ops=[first + second])


def flat_from(start):
    return lambda t: -1 / math.sqrt(t - start) if t > start else 0.0


def gaussian(t, centre=4):
    return np.exp(-((t - centre) ** 2) / 2) / np.pi**0.25


def caught(g, stop, method=nh.Dense):
    """The photons caught from an atom. Noise only rescales the amplitudes of one excitation."""
    run = nh.trajectory(
        cascade(atom.minus, cavity.a * g),
        {atom: atom.up, cavity: cavity.fock(0)},
        [0, stop / 3, stop],
        e_ops=[cavity.n, atom.plus * atom.minus],
        method=method(),
        seed=1,
    )
    photons, excitation = (values[-1] for values in run.expect.values())
    return photons / excitation * math.exp(-stop), run.diagnostics["steps"][-1]


@dense_and_chain
@pytest.mark.parametrize(("start", "right"), [(1, 0.29399), (0, 0.80470)])
def test_a_flat_pulse_is_caught(method, start, right):
    photons, steps = caught(flat_from(start), 3, method)
    assert photons == pytest.approx(right, abs=1e-4)
    assert steps < 600


@pytest.mark.parametrize("floor", [0, 1e-12])
def test_a_gaussian_pulse_is_caught_though_its_integral_rounds_to_zero(floor):
    def weight(t):
        return (erf(t - 4) + erf(4)) / 2

    overlap = quad(lambda t: gaussian(t) * math.exp(-t / 2), 0, 6)[0]
    photons, _ = caught(lambda t: -gaussian(t) / np.sqrt(weight(t) + floor), 6)
    assert photons == pytest.approx(overlap**2 / weight(6), rel=1e-4)


def test_a_detuned_photon_is_caught_by_its_own_shape_and_not_the_conjugate():
    def g(t):
        return -np.exp(-t / 2 - 2j * t) / np.sqrt(-np.expm1(-t)) if t > 0 else 0.0

    linked = cascade(atom.minus, cavity.a * g)
    model = nh.Model(linked.H + 2 * atom.z, c_ops=linked.c_ops)
    start = {atom: atom.up, cavity: cavity.fock(0)}
    result = nh.solve(model, start, [0, 5], e_ops=[cavity.n], method=nh.HEOM())
    assert result.expect[0][-1] == pytest.approx(1 - math.exp(-5), abs=1e-3)


def test_a_detuned_photon_is_sent_by_its_own_shape_and_not_the_conjugate():
    def g(t):
        return np.exp(-2j * t)  # u = exp(−t/2 − 2it), over the root of what is left

    linked = cascade(source.a * g, atom.minus)
    model = nh.Model(linked.H + 2 * atom.z, c_ops=linked.c_ops)
    start = {atom: atom.down, source: source.fock(1)}
    result = nh.solve(model, start, [0, 2], e_ops=[atom.plus * atom.minus], method=nh.HEOM())
    assert result.expect[0][-1] == pytest.approx(4 * math.exp(-2), abs=1e-3)


@dense_and_chain
@pytest.mark.parametrize("stop", [2, 3])
def test_a_cavity_emits_a_flat_pulse_until_it_is_empty(method, stop):
    def g(t):
        return 1 / math.sqrt(2 - t) if t < 2 else 0.0

    run = nh.trajectory(
        cascade(source.a * g, cavity.a),
        {source: source.coherent(0.2), cavity: cavity.fock(0)},
        [0, stop],
        e_ops={"left": source.a, "received": cavity.a},
        method=method(),
        seed=1,
    )
    right = -0.2 * math.sqrt(2) * (1 - math.exp(-1)) * math.exp(1 - stop / 2)
    assert run.expect["received"][-1] == pytest.approx(right, abs=3e-4)
    assert abs(run.expect["left"][-1]) < 1e-4


def test_noise_is_resolved_in_a_decay_that_is_over_at_once():
    """Most of the decay is over by t = 1e-7. Without its noise, the spectator would take all."""
    jump = nh.Site("pair", 3)  # level 0 decays to level 1, and level 2 is a spectator
    model = nh.Model(
        jump.op(np.diag([0, 0, 1])), c_ops=[jump.op(np.diag([1, 0], -1)) * flat_from(0)]
    )
    result = nh.solve(
        model,
        {jump: np.array([1, 0, 1]) / np.sqrt(2)},
        [0, 1],
        e_ops={"decayed": jump.op(np.diag([0, 1, 0]))},
        ntraj=50,
        seed=1,
        workers=1,
        progress=False,
    )
    assert result.expect["decayed"][-1] == pytest.approx(0.5, abs=0.12)


@dense_and_chain
@pytest.mark.parametrize("power", [0.5, 0.8])
def test_a_field_that_diverges_on_both_sides_turns_a_spin_by_its_area(method, power):
    model = nh.Model(atom.x * (lambda t: abs(t - 1.1) ** -power))
    run = nh.trajectory(model, {atom: atom.up}, [0, 3], e_ops={"z": atom.z}, method=method())
    area = (1.1 ** (1 - power) + 1.9 ** (1 - power)) / (1 - power)
    assert run.expect["z"][-1] == pytest.approx(math.cos(area) / 2, abs=3e-4)


@pytest.mark.parametrize(("power", "name"), [(0.75, r"c_ops\[0\]"), (1, "H")])
def test_a_divergence_that_is_too_steep_is_refused(power, name):
    with pytest.raises(ValueError, match=f"in {name} diverges .* t₀=1, .*Keep it finite"):
        caught(lambda t: (t - 1) ** -power if t > 1 else 0.0, 3)


def test_a_weak_divergence_whose_cut_off_shows_warns():
    model = nh.Model(atom.z, c_ops=[0.3 * atom.minus * flat_from(1)])
    with pytest.warns(nh.AccuracyWarning, match="may depend on times closer"):
        nh.trajectory(model, {atom: atom.up}, [0, 2], e_ops=[atom.z], seed=1)


def test_a_product_of_divergences_is_right_or_warns():
    def turned(power):
        H = atom.x * (lambda t: t**-power) * (lambda t: t**-power)
        return nh.trajectory(nh.Model(H), {atom: atom.up}, [0, 1], e_ops=[atom.z]).expect[0][-1]

    assert turned(0.25) == pytest.approx(math.cos(2) / 2, abs=1e-4)
    with pytest.warns(nh.AccuracyWarning, match="in several factors"):
        turned(0.42)  # its angle is off by 0.16


def test_a_root_that_is_zero_for_long_is_named_with_its_cure():
    def catching(centre):
        return lambda t: -gaussian(t, centre) / np.sqrt((erf(t - centre) + erf(centre)) / 2)

    with pytest.warns(nh.AccuracyWarning, match="held constant .* 1e-12 under the root"):
        caught(catching(5), 7)
    with pytest.raises(ValueError, match=r"c_ops\[0\] must be finite.* 1e-12 under the root"):
        caught(catching(7), 9)
