"""The levels of every site of a chain: windows, Fock cutoffs, and the depths of dressed sites."""

import numpy as np

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.density_chains import tier_allowance
from nuhops_tn.accuracy.fock_cutoffs import FEWEST_FOCK_STATES, FockCutoffs
from nuhops_tn.accuracy.heom import margins
from nuhops_tn.accuracy.windows import fock_margin
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.propagators.chain.joint_states import count_states
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct


class LocalLevels:
    def __init__(self, problem: Problem, layout: Layout, start: MatrixProduct) -> None:
        self._budget = problem.budget
        self.windows = dict(zip(layout.sites, problem.windows(start), strict=True))
        self._adaptive = {p: window for p, window in self.windows.items() if window.adapts}
        self._layout, self._count = layout, len(problem.equation.oscillators)
        self.oscillators = list(layout.oscillators.values())
        self._fewest = dict.fromkeys(
            [*self.oscillators, *layout.dressed], self._budget.fock_states or FEWEST_FOCK_STATES
        )
        # Observed levels are read whatever their weight, and the next one keeps them right.
        for levels in problem.observed_levels:
            for position, level in levels.items():
                slot = layout.homes[position][0]
                self._fewest[slot] = max(self._fewest[slot], level + 2)
        first = {slot: min(dim, self._budget.fock_cap) for slot, dim in self._fewest.items()}
        self.fock = {slot: np.arange(first[slot]) for slot in self.oscillators}
        self.depths = {slot: first[slot] - 1 for slot in layout.dressed}
        self._allowances = _tier_allowances(problem, layout)
        self.losses: set[str] = set()

    @property
    def levels(self) -> list[np.ndarray]:
        found = self.fock | {position: window.levels for position, window in self.windows.items()}
        return [found[position] for position in range(len(found))]

    @property
    def joint_sizes(self) -> dict[int, int]:
        """How many joint Fock states each dressed site has."""
        sites = self._layout.dressed.items()
        return {slot: count_states(len(site.numbers), self.depths[slot]) for slot, site in sites}

    def fitted(self, state: ChainState) -> ChainState:
        """The state on the present levels and depths."""
        if state.depths != self.depths:
            state = state.with_depths(self.depths, self.joint_sizes)
        return state.with_levels(self.levels)

    def review(
        self,
        state: ChainState,
        rates: np.ndarray,
        couplings: np.ndarray,
        vacuum_share: float,
        step: float,
    ) -> bool:
        """Follow a step's outcome, and say whether it must be repeated with the new levels.

        `rates` are the oscillators' W, and `couplings` their |G| Var(L). Weights count relative to
        the `vacuum_share` of Φ, which is all that ψ has.
        """
        budget, populations, overflowed = self._budget, state.populations, False
        threshold = budget.level_weight * vacuum_share
        for position, window in self._adaptive.items():
            overflowed |= window.overflows(populations[position], threshold)
        for position, window in self._adaptive.items():
            window.review(populations[position], threshold)
            if window.loss:
                self.losses.add(window.loss)

        margin = fock_margin(self._adaptive.values(), self._count)
        cutoffs = FockCutoffs(budget, self._count, margin, vacuum_share, step)
        all_rates, all_couplings = rates.tolist(), couplings.tolist()
        for j, position in self._layout.oscillators.items():
            weights = (populations[position] / self._allowances[position]).tolist()
            verdict = cutoffs.judge(weights, all_rates[j], all_couplings[j], self._fewest[position])
            overflowed |= verdict.repeat
            if verdict.dim != len(weights):
                self.fock[position] = np.arange(verdict.dim)
            if verdict.lost:
                self.losses.add(losses.of_fock_states(budget))
        for slot, site in self._layout.dressed.items():
            tiers = site.tier_weights(state.joint_populations[slot], self.depths[slot])
            tiers /= self._allowances[slot]
            W, strengths = rates[site.numbers].tolist(), couplings[site.numbers].tolist()
            verdict = cutoffs.judge_tiers(tiers.tolist(), W, strengths, self._fewest[slot])
            self.depths[slot], overflowed = verdict.dim - 1, overflowed | verdict.repeat
            if verdict.lost:
                self.losses.add(losses.of_fock_states(budget))
        return overflowed


def _tier_allowances(problem: Problem, layout: Layout) -> dict[int, float]:
    """For each slot that has oscillators, the factor on the weight that it may lack."""
    groups = {slot: [j] for j, slot in layout.oscillators.items()}
    groups |= {slot: site.numbers for slot, site in layout.dressed.items()}
    if not isinstance(equation := problem.equation, DensityEquation):
        return dict.fromkeys(groups, 1.0)
    G = np.array([o.memory.G_ket + o.memory.G_bra for o in equation.oscillators])
    W = np.array([o.W for o in equation.oscillators])
    quanta, budget = problem.typical_displacements() ** 2, problem.budget
    needed = margins(problem.resonant_quanta(), budget.tol)
    return {
        slot: tier_allowance(G[js], W[js], quanta[js], budget.duration) / needed[js].max()
        for slot, js in groups.items()
    }
