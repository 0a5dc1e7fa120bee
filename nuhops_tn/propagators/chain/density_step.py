"""A step of the hierarchy of density operators, which differs in how it is read and judged."""

import numpy as np

from nuhops_tn.equation.readout import Products
from nuhops_tn.propagators.chain.backends import Backend, Sweeps
from nuhops_tn.propagators.chain.layout import Layout
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.chain.step import ChainPlan
from nuhops_tn.propagators.chain.traces import Traces
from nuhops_tn.propagators.problem import Problem


class DensityChainPlan(ChainPlan):
    def __init__(self, problem: Problem, layout: Layout, backend: Backend, sweeps: Sweeps) -> None:
        super().__init__(problem, layout, backend, sweeps)
        self._traces = Traces(layout)
        rates = np.array([abs(o.W) for o in problem.equation.oscillators])
        slowest = 1 / problem.budget.duration
        self._couplings = (problem.typical_displacements() * np.maximum(rates, slowest)) ** 2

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
        return 0.0
