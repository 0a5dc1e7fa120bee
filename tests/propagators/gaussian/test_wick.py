"""The algebra of the Gaussian frame, against matrices."""

from functools import reduce

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import destroy, spin_matrices

from nuhops_tn.propagators.gaussian.basis import basis_of, of_first_modes, summed_over_quanta
from nuhops_tn.propagators.gaussian.bosons import _expanded

quick = settings(derandomize=True, max_examples=25, deadline=None)


@quick
@given(st.integers(1, 5), st.integers(2, 5))
def test_the_basis_lists_each_occupation_once(modes, degree):
    basis = basis_of(modes, degree)
    occupations = np.transpose([summed_over_quanta(basis, row) for row in np.eye(modes, dtype=int)])
    assert len(np.unique(occupations, axis=0)) == len(occupations) == basis.ends[-1]
    assert np.array_equal(
        occupations[basis.above] - occupations[: len(basis.above), None],
        np.broadcast_to(np.eye(modes), (len(basis.above), modes, modes)),
    )
    factorials = np.cumprod([1, *range(1, degree + 1)])
    np.testing.assert_allclose(basis.weights * factorials[occupations].prod(axis=1), 1)
    assert np.array_equal(of_first_modes(basis, 1), np.flatnonzero(~occupations[:, 1:].any(axis=1)))


@quick
@given(st.lists(st.sampled_from("+-k"), min_size=1, max_size=4), st.integers(0, 3))
def test_a_spin_s_word_errs_by_the_next_power_of_its_length(word, order):
    j, c = 200, destroy(10)
    S, power = spin_matrices(j), np.linalg.matrix_power
    letters = {"+": S.plus[:10, :10], "-": S.minus[:10, :10], "k": c.T @ c}
    exact = reduce(np.matmul, (letters[letter] for letter in word))[:5, :5]
    found = sum(
        x * power(c.T, a) @ power(c, b) for (a, b, _), x in _expanded(tuple(word), j, order)
    )
    assert abs(found[:5, :5] - exact).max() <= abs(exact).max() * 3 * (8 / (2 * j)) ** (order + 1)
