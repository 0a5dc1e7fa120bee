"""Choose the order of sites along an MPS from the couplings between them.

Sites are renumbered by the natural sort of their names, so that every tie falls the same way
however they were listed. Terms on a few sites join them into blocks, each arranged to keep the
weight across its bonds small. Couplings of many sites only decide which blocks are neighbours.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

_FEW_SITES = 4
_LARGEST_SPECTRAL = 1200  # sites; the eigenvectors cost their cube
_SIFTING_MOVES = 4000  # per block, which bounds the time
_TIE = 1e-6

Couplings = dict[tuple[int, ...], float]


class _Graph(NamedTuple):
    """Weighted pairs of the sites 0 to size - 1."""

    size: int
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray


def order_sites(
    names: Sequence[str], couplings: Iterable[tuple[tuple[int, ...], float]]
) -> list[int]:
    """Indices into `names`, in a good order for an MPS, given (coupled sites, weight) pairs."""
    natural = sorted(range(len(names)), key=lambda site: _natural_key(names[site]))
    if len(names) <= 2:
        return natural
    merged = _merge(couplings, {site: rank for rank, site in enumerate(natural)})
    pairs: Couplings = {sites: weight for sites, weight in merged.items() if len(sites) == 2}
    few = {sites: weight for sites, weight in merged.items() if 2 < len(sites) <= _FEW_SITES}
    many = {sites: weight for sites, weight in merged.items() if len(sites) > _FEW_SITES}
    blocks = _arrange_parts(len(names), _with_cliques(len(names), pairs, few))
    return [natural[rank] for rank in _join(len(names), blocks, many)]


def _natural_key(name: str) -> tuple[list, str]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _merge(couplings: Iterable[tuple[tuple[int, ...], float]], rank: dict[int, int]) -> Couplings:
    """One weight per set of sites, free of the order of listing and of the overall scale."""
    groups = defaultdict(list)
    for sites, weight in couplings:
        if not 0 <= weight < math.inf:
            raise ValueError(f"a coupling's weight must be finite and not negative, got {weight}")
        ranks = tuple(sorted({rank[site] for site in sites}))
        if len(ranks) > 1 and weight > 0:
            groups[ranks].append(weight)
    keys = sorted(groups)
    totals = np.array([math.fsum(groups[key]) for key in keys])
    # Rounded, so that round-off breaks no ties.
    rounded = np.maximum(totals / totals.max(initial=0), 1e-30).astype(np.float32)
    return dict(zip(keys, rounded.tolist(), strict=True))


def _with_cliques(size: int, pairs: Couplings, few: Couplings) -> Couplings:
    """The pairs, and each term on a few sites as pairs among them.

    Such a term may be a shared bath, so it does not overrule pairs that already join its sites:
    it is ignored along a plain chain, and elsewhere weighs less than they do.
    """
    if not few:
        return pairs
    part_of, is_chain = np.empty(size, int), []
    for index, (sites, graph) in enumerate(_parts(size, pairs)):
        part_of[sites] = index
        is_chain.append(_is_chain(graph))
    strongest = [0.0] * size
    for pair, weight in pairs.items():
        for site in pair:
            strongest[site] = max(strongest[site], weight)
    joining = {int(part_of[s]) for term in few if len(set(part_of[list(term)])) > 1 for s in term}

    combined = defaultdict(float, pairs)
    for term, weight in few.items():
        if (part := part_of[term[0]]) not in joining:
            if is_chain[part]:
                continue
            weight = min(weight, min(strongest[site] for site in term) / 4)
        for pair in combinations(term, 2):
            combined[pair] += weight / (len(term) - 1)
    return combined


def _parts(size: int, pairs: Couplings) -> Iterator[tuple[np.ndarray, _Graph]]:
    """The connected parts: their sites in natural order, and the graph among these."""
    leader = list(range(size))

    def find(site: int) -> int:
        while leader[site] != site:
            leader[site] = leader[leader[site]]
            site = leader[site]
        return site

    for a, b in pairs:
        if leader[a] != leader[b]:
            leader[find(b)] = find(a)
    labels = np.array([find(site) for site in range(size)])
    first, second = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    weight, edges = np.array(list(pairs.values())), _places_of_each(labels[first])
    for label, members in _places_of_each(labels).items():
        sites, own = np.array(members), np.array(edges[label], int)
        ends = np.searchsorted(sites, first[own]), np.searchsorted(sites, second[own])
        yield sites, _Graph(len(sites), *ends, weight[own])


def _places_of_each(labels: np.ndarray) -> dict[int, list[int]]:
    places = defaultdict(list)
    for place, label in enumerate(labels.tolist()):
        places[label].append(place)
    return places


def _arrange_parts(size: int, pairs: Couplings) -> list[np.ndarray]:
    """Each connected part in a good order and direction, and the parts in natural order."""
    blocks = []
    for sites, graph in _parts(size, pairs):
        block = sites[_arrange(graph)]
        blocks.append(max(block, block[::-1], key=_naturalness))
    return sorted(blocks, key=lambda block: block.sum() / len(block))


def _join(size: int, blocks: list[np.ndarray], many: Couplings) -> list[int]:
    """Line the blocks up, keeping together those that share a coupling of many sites."""
    block_of = np.empty(size, int)
    for index, block in enumerate(blocks):
        block_of[block] = index
    links: Couplings = defaultdict(float)
    for sites, weight in many.items():
        members = np.unique(block_of[list(sites)]).tolist()
        if len(members) < len(blocks):
            for pair in pairwise(members):  # a path holds them together at linear cost
                links[pair] += weight
    natural = np.concatenate(blocks)
    if not links:
        return natural.tolist()

    def extent(order: np.ndarray) -> float:
        position = np.argsort(order)
        return sum(weight * np.ptp(position[list(sites)]) for sites, weight in many.items())

    sequence = [blocks[k] for k in np.concatenate(_arrange_parts(len(blocks), links))]
    found = max(np.concatenate(sequence), np.concatenate(sequence[::-1]), key=_naturalness)
    return (found if extent(found) < extent(natural) * (1 - 1e-12) else natural).tolist()


def _naturalness(order: np.ndarray) -> tuple[int, int]:
    return int(order @ np.arange(len(order))), -int(order[0])


def _is_chain(graph: _Graph) -> bool:
    degrees = np.bincount(np.append(graph.first, graph.second), minlength=1)
    return len(graph.weight) == graph.size - 1 and degrees.max() <= 2


def _arrange(graph: _Graph) -> np.ndarray:
    """A good order of a connected graph: the natural one, unless another is better."""
    natural = np.arange(graph.size)
    if graph.size <= 2:
        return natural
    path = _strongest_path(graph)
    if _is_chain(graph):
        return path
    candidates = [natural, path, *_spectral_orders(graph)]
    best = min(candidates, key=lambda order: _cost(graph, order))
    candidates.append(_sift(graph, best))
    costs = np.array([_cost(graph, order) for order in candidates])
    return candidates[np.argmax(costs <= costs.min() * (1 + _TIE))]


def _surplus(graph: _Graph, order: np.ndarray) -> np.ndarray:
    """For each site, the weight that ties it to the right less that to the left."""
    position = np.argsort(order)
    signed = graph.weight * np.sign(position[graph.second] - position[graph.first])
    as_first = np.bincount(graph.first, signed, graph.size)
    return as_first - np.bincount(graph.second, signed, graph.size)


def _cost(graph: _Graph, order: np.ndarray) -> float:
    """The sum over bonds of the squared weight across: the widest bonds take most of the time."""
    return float((np.cumsum(_surplus(graph, order)[order]) ** 2).sum())


def _strongest_path(graph: _Graph) -> np.ndarray:
    """Join sites into paths, by the strongest couplings first. This finds a chain exactly."""
    neighbours: list[list[int]] = [[] for _ in range(graph.size)]
    other_end, missing = list(range(graph.size)), graph.size - 1
    by_weight = np.argsort(-graph.weight, kind="stable")
    for a, b in zip(graph.first[by_weight].tolist(), graph.second[by_weight].tolist(), strict=True):
        if len(neighbours[a]) < 2 and len(neighbours[b]) < 2 and other_end[a] != b:
            neighbours[a].append(b)
            neighbours[b].append(a)
            end_a, end_b = other_end[a], other_end[b]
            other_end[end_a], other_end[end_b] = end_b, end_a
            if not (missing := missing - 1):
                break
    order: dict[int, None] = {}
    for end in range(graph.size):
        onward = [end] if len(neighbours[end]) < 2 and end not in order else []
        while onward:
            order[onward[0]] = None
            onward = [site for site in neighbours[onward[0]] if site not in order]
    return np.array(list(order))


def _spectral_orders(graph: _Graph) -> list[np.ndarray]:
    """Sites sorted along the graph's slowest vibration, which runs the length of a strip."""
    if graph.size > _LARGEST_SPECTRAL:
        return [_breadth_first(graph)]
    laplacian = np.zeros((graph.size, graph.size))
    laplacian[graph.first, graph.second] = laplacian[graph.second, graph.first] = -graph.weight
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    values, vectors = np.linalg.eigh(laplacian)
    # A square has two such vibrations, and only some of their mixtures run along a side.
    angles = np.arange(32 if values[2] < 1.01 * values[1] else 1) * np.pi / 32
    mixtures = np.outer(np.cos(angles), vectors[:, 1]) + np.outer(np.sin(angles), vectors[:, 2])
    return [_breadth_first(graph), *np.argsort(mixtures.round(9), axis=1, kind="stable")]


