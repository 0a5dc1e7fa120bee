"""Faint light beside Lindblad channels and under short pulses: right, and in few steps."""

import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.propagators.sparse import domain

s = nh.Spin("s")
a = qutip.tensor(qutip.qeye(2), qutip.destroy(4))
minus = qutip.tensor(qutip.sigmam(), qutip.qeye(4))


def by_mesolve(offset, decay, stop, pulse=lambda t: 0.0):
    L = minus + offset
    H = minus.dag() * minus + a.dag() * a + L * a.dag() + L.dag() * a
    photons, pairs = qutip.mesolve(
        [H, [minus + minus.dag(), pulse]],
        qutip.basis([2, 4], [1, 0]),
        [0, stop],
        [decay * minus, a],
        e_ops=[a.dag() * a, a.dag() ** 2 * a**2],
        options={"atol": 1e-24, "rtol": 1e-8, "max_step": 0.02, "nsteps": 10**5},
    ).expect
    return {"n": photons[-1], "g2": pairs[-1] / photons[-1] ** 2}


def light(name, cavity):
    return {name: nh.G2(cavity) if name == "g2" else cavity.a.dag() * cavity.a}


@pytest.mark.parametrize("method", [nh.Dense, nh.TDVP])
@pytest.mark.parametrize("name", ["n", "g2"])
def test_faint_light_beside_a_lindblad_channel(method, name):
    cavity = nh.Cavity(s.minus + 0.001, g=1, omega=1, kappa=0.5)
    model = nh.Model(s.z, [cavity], c_ops=[0.5 * s.minus])
    e_ops = light(name, cavity)
    run = nh.trajectory(model, {s: s.down}, [0, 2], e_ops=e_ops, method=method(), seed=1)
    assert run.expect[name][-1] == pytest.approx(by_mesolve(0.001, 0.5, 2)[name], rel=3e-3)
    assert run.diagnostics["steps"][-1] < 400


@pytest.mark.parametrize("decay", [0, 0.05])
def test_a_short_faint_pulse_is_not_stepped_over(decay):
    def pulse(t):
        return 0.01 * np.exp(-(((t - 3) / 0.05) ** 2))

    cavity = nh.Cavity(s.minus, g=1, omega=1, kappa=0.5)
    model = nh.Model(s.z + 2 * s.x * pulse, [cavity], c_ops=[decay * s.minus] if decay else [])
    run = nh.trajectory(model, {s: s.down}, [0, 6], e_ops=light("n", cavity), seed=2)
    assert run.expect["n"][-1] == pytest.approx(by_mesolve(0, decay, 6, pulse)["n"], rel=5e-3)


def test_dephasing_that_only_the_faint_amplitudes_feel_is_resolved():
    cavity = nh.Cavity(s.minus + 0.001, g=1, omega=1, kappa=0.5)
    model = nh.Model(s.z, [cavity], c_ops=[2 * s.plus * s.minus])
    coarse, fine = (
        nh.trajectory(model, {s: s.down}, [0, 2], e_ops=light("n", cavity), tol=tol, seed=1)
        for tol in (1e-3, 3e-5)
    )
    assert coarse.expect["n"][-1] == pytest.approx(fine.expect["n"][-1], rel=5e-3)
    assert coarse.diagnostics["steps"][-1] < 400


def test_pairs_from_a_sparse_state():
    """The bath is too weak to matter, and its many exponentials make the state sparse."""
    other = nh.Spin("other")
    bath = nh.Bath(s.z, G=[1e-10] * 12, W=1 + 0.3 * np.arange(12))

    def parts(first, second):
        n, m = first.dag() * first, second.dag() * second
        A = first + second
        return n + 2 * m + n * m + 1e-3 * (A + A.dag()), [0.5 * first, 0.5 * second], A

    H, c_ops, A = parts(s.minus, other.minus)
    arguments = nh.Model(H, [bath], c_ops=c_ops), {s: s.down, other: other.down}, [0, 2]
    e_ops = {"g2": nh.G2(A)}
    assert domain.suits(planned(*arguments, e_ops=e_ops).plan.first_problem()[1])
    run = nh.trajectory(*arguments, e_ops=e_ops, method=nh.Dense(), seed=1)

    H, c_ops, A = parts(qutip.sigmam() & qutip.qeye(2), qutip.qeye(2) & qutip.sigmam())
    options = {"atol": 1e-24, "rtol": 1e-8}
    rho = qutip.mesolve(H, qutip.basis([2, 2], [1, 1]), [0, 2], c_ops, options=options).final_state
    right = qutip.expect(A.dag() ** 2 * A**2, rho) / qutip.expect(A.dag() * A, rho) ** 2
    assert run.expect["g2"][-1] == pytest.approx(right, rel=3e-3)
    assert run.diagnostics["steps"][-1] < 400
