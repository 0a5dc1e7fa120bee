"""Entries of `e_ops` that are more than an operator's mean."""

from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.algebra.sites import Space, Spin, system_sites
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.support.inputs import increasing_times, real_vector, whole_number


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
