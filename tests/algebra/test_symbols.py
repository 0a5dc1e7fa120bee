"""A symbol, with each monomial averaged over the orders of its factors, is its operator."""

from functools import reduce
from itertools import permutations

import numpy as np
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import nuhops_tn as nh
from nuhops_tn.algebra.symbols import symbol

QUICK = settings(max_examples=40, derandomize=True, deadline=None)


def both_sides(site, word, letters, coordinates):
    one = np.eye(len(coordinates[0]))

    def symmetrised(monomial):
        orders = set(permutations(monomial))
        return sum(reduce(np.matmul, [coordinates[k] for k in x], one) for x in orders) / len(
            orders
        )

    found = sum(value * symmetrised(m) for m, value in symbol(site, tuple(word)).items())
    return found, reduce(np.matmul, [letters[letter] for letter in word])


@QUICK
@given(st.lists(st.sampled_from("xyz+-k"), min_size=1, max_size=5))
def test_spin(word):
    letters = {letter: qutip.jmat(2.5, letter).full() for letter in "xyz+-"}
    letters["k"] = np.diag(np.arange(6))
    found, right = both_sides(nh.Spin("s", 2.5), word, letters, [letters[x] for x in "xyz"])
    np.testing.assert_allclose(found, right, atol=1e-10)


@QUICK
@given(st.lists(st.sampled_from(["a", "a†", "k"]), min_size=1, max_size=3))
def test_boson(word):
    a = qutip.destroy(12).full()
    letters = {"a": a, "a†": a.T, "k": a.T @ a}
    coordinates = [(a + a.T) / np.sqrt(2), (a - a.T) / (1j * np.sqrt(2))]
    found, right = both_sides(nh.Boson("b"), word, letters, coordinates)
    np.testing.assert_allclose(found[:6, :6], right[:6, :6], atol=1e-10)
