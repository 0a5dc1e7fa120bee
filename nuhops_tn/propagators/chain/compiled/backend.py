"""The compiled sweeps, and what step control asks between them. `Backend` says what each does.

A sweep always runs along the list of arrays. After it the list is mirrored, so the next runs back.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from nuhops_tn.propagators.chain.compiled import kernels
from nuhops_tn.propagators.chain.compiled.kernels import normalised
from nuhops_tn.propagators.chain.compiled.on_site import dress
from nuhops_tn.propagators.chain.compiled.tdvp import TdvpSweeps
from nuhops_tn.propagators.chain.compiled.tebd import TebdSweeps
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.measurement import Measurement
from nuhops_tn.propagators.chain.mpo import generator_of
from nuhops_tn.propagators.chain.state import ChainState, mirror, mirror_all
from nuhops_tn.propagators.problem import Problem


class CompiledBackend:
    def tdvp(self, problem: Problem) -> TdvpSweeps:
        return TdvpSweeps(generator_of(problem))

    def tebd(self, problem: Problem) -> TebdSweeps:
        return TebdSweeps(problem)

    def dressed(
        self,
        state: ChainState,
        layout: Layout,
        variables: np.ndarray,
        time: float,
        accuracy: float,
        threshold: float,
    ) -> ChainState:
        coefficients, limits = layout.coefficients(variables), (time, accuracy, threshold)
        done, populations, bases = [], [np.zeros(0)] * len(state.levels), {}
        centre, discarded, substep = state.tensors[0], 0.0, time
        for slot, following in zip_longest(state.positions, state.tensors[1:]):
            if site := layout.dressed.get(slot):
                generator = site.generator(state.levels[slot], state.depths[slot])
                centre, bases[slot], populations[slot], lost, substep = dress(
                    centre, state.bases[slot], generator, coefficients, *limits, substep
                )
                discarded += lost**2
            else:
                populations[slot] = kernels.populations(centre)
            if following is not None:
                isometry, rest = kernels.split(centre)
                done.append(isometry)
                centre = kernels.absorb(rest, following)
        return state.after_dressing(mirror_all([*done, centre]), populations, bases, discarded)

    def scaled(self, state: ChainState, factors: Mapping[int, np.ndarray]) -> ChainState:
        tensors = [
            tensor * factors[position][:, None] if position in factors else tensor
            for position, tensor in zip(state.positions, state.tensors, strict=True)
        ]
        return replace(state, form=mirror_all(_swept(tensors)), mirrored=not state.mirrored)

    def distance(self, first: ChainState, second: ChainState, projected: Collection[int]) -> float:
        bases, others = (_in_vacuum(x.in_order(), projected) for x in (first, second))
        overlap, squared = np.ones((1, 1), complex), 0.0
        others = mirror_all(_swept(mirror_all(others)))
        for basis, tensor in zip(_swept(bases), others, strict=True):
            basis = basis.reshape(-1, basis.shape[2])
            arriving = kernels.absorb(overlap, tensor).reshape(len(basis), -1)
            overlap = basis.conj().T @ arriving
            outside = arriving - basis @ overlap
            squared += np.vdot(outside, outside).real
        return float(np.sqrt(squared))

    def means(self, measurement: Measurement, state: ChainState) -> tuple[np.ndarray, float]:
        state = measurement.with_read_levels(state)
        tensors = _in_vacuum(state.in_order(), measurement.projected)
        sites = measurement.sites(state.levels)

        ahead, log_share = [np.ones((1, 1, 1), complex)], 0.0
        for tensor, site in zip(tensors[::-1], sites[::-1], strict=True):
            environment = kernels.extend(
                ahead[-1], mirror(tensor), site.idle.places, site.idle.elements, 1, False
            )
            size = environment[0].trace().real
            ahead.append(environment / size)
            log_share += np.log(size)
        ahead.pop()

        means, behind = np.zeros(measurement.count, complex), np.ones((1, 1, 1), complex)
        for tensor, (operator, _, width, numbers, closing) in zip(tensors, sites, strict=True):
            behind = kernels.extend(
                behind, tensor, operator.places, operator.elements, width, False
            )
            closed = behind.reshape(len(behind), -1) @ ahead.pop().ravel()
            behind /= closed[0]
            means[numbers] = closed[closing] / closed[0]
        return means, log_share

    def visited(
        self,
        state: ChainState,
        positions: Collection[int],
        visitor: Callable[[int, np.ndarray], np.ndarray | None],
    ) -> ChainState:
        done, rest, populations = [], np.ones((1, 1), complex), list(state.populations)
        changed = False
        for position, tensor in zip(state.positions, state.tensors, strict=True):
            centre = normalised(kernels.absorb(rest, tensor))
            if position in positions:
                matrix = visitor(position, np.einsum("asb,atb->st", centre, centre.conj()))
                if matrix is not None:
                    centre, changed = normalised(matrix @ centre), True
                    weights = kernels.populations(centre)
                    populations[position] = weights.reshape(len(state.levels[position]), -1).sum(1)
            isometry, rest = kernels.split(centre)
            done.append(isometry)
        if not changed:
            return state
        turned = mirror_all(done)
        return replace(state, form=turned, mirrored=not state.mirrored, populations=populations)


def _swept(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """The normalised state, with the last tensor as its centre."""
    centre, *others = tensors
    done = []
    for tensor in others:
        isometry, rest = kernels.split(centre)
        done.append(isometry)
        centre = kernels.absorb(normalised(rest), tensor)
    return [*done, normalised(centre)]


def _in_vacuum(tensors: list[np.ndarray], projected: Collection[int]) -> list[np.ndarray]:
    kept, waiting = [], None
    for position, tensor in enumerate(tensors):
        if position in projected:
            waiting = tensor[:, 0].copy() if waiting is None else waiting @ tensor[:, 0]
        else:
            kept.append(tensor if waiting is None else kernels.absorb(waiting, tensor))
            waiting = None
    if waiting is not None:
        kept[-1] = kept[-1] @ waiting
    return kept
