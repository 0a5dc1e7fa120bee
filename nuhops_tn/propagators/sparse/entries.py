"""The pairs of a tier and a level that a sparse state keeps, and the links between them.

A *way* leads from an entry to itself, to another level of its tier, or to the same level with one
quantum more or less. Its *estimate* is the weight that it would bring to its end, as
`accuracy/sparse_entries.py` defines it. A revision keeps the ends of the ways with the largest.
"""

from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy.sparse_entries import KEPT_BONUS, PHYSICAL_WEIGHT
from nuhops_tn.propagators.sparse.tables import Hops
from nuhops_tn.support.jit import compiled, inlined

COUNT_BITS = 10  # enough for `MOST_FOCK_STATES`
COUNT_MASK = 2**COUNT_BITS - 1
_BIN_SHIFT, _BINS = 50, 2**13  # the leading bits of a float make four bins per octave
_ROUNDING = 1e-13  # of a sum from which its terms were subtracted


class Entries(NamedTuple):
    """Sorted by tier, the vacuum first."""

    keys: np.ndarray  # [tier]: an additive hash of its occupations
    quanta: np.ndarray  # [tier, :]: oscillator << COUNT_BITS | count, then zeros
    starts: np.ndarray  # [tier + 1]: its first entry
    levels: np.ndarray  # [entry]


class Links(NamedTuple):
    hops: np.ndarray  # [link, (target, source, place in the values)], by tier
    ladders: np.ndarray  # [link, (lower, upper, coupling, quanta of the upper)]
    rates: np.ndarray  # [entry]: Σ_j n_j · damping_j
    exposure: np.ndarray  # [entry]: the estimates of its ways to missing entries, over its weight


class Ways(NamedTuple):
    ends: np.ndarray  # [way, (tier of its source, move, level)]; ±(j + 1) moves oscillator j
    estimates: np.ndarray


class Landscape(NamedTuple):
    """What the estimate of a way follows from. It is counted per unit of the run's duration."""

    hops: Hops
    couplings: np.ndarray  # [level, oscillator]
    squares: np.ndarray  # [coupling, (b†, b)]: how large each may soon be
    damping: np.ndarray
    strides: np.ndarray  # [oscillator]: what a quantum adds to a key
    forgetting: float
    cap: int  # on the Fock states of an oscillator


class FirstQuanta(NamedTuple):
    """For each level in use, the ways into empty oscillators, by falling estimate."""

    rows: np.ndarray  # [level]
    oscillators: np.ndarray  # [row, rank]
    estimates: np.ndarray
    tails: np.ndarray  # the sum of the row's estimates from this rank on


@inlined
def _rate(quanta: np.ndarray, tier: int, damping: np.ndarray) -> complex:
    total = 0j
    for k in range(quanta.shape[1]):
        total += (quanta[tier, k] & COUNT_MASK) * damping[quanta[tier, k] >> COUNT_BITS]
    return total


@inlined
def _rising(land: Landscape, coupling: int, j: int, n: int, decay: float) -> float:
    """The estimate of a way up from n quanta. That from none ignores the tier's own `decay`."""
    if n + 1 >= land.cap:
        return 0.0
    memory = (decay if n else land.forgetting) - land.damping[j].real
    return land.squares[coupling, 0] * (n + 1) / memory


@inlined
def _falling(land: Landscape, coupling: int, j: int, n: int, decay: float) -> float:
    return land.squares[coupling, 1] * n / max(land.forgetting, decay + land.damping[j].real)


@inlined
def _note(ways: Ways, count: int, tier: int, move: int, level: int, estimate: float) -> int:
    if count < len(ways.estimates):
        ways.ends[count, 0], ways.ends[count, 1], ways.ends[count, 2] = tier, move, level
        ways.estimates[count] = estimate
    return count + 1


