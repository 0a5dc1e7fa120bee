"""The Gaussian propagator: compiled runs of steps, with the degree revised between them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nuhops_tn.accuracy.budget import Budget
from nuhops_tn.accuracy.degrees import LOW_POWER, DegreeControl, Powers
from nuhops_tn.accuracy.factors import FIRST_REVIEW, GAUSSIAN_REVIEW, LONGEST_REVIEW
from nuhops_tn.accuracy.runge_kutta_steps import step_limits
from nuhops_tn.accuracy.work import of_gaussian_steps
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.base import Diagnostics, Visitor
from nuhops_tn.propagators.gaussian import stepping
from nuhops_tn.propagators.gaussian.action import Action, Expansion, add_image, in_frame
from nuhops_tn.propagators.gaussian.basis import size_of, summed_over_quanta
from nuhops_tn.propagators.gaussian.bosons import Modes
from nuhops_tn.propagators.gaussian.domain import obstacle, squeezed_start
from nuhops_tn.propagators.gaussian.frame import Frame, frame_of, frame_size
from nuhops_tn.propagators.gaussian.means import Measurement, Meter, measure
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.runs import NEEDS_REVIEW, OVERFLOWED
from nuhops_tn.propagators.stepper import Stepper
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.errors import Outgrown
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.tables import Tables
from nuhops_tn.system.states import MatrixProduct

_COPIES = 30  # of the amplitudes, in the stages and the integrator's weights
_PER_MODE = 12  # vectors of one degree less, in the tree and in the tables
_NO_STATE = "nh.Gaussian has no {}; leave method out, or use nh.Dense() or nh.TDVP()"


# The first fields of `stepping.Context`, which trajectories share.
Generator = tuple[Action, Meter, int, np.ndarray, np.ndarray]


class GaussianPlan:
    """The part of a run in the Gaussian frame that its trajectories share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.modes, self.tables = problem, Modes(problem.equation), Tables(128)

    @cached_property
    def powers(self) -> Powers:
        """A correlation's B counts too, since it is among the observed products."""
        observed = map(self.modes.power, self.problem.readout.products.factors)
        return Powers(self.expansion(0).degree, max(observed, default=0))

    def expansion(self, order: int) -> Expansion:
        terms = self.problem.equation.generator
        return self.tables.get(("terms", order), lambda: Expansion(self.modes, terms, order))

    def meter(self, products: Products, order: int, degree: int) -> Meter:
        def build() -> Meter:
            key = products, order
            return self.tables.get(
                key, lambda: Measurement(self.modes, products.factors, order)
            ).meter(degree)

        return self.tables.get((products, order, degree), build)

    def generator(self, order: int, degree: int) -> Generator:
        return self.tables.get((order, degree), lambda: self._build_generator(order, degree))

    def _build_generator(self, order: int, degree: int) -> Generator:
        equation, M, D = self.problem.equation, self.modes.system, self.modes.count
        numbers = _COPIES * self.modes.branches * size_of(D, degree)
        numbers += _PER_MODE * D * size_of(D, degree - 1)
        require_memory(numbers, f"{degree} quanta in {D} modes", "set a lower degree, or raise tol")
        action, decay = self.expansion(order).action(degree), equation.rates[: D - M]
        rates = np.zeros(frame_size(M, D - M), complex)
        frame = frame_of(rates, M, D - M)
        frame.C[:], frame.B[:], frame.v[:] = decay[:, None], decay[:, None] + decay, decay
        of_states = summed_over_quanta(action.basis, np.concatenate([np.zeros(M), decay]))
        return (
            action,
            self.meter(self.problem.feedback, order, degree),
            M,
            decay,
            np.concatenate([rates, *[of_states] * self.modes.branches]),
        )


def _stall_error(budget: Budget) -> Outgrown:
    cure = "lower dt" if budget.dt else "leave method out"
    return Outgrown(f"the state in the Gaussian frame is not finite for any step; {cure}")