def _neighbourhoods(graph: _Graph) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each site's neighbours, and the weights that tie it to them."""
    source, target = np.append(graph.first, graph.second), np.append(graph.second, graph.first)
    by_source = np.argsort(source, kind="stable")
    splits = np.searchsorted(source[by_source], np.arange(1, graph.size))
    weights = np.split(np.tile(graph.weight, 2)[by_source], splits)
    return list(zip(np.split(target[by_source], splits), weights, strict=True))


def _breadth_first(graph: _Graph) -> np.ndarray:
    """Sites by their distance from one on the rim."""
    neighbourhoods, order = _neighbourhoods(graph), [0]
    for _ in range(2):  # the first search only finds the rim
        order = [order[-1]]
        unseen = np.arange(graph.size) != order[0]
        for site in order:
            neighbours = neighbourhoods[site][0]
            order.extend(neighbours[unseen[neighbours]].tolist())
            unseen[neighbours] = False
    return np.array(order)


def _sift(graph: _Graph, order: np.ndarray) -> np.ndarray:
    """Move one site after another to the place where the couplings are shortest in total."""
    neighbourhoods, surplus = _neighbourhoods(graph), _surplus(graph, order)
    for _ in range(max(1, min(20, _SIFTING_MOVES // graph.size))):
        before = order
        for site in before.tolist():
            neighbours, weights = neighbourhoods[site]
            place = int((order == site).argmax())
            others = np.concatenate([order[:place], order[place + 1 :]])
            ties = np.zeros(graph.size)
            ties[neighbours] = weights
            ties, total = ties[others], weights.sum()
            # Passing a site on the way right shifts that one left, against its own surplus.
            without = surplus[others] + ties
            without[:place] -= 2 * ties[:place]
            passing = without + 2 * np.cumsum(ties) - ties - total
            lengths = np.concatenate([[0], np.cumsum(passing)])
            best = int(lengths.argmin())
            if lengths[best] < lengths[place] - _TIE * total:
                passed = slice(min(place, best), max(place, best))
                change = 2 * np.sign(best - place) * ties[passed]
                surplus[others[passed]] += change
                surplus[site] -= change.sum()
                order = np.concatenate([others[:best], [site], others[best:]])
        if order is before:
            break
    return order
