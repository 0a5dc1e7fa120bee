"""A step of the hierarchy of density operators, which differs in how it is read and judged."""

import math

import numpy as np

from nuhops_tn.accuracy import density_chains as tuned
from nuhops_tn.equation.readout import Products
from nuhops_tn.propagators.chain.backends import Backend, Sweeps
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.state import ChainState, Cutoffs
from nuhops_tn.propagators.chain.step import ChainPlan, Step
from nuhops_tn.propagators.chain.traces import Traces
from nuhops_tn.propagators.problem import Problem


class DensityChainPlan(ChainPlan):
    def __init__(self, problem: Problem, layout: Layout, backend: Backend, sweeps: Sweeps) -> None:
        super().__init__(problem, layout, backend, sweeps)
        self._traces, duration = Traces(layout), problem.budget.duration
        rates = np.array([abs(o.W) for o in problem.equation.oscillators])
        self._couplings = (problem.typical_displacements() * np.maximum(rates, 1 / duration)) ** 2
        self._forgetting = tuned.forgetting(problem.site_damping() * duration)

    def longest_step(self, variables: np.ndarray) -> float:
        """TDVP's backward substeps amplify what a loss has damped, and a probe can miss that."""
        if not self.sweeps.steps_back or not (rate := self.problem.fastest_loss(variables)):
            return math.inf
        return tuned.STIFFEST_LOSS / rate

    def couplings(self, variances: np.ndarray, step: float, fast: np.ndarray) -> np.ndarray:
        couplings = self._couplings.copy()
        couplings[fast] *= abs(self.fast_decay.weakening(step, fast))
        return couplings

    def measure(self, products: Products, state: ChainState) -> tuple[np.ndarray, float]:
        if not products.factors:
            return np.zeros(0, complex), 0.0
        return self._traces.means(products, state), 0.0

    def forecast_error(
        self, shortfall: np.ndarray, variables: np.ndarray, variances: np.ndarray
    ) -> float:
        """The equation is linear, so there is no <L> to forecast."""
        return 0.0

    def _cutoffs(self, step: Step, length: float) -> Cutoffs:
        cutoffs = super()._cutoffs(step, length)
        return cutoffs._replace(bond=tuned.BOND * math.sqrt(self._forgetting) * cutoffs.bond)

    def _difference(
        self, start: ChainState, first: ChainState, second: ChainState, fast: np.ndarray
    ) -> float:
        """That of the reduced states. In the whole state, truncation would hide a step's error."""
        lost = max(0.0, first.neglected + second.neglected - 2 * start.neglected)
        blur = math.sqrt(lost / len(start.levels))
        stand_ins = {self._oscillators[j] for j in fast}  # their moments depend on the step
        ones, others = map(self._traces.marginals, (first, second))
        errors = [
            np.linalg.norm(rho - others[slots]) - tuned.BLUR[len(slots)] * blur
            for slots, rho in ones.items()
            if stand_ins.isdisjoint(slots)
        ]
        return tuned.PROBE / self._forgetting * float(np.max(errors, initial=0))
