"""Entries of `e_ops` that are more than an operator's mean."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.algebra.sites import Space, Spin, system_sites
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.support.inputs import increasing_times, real_number, real_vector, whole_number


class Cumulant:
    """The joint cumulant of operators, formed from the ensemble's moments.

    Cumulant(A, B) = <AB> − <A><B>, and Cumulant(A, B, C) = <ABC> − <AB><C> − <AC><B> − <BC><A>
    + 2<A><B><C>. In general it is the sum over set partitions into n blocks, weighted by
    (−1)ⁿ⁻¹ (n − 1)!, with the operators of a block multiplied in the order given.
    """

    def __init__(self, *operators: Operator) -> None:
        if not operators:
            raise ValueError("Cumulant needs at least one operator, as in Cumulant(a, a)")
        self.operators = tuple(as_operator(A, "each argument of Cumulant") for A in operators)

    def __repr__(self) -> str:
        return f"Cumulant({', '.join(map(repr, self.operators))})"


class G2:
    """The equal-time coherence g² = <A†A†AA> / <A†A>², for a cavity or a lowering operator A."""

    def __init__(self, A: Operator | Cavity) -> None:
        self.A = A.a if isinstance(A, Cavity) else as_operator(A, "A")

    def __repr__(self) -> str:
        return f"G2({self.A!r})"


class C3:
    """The paper's measure of non-Gaussian light, |<aaa>_c| + |<a†aa>_c|, for a cavity or its a.

    Each term is a `Cumulant`. Sampling noise makes a modulus too large by about its error bar.
    """

    def __init__(self, A: Operator | Cavity) -> None:
        self.A = A.a if isinstance(A, Cavity) else as_operator(A, "A")

    def __repr__(self) -> str:
        return f"C3({self.A!r})"


class Heat:
    """The energy that a bath has gained, <H_bath>(t) − <H_bath>(times[0]).

    It holds at any temperature and for any L, and leaves out the energy of the coupling. For a
    `Cavity` it is the energy that has left through the mirrors, at the rate
    2κω (<a†a> − n_thermal) + κ g <L a† + L† a>, and not that of the mode.
    """

    def __init__(self, bath: Bath) -> None:
        if not isinstance(bath, Bath):
            raise TypeError(f"bath must be a Bath or a Cavity, got {type(bath).__name__}")
        self.bath = bath

    def __repr__(self) -> str:
        return f"Heat({self.bath!r})"


class TimeAverage:
    """At each output time t, the mean of <A> over [since, t]. Before `since` it is NaN.

    `A` is an operator or a list of them, or a `Heat`, whose rate is then averaged. `since` need
    not be an output time, and is the first by default. The integral does not depend on `times`.
    An `AccuracyWarning` says when the second half of the whole span differs from the first.
    """

    def __init__(self, A: Any, since: float | None = None) -> None:
        if isinstance(A, Cumulant | G2 | C3 | Derived | TimeAverage) or callable(A):
            raise TypeError(
                f"TimeAverage takes operators or a Heat, not a {type(A).__name__}; for a function "
                "of steady means, write Derived(f, TimeAverage(A, since), TimeAverage(B, since))"
            )
        self.A, self.since = A, None if since is None else real_number(since, "since")

    def __repr__(self) -> str:
        return f"TimeAverage({self.A!r}, since={self.since})"


class Derived:
    """A smooth function of the ensemble's means, f(<A>, <B>, ...), at each time.

    Each argument is an operator, a `Heat` or a `TimeAverage`. `function` takes one number for
    each, which is real if the operator is Hermitian, and returns one. The error bar follows from
    the means' covariance, to first order. Where the function is undefined the result is NaN.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        if not callable(function) or not arguments:
            raise TypeError(
                "Derived takes a function and then its operators, as in "
                "Derived(lambda x, y: x / y, A, B)"
            )
        what = "each argument of Derived but a Heat or a TimeAverage"
        self.function = function
        self.arguments = tuple(
            A if isinstance(A, Heat | TimeAverage) else as_operator(A, what) for A in arguments
        )

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "f")
        return f"Derived({name}, {', '.join(map(repr, self.arguments))})"


