"""Two-time correlations, from Φ and BΦ advanced together under one noise.

The two are one state with an extra site, so any propagator serves. With a third operator C on the
left, the bra is C†Φ. Φ itself always stays, so the state never vanishes, and the Gaussian frame has
something to follow.
"""

from copy import copy as shallow_copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.accuracy.heom import FAINT_BRANCH
from nuhops_tn.algebra.disorder import distributions_in
from nuhops_tn.algebra.operators import Operator, as_operator, largest_coefficient
from nuhops_tn.algebra.ranges import range_of
from nuhops_tn.algebra.sites import Site, lossy
from nuhops_tn.api.plan import planned
from nuhops_tn.ensemble.options import NTRAJ, TOL, first_tol
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.equation.readout import branching
from nuhops_tn.legacy.digests import of_correlation
from nuhops_tn.observables.g2 import G2
from nuhops_tn.observables.partial_traces import site_factor
from nuhops_tn.propagators.methods import HEOM, Method, Semiclassical
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.result import Result
from nuhops_tn.results.statistics.prior import Limits, Prior
from nuhops_tn.results.statistics.records import Record
from nuhops_tn.simulation import description
from nuhops_tn.simulation.forking import forked
from nuhops_tn.simulation.midway import Midway
from nuhops_tn.simulation.simulation import Run, Simulation, Watch
from nuhops_tn.support.inputs import increasing_times, real_number
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.sketching import relative, sketch
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model, initial_mixtures, require_model
from nuhops_tn.system.states import with_site_in_first_level

_ORIGINAL, _SQUARES = 3, slice(2, None, 3)  # places among the inner simulation's e_ops


