"""The propagators as users name them."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from nuhops_tn.accuracy.budget import MOST_LEVELS
from nuhops_tn.accuracy.degrees import HIGHEST_DEGREE
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.propagators.chain.backends import backend_named
from nuhops_tn.propagators.chain.density_step import DensityChainPlan
from nuhops_tn.propagators.chain.gates import require_pair_room
from nuhops_tn.propagators.chain.layout import Carried, Layout
from nuhops_tn.propagators.chain.propagator import ChainPropagator, require_chain_room
from nuhops_tn.propagators.chain.step import ChainPlan
from nuhops_tn.propagators.dense.propagator import DensePropagator, require_dense_room
from nuhops_tn.propagators.dense.tables import DensePlan
from nuhops_tn.propagators.gaussian.domain import obstacle
from nuhops_tn.propagators.gaussian.propagator import GaussianPlan, GaussianPropagator
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.propagators.semiclassical.propagator import SemiclassicalPropagator
from nuhops_tn.propagators.semiclassical.tables import SemiclassicalPlan
from nuhops_tn.propagators.sparse.propagator import SparsePropagator
from nuhops_tn.propagators.sparse.tables import SparsePlan
from nuhops_tn.signals.realisation import Realisation
from nuhops_tn.support.inputs import real_number, whole_number
from nuhops_tn.system.states import MatrixProduct

_MOST_STEPS = 10**9


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to advance the state, with the overrides that all have. `TDVP` describes them."""

    gives_states: ClassVar[bool] = True  # whether it can hand over ψ and Φ
    needs_moving_origins: ClassVar[bool] = False  # of every oscillator and large spin
    approximation: ClassVar[str] = ""  # its name, if the method has an error that tol cannot lower

    dt: float | None = None
    max_dim: int | None = None
    fock_states: int | None = None

    def __post_init__(self) -> None:
        if self.dt is not None:
            object.__setattr__(self, "dt", real_number(self.dt, "dt", above=0))
        for name in ("max_dim", "fock_states", "max_bond", "degree"):
            if (value := getattr(self, name, None)) is not None:
                object.__setattr__(self, name, whole_number(value, name, at_least=1))
        if self.fock_states and self.fock_states > MOST_LEVELS:
            raise ValueError(
                f"fock_states must be at most {MOST_LEVELS}, got {self.fock_states:g}; "
                "leave it out, so that dimensions adapt"
            )
        if self.max_dim and self.fock_states:
            raise ValueError("give max_dim or fock_states, not both")

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def label(self) -> str:
        """Its name, with what the plan has added."""
        return self.name

    @property
    def overrides(self) -> dict[str, Any]:
        given = {x.name: getattr(self, x.name) for x in fields(self) if x.init}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def limits(self) -> dict[str, Any]:
        """The overrides that bear on accuracy."""
        return {
            name: value
            for name, value in self.overrides.items()
            if name not in ("backend", "dressed")
        }

    def refined(self) -> "Method":
        """With every limit widened: one that two compared runs shared would hide its own error."""
        factors = {"dt": 1 / 3, "max_bond": 2, "max_dim": 2, "fock_states": 2}
        given = self.limits
        wider = {name: given[name] * factors[name] for name in given.keys() & factors}
        if "degree" in given:  # by two, since a symmetry may leave every other degree empty
            wider["degree"] = min(given["degree"] + 2, HIGHEST_DEGREE)
        return replace(self, **wider)

    def obstacle(self, problem: Problem, start: MatrixProduct) -> str | None:
        """Why this method cannot represent the problem, if it cannot."""
        return None

    def require_room(self, problem: Problem, start: MatrixProduct) -> None:
        """Refuse at once what cannot fit in memory, or would never end."""
        if self.dt and problem.budget.duration >= _MOST_STEPS * self.dt:
            raise ValueError(
                f"dt={self.dt:g} would take {problem.budget.duration / self.dt:.3g} steps, and "
                f"the limit is {_MOST_STEPS:g}; raise dt, or leave it out"
            )

    def _first_dims(self, problem: Problem, start: MatrixProduct) -> list[int]:
        """The least that each of the equation's spaces keeps, found without listing all levels."""
        dims = [self.fock_states or 1] * len(problem.equation.spaces)
        for position, levels in zip(problem.site_positions, start.levels, strict=True):
            whole = self.fock_states and problem.equation.spaces[position].dim
            dims[position] = whole or min(len(levels), self.max_dim or MOST_LEVELS)
        return dims

    def holds_moments_only(self, problem: Problem) -> bool:
        """Whether its hierarchy ends at the problem's `closing_depth`, so that ρ is not exact."""
        return False

    def tables(self, problem: Problem) -> Any:
        """What the trajectories of `problem` share."""
        raise NotImplementedError

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Dense(Method):
    """One state vector, advanced by a compiled exponential Runge–Kutta method of fourth order.

    It is the fastest for models of few sites. For an aggregate it keeps only the amplitudes that
    matter. Its overrides are `dt`, `max_dim` and `fock_states`, as for `TDVP`.
    """

    def require_room(self, problem: Problem, start: MatrixProduct) -> None:
        super().require_room(problem, start)
        count = len(problem.equation.oscillators)
        if self.fock_states:
            dims = self._first_dims(problem, start)
            tiers = math.prod([float(self.fock_states)] * count)
            require_dense_room(problem, [dims[p] for p in problem.site_positions], tiers)
        require_dense_room(problem, [len(w.levels) for w in problem.windows(start)], 1 + count)

    def holds_moments_only(self, problem: Problem) -> bool:
        return problem.closing_depth is not None

    def tables(self, problem: Problem) -> Any:
        return DensePlan(problem)

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return DensePropagator(tables, state, classical, paths)


