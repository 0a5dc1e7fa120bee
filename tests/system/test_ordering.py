"""Orders of sites for graphs whose best order is known."""

from itertools import combinations

import numpy as np
import pytest

from nuhops_tn.system.ordering import order_sites


def named(size):
    return [f"s{k}" for k in range(size)]


def scrambled(size, seed=0):
    return [f"s{k}" for k in np.random.default_rng(seed).permutation(size)]


def chain(sites):
    return [((a, a + 1), 1.0) for a in sites[:-1]]


def strip(width, length):
    sites = np.arange(width * length).reshape(length, width)
    rungs = zip(sites[:, :-1].flat, sites[:, 1:].flat, strict=True)
    legs = zip(sites[:-1].flat, sites[1:].flat, strict=True)
    return [(pair, 1.0) for pair in (*rungs, *legs)]


def cut_width(order, couplings):
    position, crossing = np.argsort(order), np.zeros(len(order))
    for sites, _ in couplings:
        crossing[position[list(sites)].min() : position[list(sites)].max()] += 1
    return crossing.max()


def is_straight(order):
    return order in (sorted(order), sorted(order, reverse=True))


@pytest.mark.parametrize(
    "extra",
    [
        [],
        [((a, b), (b - a) ** -0.5) for a, b in combinations(range(30), 2)],
        [((a, b), (b - a) ** -3.0) for a, b in combinations(range(30), 2)],
        [((a, a + 1), 10.0 ** (a % 7)) for a in range(29)],
        [(tuple(range(30)), 1e6), (tuple(range(0, 30, 3)), 1e6), ((0, 12, 29), 1e6)],
        [((a, a + 2), 0.3) for a in range(28)] + [((0, 12, 29), 1e6)],
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_comes_out_as_the_chain(extra, seed):
    assert is_straight(order_sites(scrambled(30, seed), chain(range(30)) + extra))


def test_a_chain_of_three_site_terms():
    assert is_straight(order_sites(scrambled(20), [((a, a + 1, a + 2), 1) for a in range(18)]))


@pytest.mark.parametrize(
    "couplings",
    [
        [],
        chain(range(12)),
        [*chain(range(12)), ((0, 11), 1.0)],
        [(pair, 0.1) for pair in combinations(range(12), 2)],
        [(tuple(range(12)), 1.0)],
    ],
)
def test_natural_order_is_kept_when_nothing_is_better(couplings):
    assert order_sites(named(12), couplings) == list(range(12))


def test_few_sites():
    assert order_sites([], []) == []
    assert order_sites(["s10", "s2"], [((0, 1), 1.0)]) == [1, 0]
    assert order_sites(["c", "a", "b"], [((0, 1), 1.0), ((0, 2), 1.0)]) == [1, 0, 2]


def test_a_ring_is_cut_twice_at_most():
    ring = [*chain(range(25)), ((0, 24), 1.0)]
    assert cut_width(order_sites(scrambled(25), ring), ring) == 2


@pytest.mark.parametrize(("width", "length"), [(2, 20), (3, 12), (4, 30), (6, 6), (5, 100)])
@pytest.mark.parametrize("seed", range(3))
def test_strips_are_cut_across(width, length, seed):
    couplings = strip(width, length)
    order = order_sites(scrambled(width * length, seed), couplings)
    assert cut_width(order, couplings) <= width + 2


def test_disconnected_parts_are_contiguous():
    couplings = [*chain(range(6)), (tuple(range(6, 12)), 1.0), (tuple(range(12, 18)), 1e-3)]
    parts = np.array(order_sites(scrambled(18), couplings)) // 6
    assert np.count_nonzero(np.diff(parts)) == 2


@pytest.mark.parametrize("seed", range(10))
def test_only_names_and_couplings_matter(seed):
    rng = np.random.default_rng(seed)
    names = named(15)
    couplings = [
        (tuple(rng.choice(15, rng.choice([2, 2, 2, 3, 6]), replace=False)), rng.choice([0.1, 0.3]))
        for _ in range(3 + 3 * seed)
    ]
    order = order_sites(names, couplings)
    assert sorted(order) == list(range(15))
    assert np.dot(order, range(15)) >= np.dot(order[::-1], range(15))

    new_index = rng.permutation(15)
    new_names = [names[site] for site in np.argsort(new_index)]
    relisted = [(tuple(new_index[list(s)][::-1]), 7e-12 * w) for s, w in couplings[::-1]]
    assert [new_names[k] for k in order_sites(new_names, relisted)] == [names[k] for k in order]