@compiled
def list_ways(
    entries: Entries,
    weights: np.ndarray,
    land: Landscape,
    first: FirstQuanta,
    floor: float,
    ways: Ways,
) -> tuple[int, float]:
    """Note the ways above `floor`, as far as there is room. Count them, and sum the others."""
    quanta, hops, count, rest = entries.quanta, land.hops, 0, 0.0
    for tier in range(len(entries.keys)):
        decay = land.forgetting - _rate(quanta, tier, land.damping).real
        for e in range(entries.starts[tier], entries.starts[tier + 1]):
            level, weight = entries.levels[e], weights[e] * (1.0 if tier else PHYSICAL_WEIGHT)
            estimate = weight * land.forgetting * KEPT_BONUS
            if estimate > floor:
                count = _note(ways, count, tier, 0, level, estimate)
            else:
                rest += estimate
            scale = weight / decay
            for h in range(hops.starts[level], hops.starts[level + 1]):
                if scale * hops.squares[h] <= floor:
                    rest += scale * hops.tails[h]
                    break
                count = _note(ways, count, tier, 0, hops.targets[h], scale * hops.squares[h])
            row = first.rows[level]
            for k in range(first.estimates.shape[1]):
                estimate = weight * first.estimates[row, k]
                if estimate <= floor:
                    rest += weight * first.tails[row, k]
                    break
                if not _holds(quanta, tier, first.oscillators[row, k]):
                    count = _note(ways, count, tier, first.oscillators[row, k] + 1, level, estimate)
            for k in range(quanta.shape[1]):
                j, n = quanta[tier, k] >> COUNT_BITS, quanta[tier, k] & COUNT_MASK
                if not n:
                    break
                coupling = land.couplings[level, j]
                for move, estimate in (
                    (j + 1, weight * _rising(land, coupling, j, n, decay)),
                    (-j - 1, weight * _falling(land, coupling, j, n, decay)),
                ):
                    if estimate > floor:
                        count = _note(ways, count, tier, move, level, estimate)
                    else:
                        rest += estimate
    return count, rest


@inlined
def _holds(quanta: np.ndarray, tier: int, oscillator: int) -> bool:
    found = False
    for k in range(quanta.shape[1]):
        found |= (quanta[tier, k] >> COUNT_BITS == oscillator) & (quanta[tier, k] != 0)
    return found


@compiled
def threshold_for(estimates: np.ndarray, total: float) -> float:
    """The largest threshold below which the estimates add up to `total` at most."""
    sums, bits = np.zeros(_BINS), estimates.view(np.int64)
    for i in range(len(estimates)):
        sums[bits[i] >> _BIN_SHIFT] += estimates[i]
    for i in range(_BINS):
        total -= sums[i]
        if total < 0:
            return np.full(1, i << _BIN_SHIFT).view(np.float64)[0]
    return np.inf


@compiled
def _new_index(keys: np.ndarray, count: int, room: int) -> np.ndarray:
    """A hash table of the first `count` keys, which has room for more."""
    size = 4
    while size < 2 * room:
        size *= 2
    index = np.full(size, -1, np.int32)
    for tier in range(count):
        index[_slot(index, keys, keys[tier])] = tier
    return index


@inlined
def _slot(index: np.ndarray, keys: np.ndarray, key: int) -> int:
    """Where the key's tier is noted, or the free place for it."""
    slot = (key >> 24) & (len(index) - 1)
    while index[slot] >= 0 and keys[index[slot]] != key:
        slot = (slot + 1) & (len(index) - 1)
    return slot


