"""One step of one-site TDVP, on bonds enriched beforehand.

Two-site TDVP cannot start a coupling that skips sites: from a product state its projection on the
tangent space vanishes. A preparing sweep therefore appends to each bond, with zero weight, the
directions that the generator is about to fill. Each environment is built from the enlarged basis,
which carries them along the chain.

Only what leaves the bases on both sides of a bond is appended. The rest is in the tangent space
already, and would triple the bonds.

The one-site step is that of Haegeman, Lubich, Oseledets, Vandereycken and Verstraete, Phys. Rev. B
94, 165116 (2016). The enrichment is akin to the controlled bond expansion of Li, Gleis and
von Delft, Phys. Rev. Lett. 133, 026401 (2024). A sweep always runs to the right, on axes

      0 ─ tensor ─ 2        ╭─ 2  (ket)            3  (ket)
            │               │                      │
            1          environment ─ 0     0 ─ operator ─ 1
                            │                      │
                            ╰─ 1  (bra)            2  (bra)

and at each site, with the environments `behind` and `ahead`, it does

      ─ C ─ B ─    evolve_site     C ← exp(+τ K) C
      ─ A ─ X ─ B  split           C = A X, and A extends the environment behind
                   evolve_bond     X ← exp(−τ K) X, which the next site will count again
      ─ A ─ C ─    absorb          C = X B
"""

from functools import cache

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.propagators.chain.kernels import Kernels
from nuhops_tn.propagators.chain.mpo import ChainOperator, SiteOperator
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs, mirror_all
from nuhops_tn.propagators.problem import Problem


class TdvpSweeps:
    stiffest = tuned.STIFFEST_FOR_TDVP

    def __init__(self, problem: Problem, kernels: Kernels) -> None:
        equation = problem.equation
        tolerance = tuned.COUPLING_TOLERANCE * problem.budget.tol
        self._operator = ChainOperator(equation.generator, equation.spaces, equation, 0, tolerance)
        self._kernels = kernels

    def step(
        self, state: ChainState, first: np.ndarray, second: np.ndarray, dt: float, cutoffs: Cutoffs
    ) -> ChainState:
        """Half a step under the variables `first`, and half under `second` on the way back."""
        early, late = self._operator.coefficients(first), self._operator.coefficients(second)
        forth = [self._operator.site(i, state.levels[i], state.mirrored) for i in state.positions]
        back = [
            self._operator.site(i, state.levels[i], not state.mirrored)
            for i in state.positions[::-1]
        ]
        widths = self._operator.widths[:: -1 if state.mirrored else 1]

        tensors, ahead, losses = self._prepare(
            state.tensors, forth, back, early, widths, dt, cutoffs
        )
        tensors, ahead, _ = self._sweep(mirror_all(tensors), back, early, ahead, dt / 2, cutoffs)
        if not self._operator.is_steady:
            ahead = self._environments(tensors, back, late, widths[::-1])
        tensors, _, populations = self._sweep(
            mirror_all(tensors), forth, late, ahead, dt / 2, cutoffs
        )
        return ChainState(
            mirror_all(tensors),
            not state.mirrored,
            state.levels,
            populations[::-1] if state.mirrored else populations,
            *np.add(losses, (state.discarded, state.neglected, state.beyond_cap)),
        )

    def _prepare(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        back: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
        dt: float,
        cutoffs: Cutoffs,
    ) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        """Truncate and enrich each bond. Also gives the environments, and what was lost."""
        kernels, length = self._kernels, len(tensors)
        values = [operator.values(coefficients) for operator in operators]
        outsides = self._outsides(mirror_all(tensors[1:]), back, coefficients, widths[::-1])
        largest = [1]  # of each bond, from the far end
        for tensor in tensors[:0:-1]:
            largest.append(min(cutoffs.max_bond, largest[-1] * tensor.shape[1]))

        centre, done, behind = tensors[0], [], [_boundary(widths[0])]
        discarded = unfilled = beyond_cap = 0.0
        for i in range(length - 1):
            places, most = operators[i].places, largest.pop()
            isometry, rest, lost = kernels.truncate(centre, cutoffs.bond, most)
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
            if len(rest) == cutoffs.max_bond and not _fills(tensors[i + 1 :], len(rest)):
                beyond_cap = max(beyond_cap, lost + missed * dt)
            done.append(isometry)
            behind.append(
                kernels.extend(behind[i], isometry, places, values[i], widths[i + 1], True)
            )
            centre = kernels.absorb(rest, tensors[i + 1])
        return [*done, centre], behind, np.array([discarded, discarded + unfilled, beyond_cap])

    def _outsides(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
    ) -> list[np.ndarray]:
        """For each bond, a sketch of what each channel sends out of the basis behind it."""
        environment, outsides = _boundary(widths[0]), []
        for i, (tensor, operator) in enumerate(zip(tensors, operators, strict=False)):
            _, dim, bond = tensor.shape
            rows = tuned.SKETCH_ROWS + bond // tuned.BONDS_PER_SKETCH_ROW
            sketch = _sketch(rows, environment.shape[1] * dim, i % 16)
            environment = self._kernels.extend_outside(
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
        kernels, accuracy = self._kernels, cutoffs.series
        centre, done, populations = tensors[0], [], []
        behind = [_boundary(2)]
        for i, (operator, right) in enumerate(zip(operators, reversed(ahead), strict=True)):
            places, values = operator.places, operator.values(coefficients)
            centre = kernels.evolve_site(centre, behind[i], right, places, values, time, accuracy)
            populations.append(kernels.populations(centre))
            if i + 1 < len(tensors):
                isometry, bond = kernels.split(centre)
                done.append(isometry)
                behind.append(kernels.extend(behind[i], isometry, places, values, len(right), True))
                bond = kernels.evolve_bond(bond, behind[-1], right, -time, accuracy)
                centre = kernels.absorb(bond, tensors[i + 1])
        return [*done, centre], behind, populations

    def _environments(
        self,
        tensors: list[np.ndarray],
        operators: list[SiteOperator],
        coefficients: np.ndarray,
        widths: tuple[int, ...],
    ) -> list[np.ndarray]:
        behind = [_boundary(widths[0])]
        for tensor, operator, width in zip(tensors[:-1], operators, widths[1:], strict=False):
            values = operator.values(coefficients)
            behind.append(
                self._kernels.extend(behind[-1], tensor, operator.places, values, width, True)
            )
        return behind


def _sketch(rows: int, columns: int, variant: int) -> np.ndarray:
    """A fixed matrix of random phases, which keeps the norm of a vector on average."""
    if columns <= rows:
        return np.eye(columns, dtype=complex)
    phases = _phases((rows * columns + 4096).bit_length())
    start = variant * 251
    return phases[start : start + rows * columns].reshape(rows, columns) * rows**-0.5


@cache
def _phases(bits: int) -> np.ndarray:
    words = np.random.PCG64(0).random_raw(2 ** (bits - 1)).astype("<u8").view("<u4")
    return np.array([1, 1j, -1, -1j])[words >> 30]  # NumPy may change `Generator`, but not these


def _boundary(width: int) -> np.ndarray:
    environment = np.zeros((width, 1, 1), complex)
    environment[0] = 1
    return environment


def _fills(tensors: list[np.ndarray], bond: int) -> bool:
    """Whether a bond of this dimension spans all the states of these sites."""
    states = 1
    for tensor in tensors:
        states *= tensor.shape[1]
        if states > bond:
            return False
    return True
