"""The SIMD lanes, and the exponential Runge–Kutta step that is written over them."""

import numba
import numpy as np
import pytest
import scipy.linalg
from reference import random_array

from nuhops_tn.support import exponential_rk as rk
from nuhops_tn.support.lanes import load, padded, spread, square, store


def test_lanes_do_complex_arithmetic():
    @numba.njit
    def combine(x, out):
        store(out, 1, (load(x, 0) * load(x, 3) - spread(2 - 1j)) * 0.5 + load(x, 2))
        return square(load(x, 1))

    x, out = random_array(0, 7), np.zeros(6, complex)
    assert combine(x, out) == pytest.approx(np.linalg.norm(x[1:5]) ** 2)
    np.testing.assert_allclose(out, [0, *((x[:4] * x[3:] - 2 + 1j) / 2 + x[2:6]), 0])


@pytest.mark.parametrize(("columns", "width"), [(1, 4), (4, 4), (5, 8)])
def test_padded_rows_are_whole_lanes_of_zeros(columns, width):
    np.testing.assert_array_equal(padded(3, columns), np.zeros((3, width)))


def test_weights_are_the_phi_functions():
    rates = np.array([0, 1e-9j, -0.3, 2 - 5j, -1e7 + 3e6j, 400j, -1e-3])
    step, weights = 0.7, rk.new_arrays(len(rates), 1)[3]
    rk.fill_weights(rates, step, weights)
    for first, theta in [(0, 0.5), (4, 1.0), (8, 0.75)]:
        for row, rate in enumerate(rates):
            generator = np.diag([rate * step, 0, 0, 0]) + np.eye(4, k=1)
            exact = scipy.linalg.expm(theta * generator)[0] * [1, step, step, step]
            np.testing.assert_allclose(weights[first : first + 4, row], exact, rtol=1e-7)


def test_the_step_is_of_fourth_order():
    rates, coupling = np.array([-3 + 2j, 1j, -0.5]), random_array(1, 3, 3) / 2
    start = random_array(2, 3, 5)

    def error(steps):
        y, point, N, weights = rk.new_arrays(*start.shape)
        y[:, :5] = start
        rk.fill_weights(rates, 1 / steps, weights)
        for _ in range(steps):
            for stage in range(rk.STAGES):
                N[stage] = coupling @ (point if stage else y)
                rk.next_point(stage + 1, y, N, weights, point)
            y[:] = point
        return abs(y[:, :5] - scipy.linalg.expm(np.diag(rates) + coupling) @ start).max()

    assert np.log2(error(16) / error(32)) == pytest.approx(4, abs=0.2)