@compiled
def follow(
    old: Entries, ways: Ways, threshold: float, strides: np.ndarray, dim: int
) -> tuple[Entries, np.ndarray]:
    """The ends of the ways from `threshold` up, and which old entry each is, or -1."""
    known, chosen, moving = len(old.keys), 0, 0
    for i in range(len(ways.estimates)):
        chosen += ways.estimates[i] >= threshold
        moving += (ways.estimates[i] >= threshold) & (ways.ends[i, 1] != 0)
    keys, origins = np.empty(known + moving, np.int64), np.empty(known + moving, np.int32)
    for tier in range(known):
        keys[tier] = old.keys[tier]
    index = _new_index(keys, known, (len(keys) * 3) // 4 + 1)
    # The ways into each tier form a linked list.
    heads, following = np.full(len(keys), -1, np.int32), np.empty(len(ways.estimates), np.int32)
    tiers, used = known, 0
    for i in range(len(ways.estimates)):
        if ways.estimates[i] >= threshold:
            tier, move = ways.ends[i, 0], ways.ends[i, 1]
            if move:
                key = keys[tier] + (strides[move - 1] if move > 0 else -strides[-move - 1])
                slot = _slot(index, keys, key)
                if index[slot] < 0:
                    index[slot], keys[tiers], origins[tiers] = tiers, key, i
                    tiers += 1
                tier = index[slot]
            used += heads[tier] < 0
            following[i], heads[tier] = heads[tier], i

    width = old.quanta.shape[1]
    new_keys, quanta = np.empty(used, np.int64), np.zeros((used, width + 1), np.int32)
    starts, levels = np.zeros(used + 1, np.int32), np.empty(chosen, np.int32)
    sources, place = np.empty(chosen, np.int32), np.full(dim, -1, np.int32)
    t = count = 0
    for tier in range(tiers):
        i = heads[tier]
        if i < 0:
            continue
        while i >= 0:
            level = ways.ends[i, 2]
            if place[level] < starts[t]:
                place[level], levels[count], sources[count] = count, level, -1
                count += 1
            i = following[i]
        parent = tier if tier < known else ways.ends[origins[tier], 0]
        for k in range(width):
            quanta[t, k] = old.quanta[parent, k]
        if tier < known:
            for e in range(old.starts[tier], old.starts[tier + 1]):
                if place[old.levels[e]] >= starts[t]:
                    sources[place[old.levels[e]]] = e
        else:
            _move(quanta, t, ways.ends[origins[tier], 1])
        new_keys[t], starts[t + 1] = keys[tier], count
        t += 1
    return Entries(new_keys, quanta, starts, levels[:count]), sources[:count]


@inlined
def _move(quanta: np.ndarray, tier: int, move: int) -> None:
    j, k = abs(move) - 1, 0
    while quanta[tier, k] and quanta[tier, k] >> COUNT_BITS != j:
        k += 1
    quanta[tier, k] = (quanta[tier, k] | j << COUNT_BITS) + (1 if move > 0 else -1)
    if not quanta[tier, k] & COUNT_MASK:
        for later in range(k + 1, quanta.shape[1]):
            quanta[tier, later - 1] = quanta[tier, later]
        quanta[tier, -1] = 0


@compiled
def connect(entries: Entries, land: Landscape, first_quanta: np.ndarray) -> Links:
    """`first_quanta[level]` sums the estimates of all its ways from the vacuum."""
    keys, quanta, starts, levels = entries
    hops, dim, most_hops, most_ladders = land.hops, len(land.couplings), 0, 0
    decays, rates = np.empty(len(keys)), np.empty(len(levels), np.complex128)
    exposure, whole = np.empty(len(levels)), np.empty(len(levels))
    for tier in range(len(keys)):
        rate = _rate(quanta, tier, land.damping)
        decays[tier] = decay = land.forgetting - rate.real
        for e in range(starts[tier], starts[tier + 1]):
            level, total = levels[e], first_quanta[levels[e]]
            count = hops.starts[level + 1] - hops.starts[level]
            if count:
                total += hops.tails[hops.starts[level]] / decay
                most_hops += min(count, starts[tier + 1] - starts[tier] - 1)
            for k in range(quanta.shape[1]):
                j, n = quanta[tier, k] >> COUNT_BITS, quanta[tier, k] & COUNT_MASK
                if not n:
                    break
                coupling, most_ladders = land.couplings[level, j], most_ladders + 1
                total += _rising(land, coupling, j, n, decay) - _rising(land, coupling, j, 0, decay)
                total += _falling(land, coupling, j, n, decay)
            rates[e], exposure[e], whole[e] = rate, total, total + first_quanta[level]

    within, ladders = np.empty((most_hops, 3), np.uint32), np.empty((most_ladders, 4), np.uint32)
    index, place = _new_index(keys, len(keys), len(keys)), np.full(dim, -1, np.int32)
    a = b = 0
    for tier in range(len(keys)):
        for e in range(starts[tier], starts[tier + 1]):
            place[levels[e]] = e
        for e in range(starts[tier], starts[tier + 1]):
            for h in range(hops.starts[levels[e]], hops.starts[levels[e] + 1]):
                if place[hops.targets[h]] >= starts[tier]:
                    within[a, 0], within[a, 1] = place[hops.targets[h]], e
                    within[a, 2] = hops.places[h]
                    exposure[e] -= hops.squares[h] / decays[tier]
                    a += 1
        for k in range(quanta.shape[1]):
            j, n = quanta[tier, k] >> COUNT_BITS, quanta[tier, k] & COUNT_MASK
            if not n:
                break
            below = index[_slot(index, keys, keys[tier] - land.strides[j])]
            if below < 0:
                continue
            for lower in range(starts[below], starts[below + 1]):
                upper = place[levels[lower]]
                if upper >= starts[tier]:
                    coupling = land.couplings[levels[lower], j]
                    ladders[b, 0], ladders[b, 1] = lower, upper
                    ladders[b, 2], ladders[b, 3] = coupling, n
                    exposure[lower] -= _rising(land, coupling, j, n - 1, decays[below])
                    exposure[upper] -= _falling(land, coupling, j, n, decays[tier])
                    b += 1
    for e in range(len(levels)):
        if exposure[e] < _ROUNDING * whole[e]:
            exposure[e] = 0
    return Links(within[:a], ladders[:b], rates, exposure)


def largest_occupation(entries: Entries, state: np.ndarray) -> float:
    weights = np.add.reduceat(state.real**2 + state.imag**2, entries.starts[:-1])
    quanta = weights[:, None] * (entries.quanta & COUNT_MASK)
    return np.bincount((entries.quanta >> COUNT_BITS).ravel(), quanta.ravel()).max() / weights.sum()
