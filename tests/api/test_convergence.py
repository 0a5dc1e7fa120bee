"""The report of numerical bias."""

import numpy as np
from toy_simulation import EVERY_KIND, Toy

import nuhops_tn as nh
from nuhops_tn.api.convergence import compare


def test_a_bias_far_below_the_error_bars_is_seen():
    class Biased(Toy):
        def run(self, seed, index):
            record = super().run(seed, index)
            record.samples[0] += 1e-3 * self.times
            return record

    report = compare(Biased(EVERY_KIND), Toy(EVERY_KIND), workers=1, progress=False, seed=3)
    np.testing.assert_allclose(report.bias["x"], 1e-3 * report.fine.times, atol=1e-14)
    assert report.bias_stderr["x"].max() < 1e-14 and report.stderr["x"].min() > 0.1
    lines = str(report).splitlines()
    assert "0.001" in lines[2] and "e+06" in lines[2] and "never" in lines[3]


def test_a_given_degree_is_refined():
    spin, method = nh.Spin("spin", 5000), nh.Gaussian(degree=3)
    options = {"e_ops": [spin.z], "ntraj": 2, "workers": 1, "progress": False, "seed": 1}
    report = nh.check_convergence(
        nh.Model(spin.x), {spin: spin.up}, [0, 1], method=method, **options
    )
    assert report.fine.settings["degree"] == 5


def test_the_error_of_an_approximation_is_said_to_be_left_out():
    spin = nh.Spin("spin", 5000)
    options = {"e_ops": [spin.z], "ntraj": 2, "workers": 1, "progress": False, "seed": 1}
    report = nh.check_convergence(
        nh.Model(spin.x), {spin: spin.up}, [0, 1], method=nh.Semiclassical(), **options
    )
    assert "own error (truncated Wigner) is not measured" in str(report)
