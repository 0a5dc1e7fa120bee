"""One point in phase space, as the time loop sees it."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from nuhops_tn.accuracy import losses, work
from nuhops_tn.accuracy import semiclassical as tuned
from nuhops_tn.accuracy.steps import stall
from nuhops_tn.equation.polynomials import evaluate
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import Term
from nuhops_tn.noise.normals import normals
from nuhops_tn.propagators.base import Diagnostics, Visitor
from nuhops_tn.propagators.semiclassical import stepping
from nuhops_tn.propagators.semiclassical.motion import Stages
from nuhops_tn.propagators.semiclassical.stepping import NOW, State
from nuhops_tn.propagators.semiclassical.tables import SemiclassicalPlan
from nuhops_tn.signals.drives import sample
from nuhops_tn.signals.paths import Cells
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.signals.sources import STATE_STREAM
from nuhops_tn.support.jit import specialised

_NO_STATE = "nh.Semiclassical follows a point in phase space, and has no state; leave method out"


class SemiclassicalPropagator:
    has_outgrown = False

    def __init__(self, plan: SemiclassicalPlan, classical: np.ndarray, paths: Realisation) -> None:
        self._plan, self._paths, equation = plan, paths, plan.equation
        seed: Any = paths.generator(STATE_STREAM).bit_generator.seed_seq
        key = seed.generate_state(1, np.uint64)[0]
        point = equation.start.point(normals(key, len(equation.sites)))
        shifts, sources = classical[: len(equation.oscillators)].astype(complex), equation.sources
        self._state = State.of(plan.terms, point, shifts, len(sources.random))
        self._stages = Stages.of(plan.terms, sources.count)
        self._cells, self._calls = paths.cells, 0
        self.classical, self._losses = classical.astype(complex), dict[str, float]()

    @property
    def t(self) -> float:
        return float(self._state.clock[stepping.TIME])

    @property
    def site_dims(self) -> list[int]:
        return [1] * len(self._plan.equation.sites)

    @property
    def losses(self) -> dict[str, float]:
        """A boson counts as large once it has been: a driven one may well start from its vacuum."""
        sites, found = self._plan.equation.sites, self._losses
        spins = [site for site in sites if 0 < 2 * site.spin_length < tuned.FEWEST_ATOMS]
        if spins:
            found.setdefault(tuned.of_few_atoms(min(spins, key=lambda s: s.spin_length)), 0.0)
        quanta = self._state.peaks / 2
        faint = [sites[k] for k in self._plan.nonlinear_bosons if quanta[k] < tuned.FEWEST_QUANTA]
        return found | {tuned.of_few_quanta(faint[0]): 0.0} if faint else found

    @losses.setter
    def losses(self, found: dict[str, float]) -> None:
        self._losses = found

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        plan, state, control = self._plan, self._state, self._plan.control
        if not state.clock[stepping.WANTED]:
            state.clock[stepping.WANTED] = control.dt or min(control.longest, stop)
        allowance = float(plan.equation.sources.allowances[panel])
        given = plan.terms, control, state, self._stages, self._paths.table, panel, allowance
        arguments = *given, self._cells, float(stop)
        outcome = _kernel(arguments)(*arguments)
        self._calls += 1
        self.classical.reshape(2, -1)[:] = state.shifts[NOW]
        if outcome == stepping.STALLED:
            raise stall(plan.problem.budget)
        if outcome == stepping.NEEDS_NOISE:
            self._cells = self._drawn(float(state.clock[stepping.WANTED]))
        if state.clock[stepping.ERROR] > tuned.FIXED_STEP_WARNING:
            self._losses.setdefault(losses.of_step(plan.problem.budget), self.t)

    def _drawn(self, step: float) -> Cells:
        cells = self._paths.redraw(self.t, tuned.CELLED_SHARE * step)
        shortest, longest = (factor * step for factor in tuned.STEPS_SERVED)
        return cells._replace(shortest=shortest, longest=longest, stop=float(cells.stop))

    def means(self, products: Products) -> np.ndarray:
        equation, time = self._plan.equation, np.array([self.t])
        sources, vacuum = equation.sources, np.zeros(len(equation.oscillators), complex)
        for j, oscillator in self._plan.observed:
            signal = sources.z[sources.baths.index(oscillator.bath)]
            if signal < sources.tabulated:
                z = sample(self._paths.table, sources.start + time)[signal, 0]
            else:
                z = self._paths.values(signal, time)[0]
            vacuum[j] = z / (oscillator.root or math.inf)  # q + ip, which is √2 b
        variables = np.concatenate([[1 + 0j], self._state.points[NOW], vacuum.view(float)])
        return evaluate(self._plan.symbols(products), variables, len(products.factors))

    def diagnostics(self) -> Diagnostics:
        clock, terms = self._state.clock, self._plan.terms
        size = len(terms.coefficients), len(terms.factors) + len(terms.rates)
        done = work.of_semiclassical_steps(self._calls, clock[stepping.ITERATIONS], *size)
        return Diagnostics(1, 1, 1, 0, 0, clock[stepping.STEPS], done)

    def physical(self) -> NoReturn:
        raise ValueError(_NO_STATE)

    def hierarchy(self) -> NoReturn:
        raise ValueError(_NO_STATE)

    def visit_oscillators(self, visitor: Visitor) -> NoReturn:
        raise ValueError(_NO_STATE)

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> NoReturn:
        raise ValueError(_NO_STATE)


_compiled: list[Any] = []


def _kernel(arguments: tuple[Any, ...]) -> Any:
    """All models give it the same types."""
    if not _compiled:
        _compiled.append(specialised(stepping.take_steps, arguments))
    return _compiled[0]
