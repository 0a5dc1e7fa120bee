"""The moments of a linear model need only as many tiers as their degree."""

import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn.api.plan import planned

b, TIMES = nh.Boson("b"), np.linspace(0, 3, 4)
x = b.a + b.a.dag()


def test_moments_are_those_of_the_master_equation():
    cavity = nh.Cavity(x, g=0.4, omega=1, kappa=0.8)
    model = nh.Model(1.5 * b.n + 0.2 * x, [cavity], c_ops=[0.3 * b.a])
    e_ops = [b.n, x * x * x, cavity.n * x]
    result = nh.solve(model, {b: b.fock(1)}, TIMES, e_ops=e_ops, method=nh.HEOM(), progress=False)
    assert result.diagnostics["oscillator_dim"].max() == 4

    a, c = qutip.destroy(12) & qutip.qeye(9), qutip.qeye(12) & qutip.destroy(9)
    X = a + a.dag()
    H = 1.5 * a.dag() * a + 0.2 * X + c.dag() * c + 0.4 * X * (c + c.dag())
    start, jumps = qutip.basis([12, 9], [1, 0]), [0.3 * a, 1.6**0.5 * c]
    exact = qutip.mesolve(H, start, TIMES, jumps, e_ops=[a.dag() * a, X**3, c.dag() * c * X])
    np.testing.assert_allclose([result.expect[k] for k in range(3)], exact.expect, atol=3e-3)


@pytest.mark.parametrize(
    ("H", "L", "entry", "depth"),
    [
        (b.n, x, b.n, 2),
        (b.n, x, nh.G2(b.a), 4),
        (b.n * b.n, x, b.n, None),
        (b.n, b.n, b.n, None),
        (b.n, x, b.op(np.diag([1, 0])), None),
        (b.n, x, nh.ReducedState(b, boson_dim=3), None),
    ],
)
def test_only_polynomials_in_a_linear_model_close(H, L, entry, depth):
    model = nh.Model(H, [nh.Bath(L, [0.1], [1 + 1j])])
    plan = planned(model, {b: b.fock(1)}, TIMES, [entry], method=nh.HEOM()).plan
    assert plan.first_problem()[1].closing_depth == depth
