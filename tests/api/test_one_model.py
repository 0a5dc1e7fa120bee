"""One model, written once, has the same means by every method that can hold it."""

import numpy as np
from scipy.linalg import expm
from solver_checks import Need, each_method_for, solve

import nuhops_tn as nh


@each_method_for(Need.LARGE_SITES | Need.ANY_COUPLING | Need.OSCILLATORS, only_means=True)
def test_a_boson_beside_a_lit_cavity_from_a_later_time(method):
    b, times = nh.Boson("b"), np.array([2.0, 2.3, 3.0])
    cavity = nh.Cavity(b.a, g=0.6, omega=1.5, kappa=0.5, initial=2j)
    drift = np.array([[-1j, -0.6j], [-0.6j, -1.5j - 0.5]])
    exact = np.transpose([expm(drift * (t - times[0])) @ [2, 2j] for t in times])
    is_noisy = method is nh.Semiclassical  # an exact coherent state feels no noise
    options = {"e_ops": [b.a, cavity.a], "method": method(), "ntraj": 1000 if is_noisy else 1}
    result = solve(nh.Model(b.n, [cavity]), {b: b.coherent(2)}, times, **options)
    assert abs([result.expect[0], result.expect[1]] - exact).max() < (0.08 if is_noisy else 0.006)