class ReducedState:
    """The density matrix of `sites`, as an array [time, row, column].

    The sites are joined in the order given, as by `np.kron`. For a boson, `boson_dim` says how
    many Fock states to report.
    """

    def __init__(self, *sites: Space, boson_dim: int | None = None) -> None:
        self.sites = system_sites(sites, "the arguments of ReducedState")
        if not sites:
            raise ValueError("ReducedState needs at least one site")
        if all(site.dim for site in self.sites):
            boson_dim = 1
        elif boson_dim is None:
            raise ValueError("ReducedState of a boson needs boson_dim, the Fock states to report")
        fock_states = whole_number(boson_dim, "boson_dim", at_least=1)
        self.dims = tuple(site.dim or fock_states for site in self.sites)

    def __repr__(self) -> str:
        return f"ReducedState({', '.join(site.name for site in self.sites)})"


class Entropy:
    """The entanglement entropy −tr ρ ln ρ of `sites` with the rest of the system, per trajectory.

    Without sites, it is an array [cut, time] over the cuts between neighbours in `model.sites`.
    Its ensemble mean depends on the unravelling; it is not a function of the mean state.
    """

    def __init__(self, *sites: Space) -> None:
        self.sites = system_sites(sites, "the arguments of Entropy")

    def __repr__(self) -> str:
        return f"Entropy({', '.join(site.name for site in self.sites)})"


class SpinQ:
    """A spin's Q function (2j + 1)/(4π) <θ, φ|ρ|θ, φ>, as an array [snapshot, theta, phi].

    It integrates to one over the sphere. `at` lists the output times of the snapshots, by default
    the last. The default grid covers the sphere; give a finer, local one for j above about 2000.
    """

    def __init__(self, spin: Spin, *, at: Any = None, theta: Any = None, phi: Any = None) -> None:
        if not isinstance(spin, Spin):
            raise TypeError(f"spin must be a Spin, got {type(spin).__name__}")
        self.spin = spin
        self.at = None if at is None else increasing_times(at, "at")
        points = int(np.clip(4 * np.sqrt(spin.j), 40, 180))
        self.theta = real_vector(
            np.linspace(0, np.pi, points + 1) if theta is None else theta, "theta"
        )
        self.phi = real_vector(
            np.linspace(-np.pi, np.pi, 2 * points + 1) if phi is None else phi, "phi"
        )

    def __repr__(self) -> str:
        return f"SpinQ({self.spin.name})"


class Husimi:
    """The Husimi function <β|ρ|β>/π of an auxiliary oscillator, as an array [snapshot, im, re].

    ρ is the oscillator's state in the hierarchy's vector Φ, so it shows what the chosen `shift`
    must represent. It is not the physical cavity's state. `exponential` picks the bath's term,
    and `at` lists the output times of the snapshots, by default the last.
    """

    def __init__(
        self, bath: Bath, exponential: int = 0, *, at: Any = None, re: Any = None, im: Any = None
    ) -> None:
        if not isinstance(bath, Bath):
            raise TypeError(f"bath must be a Bath or a Cavity, got {type(bath).__name__}")
        self.bath = bath
        self.exponential = whole_number(exponential, "exponential", at_least=0)
        if self.exponential >= len(bath.G):
            raise ValueError(f"exponential must be below {len(bath.G)}, the bath's number of terms")
        self.at = None if at is None else increasing_times(at, "at")
        self.re = real_vector(np.linspace(-6, 6, 97) if re is None else re, "re")
        self.im = self.re if im is None else real_vector(im, "im")

    def __repr__(self) -> str:
        return f"Husimi({self.bath!r}, {self.exponential})"
