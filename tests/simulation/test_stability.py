"""Cold and strongly coupled hierarchies are right, or say that they are not."""

import numpy as np
import pytest
from scipy.linalg import expm

import nuhops_tn as nh
from nuhops_tn.algebra.liouville import LiouvilleSite
from nuhops_tn.simulation import stability
from nuhops_tn.support.errors import Unstable
from nuhops_tn.system.states import MatrixProduct, StateVector

QUBIT, MODE = nh.Spin("qubit"), nh.Boson("mode")
HOLDERS = [nh.Dense, nh.TDVP]


def dephasing(G, W, duration):
    t = np.linspace(0, duration, 41)
    model = nh.Model(0 * QUBIT.z, [nh.Bath(2 * QUBIT.z, G=[G], W=[W])])
    exact = np.exp(-4 * (G * (t / W + np.expm1(-W * t) / W**2)).real)
    return model, {QUBIT: [1, 1]}, t, 2 * QUBIT.x, exact


def linear_boson(G, W, duration):
    t, x = np.linspace(0, duration, 21), MODE.a + MODE.a.dag()
    half = np.array([[-1j, 0, -1j, -1j], [-1j * G, -1j * G, -W, 0]])
    drift = np.array([half[0], half[0, [1, 0, 3, 2]].conj(), half[1], half[1, [1, 0, 3, 2]].conj()])
    exact = np.array([expm(drift * s)[:2, :2].sum().real for s in t])
    return nh.Model(MODE.n, [nh.Bath(x, G=[G], W=[W])]), {MODE: MODE.coherent(1)}, t, x, exact


def solved(case, method, **options):
    *problem, operator, exact = case
    result = nh.solve(*problem, e_ops=[operator], method=nh.HEOM(method), progress=False, **options)
    return result, abs(result.expect[0] - exact).max()


@pytest.mark.parametrize("holder", HOLDERS)
def test_strong_dephasing_is_right(holder):
    case = dephasing(8, 0.5 + 1j, 8)
    assert solved(case, holder(), tol=0.1)[1] < 0.1
    result, error = solved(case, holder(), target_error=0.03)
    assert error < 0.03 and result.bias[0].max() <= 0.03


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_linear_boson_is_right(holder):
    assert solved(linear_boson(0.1, 0.3 + 1j, 6), holder(), target_error=0.03)[1] < 0.03


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_hierarchy_that_cannot_deepen_is_reported(holder):
    with pytest.raises(nh.TrajectoryError, match="hierarchy is unstable"):
        solved(linear_boson(0.2, 0.1 + 1j, 20), holder(max_dim=12), tol=0.1)


def test_an_unstable_run_is_repeated_deeper(monkeypatch):
    check = stability.Guard.check

    def fail_while_shallow(guard, propagator):
        if propagator._problem.budget.tol > 0.02:
            raise Unstable("too shallow")
        check(guard, propagator)

    monkeypatch.setattr(stability.Guard, "check", fail_while_shallow)
    case = dephasing(1, 1 + 1j, 3)
    result, error = solved(case, None, tol=0.1)
    assert result.diagnostics["tol"][0] == pytest.approx(0.1 / 9) and error < 0.01
    with pytest.raises(nh.TrajectoryError, match="too shallow"):
        solved(case, None, tol=0.3)
    result, error = solved(case, None, target_error=0.01)
    assert error <= result.bias[0].max() <= 0.01


@pytest.mark.parametrize(
    ("rho", "expected"),
    [
        ([[0.5, 0.5j], [-0.5j, 0.5]], 0),
        ([[0.5, 0.3], [0.1, 0.5]], 0.1),
        ([[0.5, 0.7], [0.7, 0.5]], np.sqrt(1.48) - 1),
    ],
)
def test_the_defect_of_a_product(rho, expected):
    sites, levels = [LiouvilleSite(QUBIT, 2, 4)] * 2, [np.arange(4)] * 2
    first, second = 3j * np.array([1, 0, 0, 0]), np.ravel(rho)
    chain = MatrixProduct(levels, [x.reshape(1, 4, 1) for x in (first, second)])
    for state in (chain, StateVector(levels, np.outer(first, second))):
        assert stability.defect(state, sites) == pytest.approx(expected, abs=1e-12)
