"""The step of `in_quimb/tdvp.py`, which explains it. Sweeps run along the list of arrays."""

import numpy as np
from numpy.typing import DTypeLike

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.propagators.chain import enrichment
from nuhops_tn.propagators.chain.compiled import kernels
from nuhops_tn.propagators.chain.compiled.decompositions import truncate
from nuhops_tn.propagators.chain.compiled.precision import sufficient_precision
from nuhops_tn.propagators.chain.mpo import ChainOperator, SiteOperator
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs, mirror_all


class TdvpSweeps:
    stiffest = tuned.STIFFEST_FOR_TDVP
    steps_back = True
    cutoffs_lost = 2  # by truncation, and by what enrichment leaves out

    def __init__(self, generator: ChainOperator) -> None:
        self._operator = generator

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        early, late = self._operator.coefficients(first), self._operator.coefficients(second)
        forth = [
            self._operator.site(i, state.index_levels[i], state.mirrored) for i in state.positions
        ]
        back = [
            self._operator.site(i, state.index_levels[i], not state.mirrored)
            for i in state.positions[::-1]
        ]
        widths = self._operator.widths[:: -1 if state.mirrored else 1]
        precision = sufficient_precision(state.tensors, forth, early, late, dt, cutoffs.series)

        tensors, ahead, losses = self._prepare(
            state.tensors, forth, back, early, widths, dt, cutoffs, precision
        )
        tensors, ahead, _ = self._sweep(mirror_all(tensors), back, early, ahead, dt / 2, cutoffs)
        if not self._operator.is_steady:
            ahead = self._environments(tensors, back, late, widths[::-1], precision)
        tensors, _, populations = self._sweep(
            mirror_all(tensors), forth, late, ahead, dt / 2, cutoffs
        )
        populations = populations[::-1] if state.mirrored else populations
        return state.after_step(mirror_all(tensors), not state.mirrored, populations, *losses)

    def _prepare(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        back: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
        dt: float,
        cutoffs: Cutoffs,
        precision: DTypeLike,
    ) -> tuple[list[np.ndarray], list[np.ndarray], tuple[float, float, float]]:
        """Truncate and enrich each bond. Also gives the environments, and what was lost."""
        dims = [tensor.shape[1] for tensor in tensors]
        values = [operator.values(coefficients) for operator in operators]
        beyond = mirror_all(tensors[1:])
        outsides = self._outsides(beyond, back, coefficients, widths[::-1], precision)
        largest = enrichment.largest_bonds(dims, cutoffs.max_bond)

        centre, done, behind = tensors[0], [], [_boundary(widths[0], precision)]
        discarded = unfilled = beyond_cap = 0.0
        for i, most in enumerate(largest):
            places = operators[i].places
            isometry, rest, lost = truncate(centre, cutoffs.bond, most)
            isometry, rest, missed = kernels.enrich(
                isometry,
                rest,
                behind[i],
                places,
                values[i],
                outsides.pop(),
                cutoffs.bond / dt,
                most - len(rest),
            )
            discarded, unfilled = discarded + lost**2, unfilled + (missed * dt) ** 2
            if len(rest) == cutoffs.max_bond and not enrichment.fills(dims[i + 1 :], len(rest)):
                beyond_cap = max(beyond_cap, lost + missed * dt)
            done.append(isometry)
            behind.append(
                kernels.extend(behind[i], isometry, places, values[i], widths[i + 1], True)
            )
            centre = kernels.absorb(rest, tensors[i + 1])
        return [*done, centre], behind, (discarded, unfilled, beyond_cap)

    def _outsides(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
        precision: DTypeLike,
    ) -> list[np.ndarray]:
        """For each bond, a sketch of what each channel sends out of the basis behind it."""
        environment, outsides = _boundary(widths[0], precision), []
        for i, (tensor, operator) in enumerate(zip(tensors, operators, strict=False)):
            _, dim, bond = tensor.shape
            sketch = enrichment.sketch(i, bond, environment.shape[1] * dim)
            environment = kernels.extend_outside(
                environment,
                tensor,
                operator.places,
                operator.values(coefficients),
                widths[i + 1],
                sketch,
            )
            outsides.append(environment[1:-1, bond:].copy())
        return outsides

    def _sweep(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        coefficients: np.ndarray,
        ahead: list[np.ndarray],
        time: float,
        cutoffs: Cutoffs,
    ) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
        """Each site forwards in time and each bond backwards. `ahead` is from the last sweep."""
        series = cutoffs.series, cutoffs.keeps_phase
        centre, done, populations = tensors[0], [], []
        behind = [_boundary(2, ahead[0].dtype)]
        for i, (operator, right) in enumerate(zip(operators, reversed(ahead), strict=True)):
            places, values = operator.places, operator.values(coefficients)
            centre = kernels.evolve_site(centre, behind[i], right, places, values, time, *series)
            populations.append(kernels.populations(centre))
            if i + 1 < len(tensors):
                isometry, bond = kernels.split(centre)
                done.append(isometry)
                behind.append(kernels.extend(behind[i], isometry, places, values, len(right), True))
                bond = kernels.evolve_bond(bond, behind[-1], right, -time, *series)
                centre = kernels.absorb(bond, tensors[i + 1])
        return [*done, centre], behind, populations

    def _environments(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
        precision: DTypeLike,
    ) -> list[np.ndarray]:
        behind = [_boundary(widths[0], precision)]
        for tensor, operator, width in zip(tensors[:-1], operators, widths[1:], strict=False):
            values = operator.values(coefficients)
            behind.append(kernels.extend(behind[-1], tensor, operator.places, values, width, True))
        return behind


def _boundary(width: int, precision: DTypeLike) -> np.ndarray:
    environment = np.zeros((width, 1, 1), precision)
    environment[0] = 1
    return environment
