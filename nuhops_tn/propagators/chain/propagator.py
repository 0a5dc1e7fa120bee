"""What TDVP and TEBD have in common: choosing steps, adapting levels, and measuring."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nuhops_tn.accuracy import losses, work
from nuhops_tn.accuracy.chain_steps import StepControl
from nuhops_tn.accuracy.dressing import LIMIT_OF_JOINT_STATES, MOST_JOINT_STATES
from nuhops_tn.accuracy.factors import SITES_PER_OBSERVABLE, SMALLEST_RESOLVED
from nuhops_tn.accuracy.steps import equal_steps, recentring_rate
from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.equation.readout import Products
from nuhops_tn.equation.terms import Term
from nuhops_tn.propagators.base import Diagnostics, SiteChange, SiteState, Visitor
from nuhops_tn.propagators.chain import network
from nuhops_tn.propagators.chain.backends import overflow_errors
from nuhops_tn.propagators.chain.forecast import FeedbackHistory
from nuhops_tn.propagators.chain.local_levels import LocalLevels
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.propagators.chain.state import ChainState
from nuhops_tn.propagators.chain.step import (
    ChainPlan,
    Point,
    Step,
)
from nuhops_tn.propagators.chain.undressing import undressed, visit_carried
from nuhops_tn.signals.paths import project_noise
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.errors import Outgrown
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.plain_data import plain_attributes, set_attributes
from nuhops_tn.system.states import MatrixProduct

_COPIES = 60  # of the state, in environments and probes
_PER_LEVEL = 300  # numbers in the operators' tables


def require_chain_room(dims: Sequence[int]) -> None:
    what = f"a chain with sites of up to {max(dims):.3g} levels"
    cure = "leave out fock_states, which keeps every level"
    require_memory((_COPIES + _PER_LEVEL) * sum(dims), what, cure)


class ChainPropagator:
    has_outgrown = False
    _work, _excess_tol, _probed_panel = 0.0, 0.0, 0

    def __init__(
        self, plan: ChainPlan, start: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> None:
        self._plan, self._paths = plan, paths
        self._equation, self._budget = plan.problem.equation, plan.problem.budget
        self.t, self.classical = 0.0, classical
        self.losses: dict[str, float] = {}
        self._local = LocalLevels(plan.problem, plan.layout, start)
        self._state = self._embedded(start)
        self._steps, self._panel, self._vacuum_share = 0, 0, 1.0
        self._unresolved = plan.problem.new_unresolved_noise()
        self._fast = np.zeros(0, int)
        self._restart_forecast()
        self._variables = plan.variables(
            self._step(1e-9 * self._budget.duration, np.inf), classical
        )[0]
        self._fast = plan.fast_decay.which(self._variables)
        self._longest_step = plan.fast_decay.longest_step(self._fast)
        self._unresolved.read(self._plan.problem.variances(self, self._variables))
        self._control = StepControl(self._budget, plan.problem.fastest_rate(self._variables))
        self._rescale(0)

    def _embedded(self, start: MatrixProduct) -> ChainState:
        """The system's state, with every oscillator in its vacuum."""
        levels = self._local.levels
        tensors: list[np.ndarray] = []
        given = iter(zip(start.tensors, start.levels, strict=True))
        for position, kept in enumerate(levels):
            if position in self._local.windows:
                tensor, old = next(given)
            else:
                tensor = np.eye(tensors[-1].shape[2] if tensors else 1, dtype=complex)[:, None]
                old = kept[:1]
            tensors.append(relevel(tensor, 1, old, kept))
        for slot, site in self._plan.layout.stretched.items():
            tensors[slot] = site.stretch @ tensors[slot]
        mps = network.mps_of(tensors, self._plan.tags)
        network.move_centre(mps, 0, mps.L - 1)
        bases = {slot: np.eye(n, 1, dtype=complex) for slot, n in self._local.joint_sizes.items()}
        depths = dict(self._local.depths)
        return ChainState(mps, True, self._plan.tags, levels, bases=bases, depths=depths)

    def _rescale(self, previous: int) -> None:
        """Near a singularity, each panel has its own scale of time and of errors."""
        sources, panel = self._equation.sources, self._panel
        if sources.is_singular(previous, panel):
            self._control.rescale(float(sources.allowances[panel]), sources.width(panel))
            variances = self._plan.problem.variances_on(panel, self, self._variables)
            self._unresolved.read(variances, afresh=True)

    def _restart_forecast(self) -> None:
        self._history = FeedbackHistory(self.t, self.means(self._plan.problem.feedback))

    @property
    def site_dims(self) -> list[int]:
        return [len(window.levels) for window in self._local.windows.values()]

    def advance(self, stop: float, panel: int, single_step: bool) -> None:
        """Try one step. A failed one leaves the state as it was, and improves the next try."""
        control, plan = self._control, self._plan
        if panel != self._panel:
            previous, self._panel = self._panel, panel
            if not plan.is_like(panel, self._probed_panel):
                control.expect_change()
            self._rescale(previous)
        wanted = min(control.wanted, self._longest_step, plan.longest_step(self._variables))
        length, is_last = equal_steps(stop - self.t, wanted)
        step, residue = self._step(length, wanted), np.zeros(len(self._unresolved.sensitivity))
        project_noise(self._paths.cover(self.t, wanted), self.t, length, step.lines, residue)
        noise_excess, roughness = self._unresolved.excess(residue)
        if not control.accepts_noise(length, noise_excess):
            return

        probing = control.wants_probe(length)
        shapes = (tensor.shape for tensor in self._state.tensors)
        self._work += work.of_chain_step(shapes) * (work.PROBED_STEP if probing else 1)
        start = Point(self._state, self.classical, self._variables)
        check = math.nan
        with np.errstate(all="ignore"), suppress(*overflow_errors()):
            end, error = plan.probe(step, start) if probing else (plan.take(step, start), 0.0)
            feedback, log_share = plan.measure(plan.problem.feedback, end.state)
            check = error + log_share + end.state.discarded + end.state.tensors[0].sum()
        if not np.isfinite(check):
            control.failed(length)
            return

        shortfall = self._history.shortfall(length, feedback)
        forecast_error = plan.forecast_error(shortfall, end.variables, self._unresolved.variances)
        accepted = control.accepts_forecast(length, forecast_error, roughness)
        if probing:
            accepted &= control.accepts_probe(length, error)
            self._probed_panel = panel
        if accepted:
            self._note_vacuum_share(end.state, log_share)
            rates = plan.fast_decay.rates(length, step.fast)
            couplings = plan.couplings(self._unresolved.variances, length, step.fast)
            accepted = not self._local.review(
                end.state, rates, couplings, self._vacuum_share, length
            )
        if accepted:
            self._excess_tol += plan.excess_tol(step, end.state.beyond_cap - start.state.beyond_cap)
            self._state, self.classical, self._variables = end
            self.t, self._steps = stop if is_last else self.t + length, self._steps + 1
            self._history.record(self.t, length, feedback)
            control.taken(length)
            if probing:
                self._unresolved.read(plan.problem.variances(self, self._variables, panel))
            self._note_losses()
        self._require_joint_states()
        self._state = self._local.fitted(self._state)

    def _require_joint_states(self) -> None:
        if (size := max(self._local.joint_sizes.values(), default=0)) > MOST_JOINT_STATES:
            self.has_outgrown = True
        if size > LIMIT_OF_JOINT_STATES:
            raise Outgrown(f"a dressed site needs {size} joint Fock states; leave out dressed=True")

    def _step(self, length: float, wanted: float) -> Step:
        """A step from here, as yet without noise."""
        return Step(
            self.t,
            length,
            self._paths.table,
            self._panel,
            np.zeros((len(self._equation.sources.random), 2), complex),
            self._history.forecast(length),
            recentring_rate(wanted, self.t, self._steps),
            self._fast,
            self._vacuum_share,
        )

    def _note_vacuum_share(self, state: ChainState, log_share: float) -> None:
        """ψ's share of Φ, as far as nearby baths reduce it. Errors in Φ weigh by its inverse."""
        nearby = min(1, SITES_PER_OBSERVABLE / max(1, len(self._equation.sources.baths)))
        weights = [state.populations[p] for p in self._local.oscillators]
        emptiest = min((w[0] for w in (*weights, *state.joint_populations.values())), default=1.0)
        self._vacuum_share = min(math.exp(nearby * log_share), float(emptiest), 1.0) + 1e-300

    def _note_losses(self) -> None:
        budget, found = self._budget, sorted(self._local.losses)
        if self._control.fixed_step_costs_accuracy:
            found.append(losses.of_step(budget))
        if budget.bond_cap_is_too_low(self._state.beyond_cap, self._vacuum_share):
            found.append(losses.of_bonds(budget))
        if math.sqrt(self._vacuum_share) * budget.tol < SMALLEST_RESOLVED:
            found.append(losses.ROUNDING)
        for loss in found:
            self.losses.setdefault(loss, self.t)
        numbers = sum(tensor.size for tensor in self._state.tensors)
        require_memory(
            _COPIES * numbers, "the growing bonds", "set max_bond, raise tol, or stop earlier"
        )

    def means(self, products: Products) -> np.ndarray:
        if not products.factors:
            return np.zeros(0, complex)
        return self._plan.measure(products, self._state)[0]

    def diagnostics(self) -> Diagnostics:
        state, oscillators = self._state, self._local.oscillators
        weights = [state.populations[p] for p in oscillators] if state.populations else []
        quanta = [w @ np.arange(len(w)) for w in weights]
        for slot, w in state.joint_populations.items():
            listed = self._plan.layout.dressed[slot].states(state.depths[slot] + 1).quanta
            quanta.append((w @ listed[: len(w)]).max())
        dims = [len(state.levels[p]) for p in oscillators] + [n + 1 for n in state.depths.values()]
        return Diagnostics(
            max(len(tensor) for tensor in state.tensors),
            max(dims, default=0),
            max(self.site_dims),
            max(quanta, default=0.0),
            state.discarded,
            self._steps,
            self._work,
            self._excess_tol,
            sum(dims),
            sum(len(tensor) for tensor in state.tensors[1:]),
        )

    def physical(self) -> MatrixProduct:
        tensors = network.arrays_of(
            network.in_vacuum(self._state.in_joint_states().mps, set(self._local.oscillators))
        )
        for place, slot in enumerate(self._local.windows):
            if site := self._plan.layout.stretched.get(slot):
                tensors[place] = site.undo @ tensors[place]
        return MatrixProduct([self._state.levels[p] for p in self._local.windows], tensors)

    def saved(self) -> dict[str, Any]:
        state = plain_attributes(replace(self._state, form=self._state.tensors))
        return {"parts": [*map(plain_attributes, self._changing_parts())], "state": state}

    def restore(self, saved: dict[str, Any]) -> None:
        for owner, part in zip(self._changing_parts(), saved["parts"], strict=True):
            set_attributes(owner, part)
        self._state = ChainState(**saved["state"] | {"levels": self._local.levels})

    def _changing_parts(self) -> list[Any]:
        return [self, self._control, self._history, self._local, *self._local.windows.values()]

    def hierarchy(self) -> MatrixProduct:
        return undressed(self._plan.layout, self._state)

    def visit_oscillators(self, visitor: Visitor) -> None:
        layout, state = self._plan.layout, self._state
        numbers, bases = {slot: j for j, slot in layout.oscillators.items()}, dict(state.bases)

        def visit(slot: int, rho: np.ndarray) -> np.ndarray | None:
            if slot in numbers:
                return visitor(numbers[slot], rho)
            site = layout.dressed[slot]
            states = site.states(state.depths[slot])
            changed = visit_carried(
                states, bases[slot], rho, lambda n, own: visitor(site.numbers[n], own)
            )
            bases[slot], matrix = changed or (bases[slot], None)
            return matrix

        visited = self._plan.backend.visited(state, {*numbers, *bases}, visit)
        self._state = replace(visited, bases=bases) if bases else visited

    @property
    def site_levels(self) -> list[np.ndarray]:
        return [window.levels for window in self._local.windows.values()]

    def change_site(self, place: int, change: SiteChange) -> None:
        local, state = self._local, self._state
        position, window = list(local.windows.items())[place]
        psi = network.in_vacuum(state.in_joint_states().mps, set(local.oscillators))
        psi = network.canonical(psi, place)
        tensors = network.arrays_of(network.canonical(state.mps, position))
        physical, whole = (
            tensor.swapaxes(0, 1).reshape(len(window.levels), -1)
            for tensor in (network.arrays_of(psi)[place], tensors[position])
        )
        levels, _, whole = change(
            SiteState(window.levels, physical, whole / self._vacuum_share**0.5)
        )
        weights = (abs(whole) ** 2).sum(axis=1)
        window.follow(
            levels, weights / weights.sum(), self._budget.level_weight * self._vacuum_share
        )
        if window.loss:
            local.losses.add(window.loss)
        left, _, right = tensors[position].shape
        centre = relevel(whole, 0, levels, window.levels).reshape(-1, left, right).swapaxes(0, 1)
        tensors[position] = np.ascontiguousarray(centre)
        mps = network.mps_of(tensors, state.tags)
        network.move_centre(mps, position, 0)
        self._state = replace(state, form=mps, mirrored=False, levels=local.levels)
        self._history.jump_to(self.means(self._plan.problem.feedback))

    def apply(self, terms: Sequence[Term], variables: np.ndarray) -> None:
        local, between = self._local, self._plan.layout.between.equation
        terms = [self._plan.layout.on_slots(term) for term in terms]
        for position in range(len(self._state.levels)):
            words = [word for term in terms for p, word in term.factors if p == position]
            if position in local.windows:
                local.windows[position].admit(words)
            elif raised := max((word.count("a†") for word in words), default=0):
                local.fock[position] = np.arange(len(local.fock[position]) + raised)
        state = self._state.with_levels(local.levels)
        operator = ChainOperator(terms, between.spaces, between)
        mps = network.mps_of(state.in_order(), state.tags)
        network.apply_mpo(mps, 0, operator.one_plus(1.0, variables, state.index_levels))
        network.move_centre(mps, 0, mps.L - 1)
        self._state = replace(state, form=mps, mirrored=True)
        self._restart_forecast()
        self._unresolved.read(self._plan.problem.variances(self, self._variables))
        self._control.expect_change()