@interruptible
def correlation(
    model: Model,
    state: Any,
    taus: Any,
    A: Operator,
    B: Operator,
    *,
    t: Any = 0.0,
    left: Operator | None = None,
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
    across `t`, so no regression theorem is assumed. With `left=C` it is <C(t) A(t + τ) B(t)>, such
    as the coincidences <a†(t) a†a(t + τ) a(t)>.

    Several increasing origins `t` give the mean over them. Each trajectory serves them all, so a
    steady state is reached only once. The result's `times` are the delays, and its one observable
    is named "correlation". The other arguments are those of `solve`.
    """
    tol = first_tol(tol, method, target_error)
    with single_threaded():
        simulation = Correlation(
            model,
            state,
            taus,
            A,
            B,
            t,
            left,
            progress=progress,
            tol=tol,
            method=method,
            shift=shift,
        )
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
        self,
        model: Model,
        state: Any,
        taus: Any,
        A: Any,
        B: Any,
        t: Any,
        left: Any = None,
        **accuracy: Any,
    ) -> None:
        require_model(model)
        if isinstance(accuracy.get("method"), Semiclassical):
            raise ValueError(
                "nh.Semiclassical cannot give nh.correlation, since a point in phase space does "
                "not know the order of operators at two times; leave method out"
            )
        self.times, self._origins = increasing_times(taus, "taus"), _checked_origins(t)
        if self.times[0] < 0:
            raise ValueError(
                "taus must not be negative; use <A(t) B(t + τ)> = <B†(t + τ) A†(t)>* instead"
            )
        A, B = as_operator(A, "A"), as_operator(B, "B")
        C = None if left is None else as_operator(left, "left")
        acting = {"B": B}  # on Φ, each making one more copy
        if C is not None and any((C.dag() - B).terms.values()):
            acting["left†"] = C.dag()
        for name, operator in ({} if isinstance(accuracy.get("method"), HEOM) else acting).items():
            _require_coupled_cavities(name, operator)
        levels = np.eye(1 + len(acting))
        copy = Site("copy of " + max((site.name for site in model.sites), key=len), len(levels))

        def link(to: int, source: int) -> Operator:
            return copy.op(np.outer(levels[to], levels[source]))

        self._branches = [X * link(k, 0) for k, X in enumerate(acting.values(), start=1)]
        # Files of release 0.1.0 know a correlation by these four, with their names and order.
        e_ops: dict[str, Any] = {
            "A": A * link(0 if C is None else -1, 1),
            "B": B,  # never read, but so the run keeps what B needs
            "B†B": B.dag() * B,
            "original": link(0, 0),
        }
        if C is not None:
            e_ops |= {"left": C.dag(), "left left†": C * C.dag()} | _for_photon_pairs(C, A, B)
        times = np.unique([0.0, *self._origins, *np.add.outer(self._origins, self.times).ravel()])
        doubled = Model(model.H, model.baths, c_ops=model.c_ops, order=[*model.sites, copy])
        mixtures = initial_mixtures(model, state)
        self._given = model, mixtures, A, B, C
        mixtures = with_site_in_first_level(mixtures, copy)
        self._simulation = inner = planned(doubled, mixtures, times, e_ops, **accuracy)
        inner.plan.request.continue_from(state)
        self.settings = inner.settings | {"t": self._origins.squeeze().tolist()}
        first, self.plan = inner.quantities[0], inner.plan
        self.quantities = [
            replace(first, name="correlation", shape=self.times.shape, real=False, batched=True)
        ]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """It describes the user's model and operators, without the extra site."""
        (model, mixtures, A, B, C), inner = self._given, self._simulation.fingerprint
        describe = description.Describer(model, self._simulation.plan.request.sources)
        parts = {
            "model": describe.model(),
            "state": description.state(mixtures, describe),
            "populations": description.populations(mixtures),
            "e_ops": ["correlation", *(describe.operator(X) for X in (A, B, C) if X is not None)],
            "t": relative(self._origins),
        }
        return inner._replace(
            sketches=inner.sketches | {name: sketch(part) for name, part in parts.items()},
            format_1=(of_correlation(inner.format_1[0], self.settings["t"], C is not None),),
        )

    def as_mean(self) -> Simulation:
        """The plain run that measures the correlation at t = τ = 0, if that is among its values."""
        model, mixtures, A, B, C = self._given
        is_among = not (self._origins.any() or self.times[0]) and C is None
        times, e_ops = np.unique([0, self.times[-1]]), {"correlation": A * B} if is_among else {}
        plain = Model(model.H, model.baths, c_ops=model.c_ops, order=model.sites)
        return planned(plain, mixtures, times, e_ops, tol=self.settings["tol"])

    def at(self, tol: float, max_bond: int | None) -> "Correlation":
        other = shallow_copy(self)
        other._simulation = self._simulation.at(tol, max_bond)
        other.plan = other._simulation.plan
        other.settings = self.settings | other._simulation.settings
        vars(other).pop("_sizes", None)
        return other

    def followed(self, watch: Watch, midway: Midway | None) -> "Correlation":
        other = shallow_copy(self)
        other._simulation = self._simulation.followed(watch, midway)
        return other

    def scales(self) -> dict[str | int, float]:
        inner = self._simulation.scales()
        left = 1.0 if self._given[-1] is None else inner["left"]
        return {"correlation": left * inner["A"] * inner["B"]}

    def prior(self) -> Prior:
        inner = self._simulation.prior()
        reach = np.prod([range_of(X, {}).reach or 1.0 for X in self._given[2:] if X is not None])
        firsts = [x.disordered_from for x in inner.limits.values() if x.disordered_from is not None]
        first = min(*firsts, int(not (self._origins.any() or self.times[0]))) if firsts else None
        limits = Limits.unbounded(float(reach))._replace(disordered_from=first)
        return inner._replace(limits={"correlation": limits})

    def warm_up(self) -> None:
        self._simulation.warm_up()

    @cached_property
    def _sizes(self) -> list[float]:
        """The typical norm of each further copy over Φ's, so that all are resolved.

        It must not depend on a trajectory's own noise, so fixed ones measure it.
        """
        varies = any(clump.N <= tuned.FEW_ATOMS for clump in lossy(self._given[0].sites))
        varies |= any(map(distributions_in, self._branches))
        trials = range(tuned.TRIALS_IF_DARK_BY_CHANCE if varies else 1)
        squares = np.mean([self._squares(index) for index in trials], axis=0)
        sizes = [float(np.sqrt(square)) or 1.0 for square in squares]
        is_one_sided = self.plan.budget.of_density and self._given[-1] is None
        return [self._size_of_density(sizes[0])] if is_one_sided else sizes

    def _squares(self, index: int) -> list[float]:
        """Each copy's squared norm in one trial. What a jump has emptied counts as zero."""
        inner = self._simulation
        # nh.HEOM has no noise to average over, so its trial needs only the origins.
        times = self._origins if self.plan.budget.of_density else inner.times
        record, run = inner.follow(0, index, lambda run: inner.record(run, times))
        late = times >= self._origins[0]
        emptied = tuned.DARK_AFTER_A_JUMP * (run.jumps.photons if run.jumps else 0)
        squares = (abs(sample.real[late]).mean() for sample in record.samples[_SQUARES])
        return [
            square * (square > emptied * largest_coefficient(X) ** 2)
            for X, square in zip(self._branches, squares, strict=False)
        ]

    def _size_of_density(self, size: float) -> float:
        """The norm of Bρ over ρ's. For a faint B it is from `size` squared, up to `size`."""
        inner, t = self._simulation, float(self._origins[-1])
        least = size / (inner.scales()["B"] or size)
        if least > FAINT_BRANCH:
            return size
        _, run = inner.follow(0, 0, lambda run: inner.record(run, np.array([t])))
        self._branch(run, t, [size])
        state, place = run.propagator.physical(), len(self._given[0].sites)
        norms, is_copy = np.linalg.norm(site_factor(state, place), axis=1), state.levels[place] > 0
        return size * float(np.clip(norms[is_copy].sum() / norms[~is_copy].sum(), least, 1))

    def run(self, seed: int, index: int) -> Record:
        sizes, records = self._sizes, list[Record]()

        def from_each_origin(run: Run) -> Record:
            records[:] = [self._from_origin(run, t, sizes) for t in self._origins.tolist()]
            samples = zip(*(record.samples for record in records), strict=True)
            return Record([np.concatenate(parts, axis=-1) for parts in samples], {}, {})

        self._simulation.follow(seed, index, from_each_origin, midway=self._simulation.midway)
        scale = sizes[0] * (1 if self._given[-1] is None else sizes[-1])
        # The norm that branching adds is the trajectory's weight.
        values = [
            scale * x.samples[0][1:].astype(complex) / x.samples[_ORIGINAL][0] for x in records
        ]
        diagnostics = {
            name: np.max([x.diagnostics[name][1:] for x in records], axis=0)
            for name in records[0].diagnostics
        }
        losses = {cause: t for x in records[::-1] for cause, t in x.losses.items()}
        work, method = sum(x.work for x in records), records[0].method
        due = None if records[-1].jumps_due is None else records[-1].jumps_due[:, 1:]
        samples, excess = [np.mean(values, axis=0)], max(x.excess_tol for x in records)
        return Record(samples, diagnostics, losses, work, None, method, due, excess)

    def _from_origin(self, run: Run, t: float, sizes: list[float]) -> Record:
        """Measure at `t`, and then at each delay. The `run` stays whole for any later origin."""
        inner, shared = self._simulation, 0.0
        before = inner.record(run, np.array([t]))
        if t < self._origins[-1]:
            run, shared = forked(run), before.work  # the last origin counts the way there
        self._branch(run, t, sizes)
        record = inner.record(run, np.append(t, t + self.times))
        return replace(record, work=record.work - shared)

    def _branch(self, run: Run, t: float, sizes: list[float]) -> None:
        if run.guard:
            run.guard.only_bounded = True
        if run.tape.is_replaying:  # the resumed state is beyond this
            return
        equation = run.setup.problem.equation
        branches = [X / size for X, size in zip(self._branches, sizes, strict=True)]
        if terms := equation.terms_of(branching(equation, branches, self._given[-1] is not None)):
            run.propagator.apply(terms, run.variables_at(t))


def _checked_origins(t: Any) -> np.ndarray:
    origins = increasing_times(t, "t") if np.ndim(t) else np.array([real_number(t, "t")])
    real_number(origins[0], "t", at_least=0)
    return origins


def _require_coupled_cavities(name: str, operator: Operator) -> None:
    for _, factors in operator.terms:
        if any(s.field_of and "a†" in w and not s.field_of.g for s, w in factors):
            raise ValueError(f"{name} holds a† of a cavity with g=0; give that cavity a coupling")


def _for_photon_pairs(C: Operator, A: Operator, B: Operator) -> dict[str, G2]:
    """Entries that are never read, but make the run resolve two photons however faint they are."""
    first, second = ([s.field_of for s in X.sites if s.field_of] for X in (A, C + B))
    pairs = [x.a + y.a for x in first for y in second]
    return {f"pairs {k}": G2(field) for k, field in enumerate(pairs)}
