"""The lowest state of an MPO: exactly where that is possible, and else by rival searches."""

from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground.algebra import energy, overlap, summed, variance
from nuhops_tn.propagators.ground.exact import diagonalised
from nuhops_tn.propagators.ground.products import best_product, commuting_bases
from nuhops_tn.propagators.ground.starts import starts
from nuhops_tn.propagators.ground.sweeps import Sweeps, Tensors, mirrored_mpo, mirrored_state


class Found(NamedTuple):
    state: Tensors
    energy: float
    complaint: str | None = None


class _Scout(NamedTuple):
    """A rough state. More sweeps would lower its energy by about its variance."""

    state: Tensors
    energy: float
    variance: float


class _Rival(NamedTuple):
    state: Tensors
    energy: float
    leader: float  # the lowest energy at the time


def lowest_state(mpo: Tensors, tol: float, max_bond: int) -> Found:
    """`mpo` is in units of its largest term."""
    generator = np.random.default_rng(0)
    if bases := commuting_bases(mpo, generator):
        state, certain = best_product(mpo, bases)
        if certain:
            return Found(state, energy(mpo, state))
    if exact := diagonalised(mpo, tol, generator):
        if max(map(len, exact)) <= max_bond:
            return Found(exact, energy(mpo, exact))
        return _searched(mpo, [_Scout(exact, energy(mpo, exact), 0)], tol, max_bond, generator)
    return _searched(mpo, [], tol, max_bond, generator)


def _searched(
    mpo: Tensors, scouts: list[_Scout], tol: float, max_bond: int, generator: np.random.Generator
) -> Found:
    def converged(states: list[Tensors]) -> Found:
        # The bonds of the sum span all the states, so the sweeps can also join their parts.
        return _settled(mpo, summed(states), tol, max_bond, generator)

    supply, resolution = starts(mpo, generator), factors.ENERGY_RESOLUTION * tol**2
    resolution += 1e-13 * len(mpo) ** 2  # rounding
    best: list[Tensors] = []
    for _ in range(factors.SEARCH_ROUNDS):
        new = [_scouted(mpo, *start, generator) for start in islice(supply, factors.SCOUTS)]
        scouts = scouts + new
        found = converged(best + [scout.state for scout in new])
        # Near a first-order transition, the more entangled phase looks higher than it is.
        strangers = [scout for scout in scouts if not _alike(scout.state, found.state)]
        for scout in sorted(strangers, key=_least_energy):
            if _least_energy(scout) > found.energy - resolution:
                break
            rival = converged([scout.state])
            if rival.energy < found.energy - resolution:
                found = rival
            elif rival.energy < found.energy + resolution:  # a degeneracy explains the strangers
                break
        if found.complaint:
            return found
        agreeing = sum(
            _alike(scout.state, found.state)
            or scout.energy - scout.variance < found.energy + resolution
            for scout in scouts
        )
        undercut = min(scout.energy for scout in scouts) < found.energy - resolution
        if agreeing >= factors.SCOUTS_AGREEING and not undercut:
            return found
        best = [found.state]
    if undercut:
        return found._replace(
            complaint=f"a lower state was seen, but lost at max_bond={max_bond}; raise max_bond"
        )
    return found._replace(
        complaint=f"independent searches disagree (only {agreeing} of {len(scouts)} reached its "
        "energy), so it may be an excited state; give an order in which coupled sites are close"
    )


def _scouted(
    mpo: Tensors, start: Tensors, is_mirrored: bool, generator: np.random.Generator
) -> _Scout:
    """The lowest state near `start`. Its bonds also span the next few."""
    sweeps = Sweeps(mirrored_mpo(mpo) if is_mirrored else mpo, start, generator)
    for count, bond, mixing in factors.SCOUTING_SWEEPS:
        bond = _affordable(mpo, bond)
        sweeps.sweep(count, bond, factors.SCOUTING_CUTOFF, factors.SCOUTING_RESIDUAL, mixing)
    state = mirrored_state(sweeps.state()) if is_mirrored else sweeps.state()
    return _Scout(state, energy(mpo, state), variance(mpo, state))