class GaussianPropagator:
    def __init__(
        self, plan: GaussianPlan, start: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> None:
        self._plan, self._problem, self._modes = plan, plan.problem, plan.modes
        equation, budget, modes = plan.problem.equation, plan.problem.budget, plan.modes
        if reason := obstacle(plan.problem, start):
            raise Outgrown(f"nh.Gaussian cannot hold it, since {reason}; leave method out")
        self.classical, self.has_outgrown, self._work = classical, False, 0.0
        self.losses: dict[str, float] = {}
        self._shape = modes.system, modes.count - modes.system
        self._vector = np.zeros(frame_size(*self._shape) + modes.branches, complex)
        self._amplitudes[0, 0], frame = 1, self._frame
        for i, site in enumerate(modes.sites):
            place = equation.sites.index(site)
            frame.u[i, i], frame.w[i, i], frame.r[i], _ = squeezed_start(
                start.levels[place], start.tensors[place]
            )

        lengths = np.array([site.spin_length or np.inf for site in modes.sites])
        damping = min((o.W.real for o in equation.oscillators), default=0.0)
        self._control = DegreeControl(budget, lengths, modes.count, damping, plan.powers)
        largest_spin = max(lengths[lengths < np.inf], default=0.5)
        gain = self._control.guards.per_amplitude.max() if plan.powers.observed > LOW_POWER else 1
        limits = step_limits(budget, budget.gaussian_error_rate(gain), largest_spin)
        self._stepper = Stepper(plan, paths, limits, _stall_error)
        self._stepper.review_after(FIRST_REVIEW)
        self._rebuild()
        self._stepper.read_variances(self)

    @property
    def t(self) -> float:
        return self._stepper.t

    @property
    def site_dims(self) -> list[int]:
        return [self._control.degree + 1] * len(self._problem.equation.sites)

    @property
    def _frame(self) -> Frame:
        return frame_of(self._vector, *self._shape)

    @property
    def _amplitudes(self) -> np.ndarray:
        return self._vector[frame_size(*self._shape) :].reshape(self._modes.branches, -1)

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        control, stepper = self._control, self._stepper
        state = self._context, self._vector
        outcome, steps = stepper.advance(self, stepping.loop, state, stop, panel, LONGEST_REVIEW)
        self._work += of_gaussian_steps(steps, self._vector.size, self._modes.count)
        if outcome == OVERFLOWED:
            control.widen()
            self._rebuild()
        elif outcome == NEEDS_REVIEW:
            if control.narrow():
                self._rebuild()
            stepper.read_variances(self)
            stepper.review_after(GAUSSIAN_REVIEW)

    def _rebuild(self) -> None:
        """Move to the control's degree. Lower degrees are the first amplitudes."""
        control, old = self._control, self._amplitudes
        if control.loss:
            self.has_outgrown = True
            self.losses.setdefault(control.loss, self.t)
        generator = self._plan.generator(control.order, control.degree)
        self._context = stepping.Context(*generator, control.guards, control.signs)
        new = np.zeros((len(old), self._context.action.basis.ends[-1]), complex)
        new[:, : old.shape[1]] = old[:, : new.shape[1]]
        self._vector = np.concatenate([self._vector[: frame_size(*self._shape)], new.ravel()])

    def means(self, products: Products) -> np.ndarray:
        is_rough = products is self._problem.fluctuations.products
        order = 0 if is_rough else max(1, self._control.order)
        out = np.zeros(len(products.factors), complex)
        measure(
            self._plan.meter(products, order, self._control.degree),
            self._frame,
            self._amplitudes,
            out,
        )
        return out

    def diagnostics(self) -> Diagnostics:
        frame, control = self._frame, self._control
        quanta = (
            (abs(frame.C) ** 2).sum(axis=1) + (abs(frame.B) ** 2).sum(axis=1) + abs(frame.v) ** 2
        )
        return Diagnostics(
            1,
            control.degree + 1,
            control.degree + 1,
            quanta.max(initial=0),
            control.largest_error,
            self._stepper.steps,
            self._work,
        )

    def physical(self) -> MatrixProduct:
        raise ValueError(_NO_STATE.format("final_state"))

    def hierarchy(self) -> MatrixProduct:
        raise ValueError(_NO_STATE.format("final_hierarchy"))

    def visit_oscillators(self, visitor: Visitor) -> None:
        """The frame has centred them already."""

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        """The terms must lead from the first branch to the others, as in a correlation."""
        modes, control = self._modes, self._control
        matrices = [modes.on_branches(term.factors) for term in terms]
        if any(matrix[0].any() or matrix[:, 1:].any() for matrix in matrices):
            raise NotImplementedError("the frame's own branch cannot be acted on")
        control.make_room(Expansion(modes, terms, 0).degree)
        self._rebuild()
        first = self._amplitudes[0]
        for branch, image in enumerate(self._amplitudes):
            own = [
                term._replace(constant=term.constant * matrix[branch, 0])
                for term, matrix in zip(terms, matrices, strict=True)
                if matrix[branch, 0]
            ]
            if own:
                action = Expansion(modes, own, max(1, control.order)).action(control.degree)
                operator = in_frame(action, self._frame, variables)
                image += operator.constant * first
                add_image(action, operator, first, image)
