"""Bounds on means, against QuTiP's spectra."""

import numpy as np
import pytest
import qutip

import nuhops_tn as nh
from nuhops_tn.algebra.ranges import range_of


@pytest.mark.parametrize("j", [0.5, 2, 40])
def test_a_spin_keeps_within_its_bounds(j):
    s = nh.Spin("s", j)
    for polynomial in (
        lambda x, z, minus: z + 0.5,
        lambda x, z, minus: x * x - 2 * z,
        lambda x, z, minus: minus.dag() * minus,
        lambda x, z, minus: (1 + 2j) * minus * z - z * x * z,
    ):
        matrix = polynomial(*(qutip.jmat(j, letter) for letter in "xz-"))
        spectrum = (matrix + matrix.dag()).eigenenergies() / 2
        low, high, _ = range_of(polynomial(s.x, s.z, s.minus), {})
        assert low - 1e-9 <= spectrum[0] and spectrum[-1] <= high + 1e-9
        assert high - low <= (1 + 1e-9 if j < 10 else 3) * np.ptp(spectrum)


def test_sums_projectors_and_sites_without_end():
    spins, b, site = [nh.Spin(f"s{k}") for k in range(9)], nh.Boson("b"), nh.Site("q", 100)
    assert range_of(sum(s.z for s in spins), {}) == (-4.5, 4.5, 1)
    assert range_of(site.op(np.diag(np.eye(100)[3])), {}) == (0, 1, 1)
    assert range_of(b.n, {b: 9}) == (0, np.inf, 10)
    assert range_of(b.a + b.a.dag(), {})[:2] == (-np.inf, np.inf)
    assert range_of(spins[0].z * np.cos, {})[:2] == (-np.inf, np.inf)
    # The total spin of a clump falls below that of its first multiplet.
    clump = nh.Emitters("clump", 2, dephasing=1)
    assert range_of(clump.x**2 + clump.y**2 + clump.z**2, {}).low == 0