@dataclass(frozen=True, kw_only=True)
class SparseDense(Method):
    """`Dense` on its sparse state, which begins with ψ alone and asks for room as it grows."""

    @property
    def name(self) -> str:
        return Dense.__name__

    def tables(self, problem: Problem) -> SparsePlan:
        return SparsePlan(problem)

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return SparsePropagator(tables, state, classical, paths)


@dataclass(frozen=True, kw_only=True)
class Gaussian(Method):
    """A few quanta in a frame that displaces and squeezes all modes together: Φ = T Φ'.

    It is for large spins and bosons whose state stays nearly Gaussian along each trajectory, and
    whose operators are polynomials. Its cost grows neither with the spins' length nor with
    Gaussian entanglement. It gives means, cumulants and correlations, but no states. Outside its
    domain it gives an `AccuracyWarning`.

    - `degree`: the most quanta in Φ', in all modes together. 2 is a Gaussian trajectory.
    - `dt`: a fixed longest step.
    """

    gives_states: ClassVar[bool] = False
    needs_moving_origins: ClassVar[bool] = True

    degree: int | None = None
    max_dim: None = field(default=None, init=False, repr=False)
    fock_states: None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree and not 2 <= self.degree <= HIGHEST_DEGREE:
            raise ValueError(f"degree must lie between 2 and {HIGHEST_DEGREE}, got {self.degree}")

    def obstacle(self, problem: Problem, start: MatrixProduct) -> str | None:
        return obstacle(problem, start)

    def tables(self, problem: Problem) -> GaussianPlan:
        return GaussianPlan(problem)

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return GaussianPropagator(tables, state, classical, paths)


@dataclass(frozen=True, kw_only=True)
class Semiclassical(Method):
    """The truncated Wigner approximation: classical trajectories with the quantum noise.

    It is for large spins, `Emitters` and bosons whose operators are polynomials, and that start
    coherent, or for a boson squeezed or thermal. It is exact for linear bosons. Otherwise it has an
    error of its own, which falls with the number of atoms, and which `tol`, `stderr` and `bias`
    leave out. It warns below 100 atoms a clump, and for a nonlinear boson of few quanta.

    It gives means, cumulants and time averages in the operators' given order, but no states, heat
    or two-time correlations. Its steps follow the slow motion, and not a far-detuned mode.

    - `dt`: a fixed longest step.
    """

    gives_states: ClassVar[bool] = False
    approximation: ClassVar[str] = "truncated Wigner"

    max_dim: None = field(default=None, init=False, repr=False)
    fock_states: None = field(default=None, init=False, repr=False)

    def tables(self, problem: Problem) -> SemiclassicalPlan:
        return SemiclassicalPlan(problem)

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return SemiclassicalPropagator(tables, classical, paths)


@dataclass(frozen=True, kw_only=True)
class OnChain(Method):
    max_bond: int | None = None
    backend: str = "numba"
    dressed: bool | None = None
    dressed_places: tuple[int, ...] = field(default=(), init=False, repr=False)  # set by the plan

    def __post_init__(self) -> None:
        super().__post_init__()
        backend_named(self.backend)
        if not isinstance(self.dressed, bool | np.bool_ | None):
            raise TypeError(f"dressed must be True, False or None, got {self.dressed!r}")
        if self.dressed and self.fock_states:
            raise ValueError("fock_states needs a site for each oscillator; leave out dressed=True")

    def require_room(self, problem: Problem, start: MatrixProduct) -> None:
        super().require_room(problem, start)
        if self.fock_states:
            require_chain_room(self._first_dims(problem, start))

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return ChainPropagator(tables, state, classical, paths)

    @property
    def label(self) -> str:
        count = len(self.dressed_places)
        return self.name + f" on {count} dressed site{'s' * (count > 1)}" * bool(count)

    def dressing(self, places: Iterable[int]) -> Self:
        """The same method, with these of the system's sites dressed."""
        other = copy(self)
        object.__setattr__(other, "dressed_places", tuple(places))
        return other

    def carried(self, problem: Problem) -> Carried:
        sites = [problem.equation.sites[place] for place in self.dressed_places]
        local = problem.local_oscillators if sites else {}
        return {site: local[site] for site in sites if site in local}

    def layout(self, problem: Problem) -> Layout:
        return Layout(problem, self.carried(problem))