def _least_energy(scout: _Scout) -> float:
    return scout.energy - factors.RIVAL_REACH * scout.variance


def _alike(first: Tensors, second: Tensors) -> bool:
    return _fidelity(first, second) > 0.5


def _settled(
    mpo: Tensors, start: Tensors, tol: float, max_bond: int, generator: np.random.Generator
) -> Found:
    """The lowest of the states that grow out of `start`."""
    sweeps = Sweeps(mpo, start, generator)
    rivals = _outrun_rivals(sweeps, mpo, tol, max_bond)
    found = _converged(sweeps, mpo, tol, max_bond)
    resolution = factors.ENERGY_RESOLUTION * tol**2
    for rival in rivals:
        # Its lead was less than its own error, so the other may win in a sector of its own.
        lead, error = rival.energy - rival.leader, rival.leader - found.energy
        if not found.complaint and resolution < lead < error:
            other = _converged(Sweeps(mpo, rival.state, generator), mpo, tol, max_bond)
            if other.energy < found.energy - resolution:
                found = other
    return found


def _converged(sweeps: Sweeps, mpo: Tensors, tol: float, max_bond: int) -> Found:
    cutoff, goal = tol**2 / len(mpo), factors.PAIR_RESIDUAL * tol
    state = sweeps.state()
    for _ in range(factors.MOST_SWEEPS):
        bond = min(2 * sweeps.bond + 8, max_bond)
        sweeps.sweep(1, bond, cutoff, goal)
        sweeps.iterations += factors.PAIR_ITERATIONS  # slow progress means a small gap
        previous, state = state, sweeps.state()
        if 1 - _fidelity(previous, state) > tol**2 + len(mpo) * 1e-15:
            continue
        rounding = 1e-14 * sweeps.energies[0] ** 2
        if variance(mpo, state) <= (factors.RESIDUAL_MARGIN * tol) ** 2 + rounding:
            return Found(state, energy(mpo, state))
        if sweeps.bond == max_bond:
            break
        # Updates of two sites have stalled, blind to what the couplings would add.
        sweeps.sweep(1, bond, cutoff, goal, factors.MIXING)
    complaint = (
        f"it needs more than max_bond={max_bond}; raise max_bond or tol"
        if max(map(len, state)) == max_bond
        else f"it is still changing after {factors.MOST_SWEEPS} sweeps; raise tol, give an order "
        "in which coupled sites are close, or lift a near degeneracy with a small field"
    )
    return Found(state, energy(mpo, state), complaint)


def _outrun_rivals(sweeps: Sweeps, mpo: Tensors, tol: float, max_bond: int) -> list[_Rival]:
    """Follow the next states too, with growing bonds, while one of them could yet overtake.

    Returns the states as each was last seen.
    """
    count, cutoff = factors.RIVALS + 1, tol**2 / len(mpo)
    bond, most = (min(_affordable(mpo, b), max_bond) for b in factors.POOLED_BONDS)
    sweeps.sweep(count, bond, cutoff, tol, factors.MIXING)
    seen: dict[int, _Rival] = {}
    for _ in range(factors.MOST_POOLED_SWEEPS):
        before = sweeps.energies
        bond = min(3 * bond // 2, most)
        sweeps.sweep(count, bond, cutoff, tol)
        after = sweeps.energies[: len(before)]
        seen |= {k: _Rival(sweeps.state(k), after[k], after[0]) for k in range(1, len(after))}
        reach = factors.RIVAL_REACH * abs(before[: len(after)] - after)
        close = (after - after[0] < reach) & (reach > factors.ENERGY_RESOLUTION * tol**2)
        count = 1 + int(np.flatnonzero(close).max(initial=0))
        if count == 1:
            break
    return list(seen.values())


def _affordable(mpo: Tensors, bond: int) -> int:
    """The bond that stands in for `bond` between spins 1/2, where the sites are larger."""
    pair = np.mean([A.shape[2] * B.shape[2] for A, B in pairwise(mpo)])
    return max(4, round(bond * (4 / pair) ** factors.AFFORDABLE_EXPONENT))


def _fidelity(first: Tensors, second: Tensors) -> float:
    return abs(overlap(first, second)) ** 2
