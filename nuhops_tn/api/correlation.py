"""Two-time correlations, from Φ and BΦ advanced together under one noise.

The two are one state with an extra two-level site, so any propagator serves.
"""

from copy import copy as shallow_copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.algebra.sites import Site
from nuhops_tn.baths.baths import CavityMode
from nuhops_tn.ensemble.options import NTRAJ, TOL, first_tol
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.equation.readout import acting_on_ket
from nuhops_tn.propagators.methods import Method
from nuhops_tn.results.fingerprint import Fingerprint, FirstValue
from nuhops_tn.results.result import Result
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.simulation import description
from nuhops_tn.simulation.final_state import variables_at
from nuhops_tn.simulation.simulation import Run, Simulation
from nuhops_tn.simulation.sketching import relative, sketch
from nuhops_tn.support.inputs import increasing_times, real_number
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model, initial_mixtures, require_model
from nuhops_tn.system.states import stage_of, with_site_in_first_level


def correlation(
    model: Model,
    state: Any,
    taus: Any,
    A: Operator,
    B: Operator,
    *,
    t: float = 0.0,
    ntraj: int = NTRAJ,
    seed: int | None = None,
    tol: float = TOL,
    method: Method | None = None,
    shift: str = "mean-field",
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    checkpoint: Any = None,
    target_stderr: Any = None,
    target_error: Any = None,
    keep_trajectories: bool = False,
    first_index: int = 0,
) -> Result:
    """<A(t + τ) B(t)> for the delays `taus` ≥ 0, where `state` is the state at time 0.

    `A` and `B` are operators of the system, of cavities, or of both. The baths keep their memory
    across `t`, so no regression theorem is assumed. The result's `times` are the delays, and its
    one observable is named "correlation". The other arguments are those of `solve`.
    """
    tol = first_tol(tol, method, target_error)
    with single_threaded():
        simulation = Correlation(model, state, taus, A, B, t, tol=tol, method=method, shift=shift)
    return run_ensemble(
        simulation,
        ntraj=ntraj,
        seed=seed,
        workers=workers,
        executor=executor,
        progress=progress,
        checkpoint=checkpoint,
        target_stderr=target_stderr,
        target_error=target_error,
        keep_trajectories=keep_trajectories,
        first_index=first_index,
    )


class Correlation:
    def __init__(
        self, model: Model, state: Any, taus: Any, A: Any, B: Any, t: float, **accuracy: Any
    ) -> None:
        require_model(model)
        self.times, self._t = increasing_times(taus, "taus"), real_number(t, "t", at_least=0)
        if self.times[0] < 0:
            raise ValueError(
                "taus must not be negative; use <A(t) B(t + τ)> = <B†(t + τ) A†(t)>* instead"
            )
        A, B = as_operator(A, "A"), as_operator(B, "B")
        for _, factors in B.terms:
            if any(isinstance(s, CavityMode) and "a†" in w and not s.cavity.g for s, w in factors):
                raise ValueError("B holds a† of a cavity with g=0; give that cavity a coupling")
        copy = Site("copy of " + max((site.name for site in model.sites), key=len), 2)
        self._branch = B * copy.op([[0, 0], [1, 0]])
        times = np.unique([0.0, self._t, *(self._t + self.times)])
        self._branching, self._outputs = (
            int(np.searchsorted(times, self._t)),
            np.searchsorted(times, self._t + self.times),
        )
        e_ops = {
            "A": A * copy.op([[0, 1], [0, 0]]),
            "B": B,  # never read, but so the run keeps what B needs
            "B†B": B.dag() * B,
            "original": copy.op([[1, 0], [0, 0]]),
        }
        doubled = Model(model.H, model.baths, c_ops=model.c_ops, order=[*model.sites, copy])
        mixtures = initial_mixtures(model, state)
        self._given = model, mixtures, A, B
        mixtures = with_site_in_first_level(mixtures, copy)
        self._simulation = inner = Simulation(doubled, mixtures, times, e_ops, **accuracy)
        inner.stage = stage_of(state)
        self.settings = inner.settings | {"t": self._t}
        self.quantities = [
            replace(inner.quantities[0], name="correlation", shape=self.times.shape, real=False)
        ]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Of what the user gave: the second copy is this module's own affair."""
        (model, mixtures, A, B), inner = self._given, self._simulation.fingerprint
        describe = description.Describer(model, self._simulation.sources)
        parts = {
            "model": describe.model(),
            "state": description.state(mixtures),
            "e_ops": ["correlation", describe.operator(A), describe.operator(B)],
            "t": relative(self._t),
        }
        return inner._replace(
            sketches=inner.sketches | {name: sketch(part) for name, part in parts.items()},
            format_1=(inner.format_1[0] | {"t": repr(self._t)},),
            first_values=self._first_values if mixtures[0].from_mps else None,
        )

    def _first_values(self) -> dict[str | int, FirstValue]:
        """Only at t = τ = 0 is the correlation a mean in the initial state."""
        if self._t or self.times[0]:
            return {}
        (model, mixtures, A, B), inner = self._given, self._simulation
        times, e_ops = np.unique([0, self.times[-1]]), {"correlation": A * B}
        plain = Model(model.H, model.baths, c_ops=model.c_ops, order=model.sites)
        return Simulation(plain, mixtures, times, e_ops, tol=inner.tol).first_values()

    def at(self, tol: float, max_bond: int | None) -> "Correlation":
        other = shallow_copy(self)
        other._simulation = self._simulation.at(tol, max_bond)
        other.settings = self.settings | other._simulation.settings
        vars(other).pop("_size", None)
        return other

    def scales(self) -> dict[str | int, float]:
        inner = self._simulation.scales()
        return {"correlation": inner["A"] * inner["B"]}

    def warm_up(self) -> None:
        self._simulation.warm_up()

    @cached_property
    def _size(self) -> float:
        """The typical norm of BΦ over Φ, so that both copies are resolved.

        It must not depend on a trajectory's own noise, so a fixed one measures it.
        """
        squares = self._simulation.run(0, 0).samples[2].real
        return float(np.sqrt(abs(squares[self._branching :]).mean())) or 1.0

    def run(self, seed: int, index: int) -> Record:
        size = self._size

        def branch(run: Run) -> None:
            equation = run.setup.problem.equation
            terms = equation.terms_of(acting_on_ket(equation, self._branch / size))
            if terms:
                run.propagator.apply(terms, variables_at(run, self._t))

        record, _ = self._simulation.follow(seed, index, {self._branching: branch})
        # The norm that branching adds is the trajectory's weight.
        weight = size / record.samples[3][self._branching]
        return Record(
            [weight * record.samples[0][self._outputs].astype(complex)],
            {name: values[self._outputs] for name, values in record.diagnostics.items()},
            record.losses,
            record.work,
        )