@dataclass(frozen=True, kw_only=True)
class TDVP(OnChain):
    """A matrix product state, advanced by one-site TDVP on enriched bonds, of second order.

    The overrides are for experts, and follow from `tol` if left out. One that costs accuracy gives
    an `AccuracyWarning`.

    - `dt`: a fixed longest step. Steps still end on the output times.
    - `max_bond`: the largest bond dimension.
    - `max_dim`: the most levels of any oscillator or large site.
    - `fock_states`: exactly this many Fock states per oscillator, and all levels of every finite
      site. This is the plain truncation, which can make a large spin jump.
    - `dressed`: True lets every site carry the oscillators that act on it alone, in a small basis
      that adapts. `max_dim` then limits their quanta together. False gives each oscillator a site.
    - `backend`: "numba" for the compiled sweeps, or "quimb" for the same steps by quimb's
      operations. "numpy" and "torch" are the latter on that array library.
    """

    def tables(self, problem: Problem) -> ChainPlan:
        backend, layout = backend_named(self.backend), self.layout(problem)
        return _plan_of(problem)(problem, layout, backend, backend.tdvp(layout.between))


@dataclass(frozen=True, kw_only=True)
class TEBD(OnChain):
    """A matrix product state, advanced by two-site gates and swaps, of second order.

    Its overrides are those of `TDVP`.
    """

    def require_room(self, problem: Problem, start: MatrixProduct) -> None:
        super().require_room(problem, start)
        dims = self._first_dims(problem, start)
        supports = (term.factors for term in problem.equation.generator)
        require_pair_room(
            max((dims[s[0][0]] * dims[s[-1][0]] for s in supports if s[1:]), default=0)
        )

    def tables(self, problem: Problem) -> ChainPlan:
        backend, layout = backend_named(self.backend), self.layout(problem)
        return _plan_of(problem)(problem, layout, backend, backend.tebd(layout.between))


def _plan_of(problem: Problem) -> type[ChainPlan]:
    return DensityChainPlan if problem.equation.of_density else ChainPlan


@dataclass(frozen=True)
class HEOM(Method):
    """The ensemble itself, without sampling, by the hierarchical equations of motion.

    It takes the same models, and its `stderr` is zero. `ntraj` counts only the draws of a
    `Disorder`, and is ignored without one. What belongs to single trajectories is refused:
    `Entropy`, `Husimi` and functions of the state.

    - `method`: what holds the hierarchy of density operators: `Dense()`, `TDVP()` or `TEBD()`, with
      their overrides. By default it is dense for a small model, and otherwise a chain.
    """

    method: Method | None = None
    dt: None = field(default=None, init=False, repr=False)
    max_dim: None = field(default=None, init=False, repr=False)
    fock_states: None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.method, Dense | OnChain | None):
            raise TypeError(
                "the method of nh.HEOM must be nh.Dense(), nh.TDVP(), nh.TEBD() or None, "
                f"got {self.method!r}"
            )

    @property
    def label(self) -> str:
        return self.name + (f" by {self.method.label}" if self.method else "")

    @property
    def overrides(self) -> dict[str, Any]:
        return {"propagator": self.method.name, **self.method.overrides} if self.method else {}

    @property
    def limits(self) -> dict[str, Any]:
        return self.method.limits if self.method else {}

    def refined(self) -> "HEOM":
        return HEOM(self.method and self.method.refined())

    @property
    def _chosen(self) -> Method:
        assert self.method, "the plan chooses one"
        return self.method

    def require_room(self, problem: Problem, start: MatrixProduct) -> None:
        self._chosen.require_room(problem, start)

    def holds_moments_only(self, problem: Problem) -> bool:
        return self._chosen.holds_moments_only(problem)

    def tables(self, problem: Problem) -> Any:
        return self._chosen.tables(problem)

    def begin(
        self, tables: Any, state: MatrixProduct, classical: np.ndarray, paths: Realisation
    ) -> Propagator:
        return self._chosen.begin(tables, state, classical, paths)
