"""Compressed MPOs against the terms they were made from, and the ranks of dense matrices."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nuhops_tn as nh
from nuhops_tn.api.plan import planned
from nuhops_tn.propagators.chain.mpo import generator_of
from nuhops_tn.propagators.chain.mpo_graph import IDENTITY, compress_terms


def expand(graph):
    """Multiply the matrices out: the coefficient of every product of symbols."""
    paths = {0: {(): 1.0}}
    for position, entries in enumerate(graph.entries):
        longer = defaultdict(lambda: defaultdict(complex))
        for left, right, symbol, coefficient in zip(*(a.tolist() for a in entries), strict=True):
            factor = () if symbol == IDENTITY else ((position, symbol),)
            for factors, value in paths.get(left, {}).items():
                longer[right][factors + factor] += value * coefficient
        paths = longer
    return paths[graph.widths[-1] - 1]


def collect(terms):
    total = defaultdict(complex)
    for coefficient, factors in terms:
        total[factors] += coefficient
    return total


def largest_error(graph, terms):
    found, wanted = expand(graph), collect(terms)
    return max((abs(found[key] - wanted[key]) for key in {*found, *wanted}), default=0)


def rank_across(terms, cut):
    rows, columns, matrix = {}, {}, np.zeros((len(terms) + 1,) * 2, complex)
    for coefficient, factors in terms:
        left = tuple(f for f in factors if f[0] < cut)
        right = factors[len(left) :]
        if left and right:
            index = rows.setdefault(left, len(rows)), columns.setdefault(right, len(columns))
            matrix[index] += coefficient
    return np.linalg.matrix_rank(matrix)


def pairs(length, coupling, symbols=(0,)):
    return [
        (coupling(j - i), ((i, s), (j, s)))
        for i, j in combinations(range(length), 2)
        for s in symbols
    ]


products = st.dictionaries(st.integers(0, 5), st.integers(0, 1), min_size=1).map(
    lambda factors: tuple(sorted(factors.items()))
)
sums = st.lists(st.tuples(st.sampled_from([1, -1, 2, 0.5j, 0.3 - 1j]), products), max_size=40)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(sums)
def test_any_sum_is_exact_minimal_and_independent_of_order(terms):
    graph = compress_terms(6, terms)
    assert largest_error(graph, terms) < 1e-12
    assert list(graph.widths) == [2 + rank_across(terms, cut) for cut in range(7)]
    for site, other in zip(graph.entries, compress_terms(6, terms[::-1]).entries, strict=True):
        assert all(np.array_equal(a, b) for a, b in zip(site, other, strict=True))
    for position, site in enumerate(graph.entries):
        last_in, last_out = graph.widths[position] - 1, graph.widths[position + 1] - 1
        listed = list(zip(*site, strict=True))
        assert [e for e in listed if e[1] == 0] == [(0, 0, IDENTITY, 1)]
        assert [e for e in listed if e[0] == last_in] == [(last_in, last_out, IDENTITY, 1)]


def test_chain_has_the_textbook_matrix():
    terms = [(1 + s, ((i, s), (i + 1, s))) for i in range(49) for s in range(3)]
    graph = compress_terms(50, terms)
    assert graph.widths == (2, *[5] * 49, 2)
    assert len(graph.entries[20].left) == 8


@pytest.mark.parametrize("ratio", [1, 0.1, 1e-11, np.exp(1j)])
def test_exponential_couplings_need_one_channel_and_no_large_entry(ratio):
    terms = pairs(40, lambda r: ratio ** (r - 1))
    graph = compress_terms(40, terms)
    assert max(graph.widths) == 3
    assert largest_error(graph, terms) < 1e-13
    assert max(abs(site.coefficient).max() for site in graph.entries) < 1.001


def test_round_off_at_the_zeros_of_a_sine_opens_no_channel():
    assert max(compress_terms(30, pairs(30, lambda r: np.sin(np.pi * r / 2))).widths) == 4


@pytest.mark.parametrize("modes", [(0, 1, 2), (14, 15, 16), (27, 28, 29), (0, 15, 29)])
def test_shared_modes_pass_through_sparsely(modes):
    rng = np.random.default_rng(1)
    terms = [
        (rng.normal() + 1j * rng.normal(), tuple(sorted([(mode, 0), (emitter, 1)])))
        for mode in modes
        for emitter in range(30)
        if emitter not in modes
    ]
    graph = compress_terms(30, terms)
    assert max(graph.widths) == 5
    assert max(len(site.left) for site in graph.entries) <= 11
    assert largest_error(graph, terms) < 1e-13


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("power", [1, 3])
def test_power_laws_compress(power, tolerance):
    terms = pairs(50, lambda r: r**-power)
    graph = compress_terms(50, terms, tolerance)
    across = (1.0 + np.add.outer(np.arange(25), np.arange(25))) ** -power
    relative = across / np.sqrt(np.outer(across[0], across[0]))
    assert max(graph.widths) <= 4 + np.linalg.matrix_rank(relative, tol=tolerance / 10)
    assert largest_error(graph, terms) < 5 * tolerance


@pytest.mark.parametrize("seed", range(10))
def test_small_terms_survive_beside_large_ones(seed):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-4.5, 3, size=(8, 2))
    terms = [
        (rng.uniform(1, 2) * scale[i, a] * scale[j, b], ((i, a), (j, b)))
        for i, j in combinations(range(8), 2)
        for a in range(2)
        for b in range(2)
        if rng.random() < 0.4
    ]
    found, wanted = expand(compress_terms(8, terms)), collect(terms)
    for key in {*found, *wanted}:
        assert abs(found[key] - wanted[key]) < 1e-9 * scale[key[0]] * scale[key[1]]


def test_a_small_term_survives_on_the_operators_of_large_ones():
    terms = [(1e6, ((0, 0), (2, 0))), (1e6, ((1, 0), (2, 0))), (1e-9, ((0, 0), (3, 0)))]
    found = expand(compress_terms(4, terms))
    assert found[(0, 0), (3, 0)] == pytest.approx(1e-9, rel=1e-12, abs=0)
    assert found[(1, 0), (3, 0)] == 0


def test_terms_that_cancel_open_no_channel():
    terms = [(c, ((0, 0), (1, 0))) for c in (0.1, 0.2, -0.3)]
    assert compress_terms(2, terms).widths == (2, 2, 2)


@pytest.mark.parametrize(
    "term",
    [(1, ()), (1, ((1, 0), (1, 0))), (1, ((3, 0),)), (1, ((0, -1),)), (np.nan, ((0, 0),))],
)
def test_malformed_terms_are_refused(term):
    with pytest.raises(ValueError, match=r"factor|finite"):
        compress_terms(3, [term])


@pytest.mark.parametrize("shared", [True, False])
def test_a_drive_in_a_coupling_adds_no_channel(shared):
    """Whether all emitters share one ramp or each has its own."""
    emitters = [nh.Spin(f"s{i}") for i in range(4)]
    ramps = [np.tanh if shared else lambda t, i=i: np.tanh(t + i) for i in range(4)]
    L = sum((1 + i) * s.x * ramp for i, (s, ramp) in enumerate(zip(emitters, ramps, strict=True)))
    model = nh.Model(sum(s.z for s in emitters), [nh.Cavity(L, g=1, omega=1, kappa=1)])
    state = {s: s.down for s in emitters}
    _, run = planned(model, state, [0], [], method=nh.TDVP()).follow(1, 0)
    assert max(generator_of(run.setup.problem).widths) == (3 if shared else 4)
