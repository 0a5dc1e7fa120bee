"""Common models, ready to solve, and short enough to copy and change.

Each function returns a `Model`. Its `.sites` and `.baths` are in the order described, so
`(atoms,) = model.sites` and `(cavity,) = model.baths` give what states and observables need. To add
a term, build on it: `Model(model.H + term, model.baths, c_ops=model.c_ops, order=model.sites)`.

S are spin operators, not Pauli matrices. κ is a mode's field decay rate, half its linewidth. An
argument `bath` is a function that makes a bath from its coupling operator, such as
`lambda L: Bath(L, G=[0.5], W=[1.0])`.
"""

from collections.abc import Callable
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from nuhops_tn.algebra.asymmetry import asymmetric_entry
from nuhops_tn.algebra.operators import Matrix, Operator, one_site
from nuhops_tn.algebra.sites import Site, Spin
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.support.inputs import (
    complex_array,
    real_number,
    real_vector,
    square_matrix,
    whole_number,
)
from nuhops_tn.support.memory import require_memory
from nuhops_tn.system.model import Model

__all__ = [
    "clumps_in_modes",
    "dicke",
    "dipole_array",
    "emitters_in_cavity",
    "holstein",
    "ising_chain",
    "spin_boson",
    "xxz_chain",
]

BathMaker = Callable[[Operator], Bath]

_COUPLINGS = ("x", "y", "z", "plus", "minus")
_NUMBERS_PER_SPIN = 500  # a spin and its terms take as much memory as so many complex numbers


def dicke(
    N: int,
    *,
    g: float,
    omega: float,
    kappa: float,
    omega_atom: float = 1.0,
    counter_rotating: float = 1.0,
) -> Model:
    """N two-level emitters, as one spin of length N/2, in one lossy mode:

        H = ω_atom S_z + ω a†a + (g/√N) (L a† + L† a),    L = (S⁻ + r S⁺) / 2

    r is `counter_rotating`. At r = 1, L = S_x: the Dicke model, which for large N is superradiant
    above g² = ω_atom (ω² + κ²) / ω. Other r give the unbalanced model, and r = 0 Tavis–Cummings.
    """
    N = whole_number(N, "N", at_least=1)
    atoms = Spin("atoms", N / 2)
    ratio = real_number(counter_rotating, "counter_rotating")
    L = atoms.x if ratio == 1 else (atoms.minus + ratio * atoms.plus) / 2
    cavity = Cavity(L, g=real_number(g, "g") / np.sqrt(N), omega=omega, kappa=kappa)
    return Model(real_number(omega_atom, "omega_atom") * atoms.z, [cavity])


def clumps_in_modes(
    sizes: Any,
    *,
    g: Any,
    omega: Any,
    kappa: Any,
    omega_atom: Any = 1.0,
    ramp: Callable[[float], float] | None = None,
) -> Model:
    """Clumps of `sizes[i]` emitters, each one spin, in several lossy modes:

        H = Σ_i ω_atom,i S_z,i + Σ_k ω_k a_k†a_k + f(t) Σ_ki (g_ki/√N) S_x,i (a_k + a_k†)

    `g` is a real matrix [mode, clump]. N counts the emitters of all clumps, so one mode with equal
    couplings is `dicke`. `omega` and `kappa` are one number or one per mode, `omega_atom` one
    number or one per clump. f is `ramp`, by default 1.
    """
    counts = [whole_number(n, "each of sizes", at_least=1) for n in real_vector(sizes, "sizes")]
    couplings = complex_array(g, "g")
    if couplings.ndim != 2 or couplings.shape[1] != len(counts) or couplings.imag.any():
        raise ValueError(
            f"g must be a real matrix with a row for each mode and {len(counts)} columns, one for "
            f"each clump; got shape {couplings.shape}"
        )
    if ramp is not None and not callable(ramp):
        raise TypeError(f"ramp must be a function f(t), got {type(ramp).__name__}")
    clumps = [Spin(f"clump{i}", n / 2) for i, n in enumerate(counts)]
    modes = []
    for row, frequency, rate in zip(
        couplings.real,
        _one_each(omega, len(couplings), "omega", "mode"),
        _one_each(kappa, len(couplings), "kappa", "mode"),
        strict=True,
    ):
        # The strength goes into the cavity's g, and L keeps the pattern.
        strength = abs(row).max() or 1.0
        L = _weighted(row / strength, [clump.x for clump in clumps])
        L = L if ramp is None else L * ramp
        modes.append(Cavity(L, g=strength / np.sqrt(sum(counts)), omega=frequency, kappa=rate))
    splittings = _one_each(omega_atom, len(clumps), "omega_atom", "clump")
    return Model(_weighted(splittings, [clump.z for clump in clumps]), modes, order=clumps)


def emitters_in_cavity(
    positions: Any, *, g: Any, omega: Any, kappa: Any, omega_atom: Any = 1.0, decay: Any = 0.0
) -> Model:
    """Two-level emitters in the standing waves k = 1, 2, … of a cavity, without counter-rotation:

        H = Σ_i ω_atom,i S_z,i + Σ_k ω_k a_k†a_k + Σ_ki g_k sin(π k x_i) (S⁻_i a_k† + S⁺_i a_k)

    The `positions` x_i run from 0 to 1 between the mirrors. `omega` lists the modes' frequencies,
    and `g` and `kappa` are one number or one per mode. `omega_atom` and `decay` are one number or
    one per emitter. Each emitter also decays into free space, by the Lindblad operator √decay S⁻.
    """
    places, frequencies = real_vector(positions, "positions"), real_vector(omega, "omega")
    if places.min() < 0 or places.max() > 1:
        raise ValueError("positions must lie between 0 and 1; divide them by the cavity's length")
    emitters = [Spin(f"emitter{i}") for i in range(len(places))]
    strengths = _one_each(g, len(frequencies), "g", "mode")
    rates = _one_each(kappa, len(frequencies), "kappa", "mode")
    modes = []
    for k, frequency in enumerate(frequencies):
        L = _weighted(np.sin(np.pi * (k + 1) * places), [emitter.minus for emitter in emitters])
        modes.append(Cavity(L, g=strengths[k], omega=frequency, kappa=rates[k]))
    decays = _one_each(decay, len(emitters), "decay", "emitter")
    c_ops = [
        np.sqrt(real_number(rate, "decay", at_least=0)) * emitter.minus
        for rate, emitter in zip(decays, emitters, strict=True)
        if rate
    ]
    splittings = _one_each(omega_atom, len(emitters), "omega_atom", "emitter")
    H = _weighted(splittings, [emitter.z for emitter in emitters])
    return Model(H, modes, c_ops=c_ops, order=emitters)


def dipole_array(
    positions: Any, *, dipole: Any = (0, 0, 1), decay: float = 1.0, omega_atom: Any = 0.0
) -> Model:
    """Two-level atoms in free space, which exchange photons and decay together:

        dρ/dt = −i [H, ρ] + Σ_ik Γ_ik (S⁻_k ρ S⁺_i − {S⁺_i S⁻_k, ρ} / 2)
        H = Σ_i ω_atom,i S_z,i + Σ_(i≠k) J_ik S⁺_i S⁻_k
        J − iΓ/2 = −(3γ/4) exp(iξ) [ξ² + iξ − 1 + (3 − 3iξ − ξ²) |d·n|²] / ξ³

    `positions` has a row (x, y, z) for each atom, in wavelengths. Two atoms are ξ/2π apart, along
    the unit vector n. All have the same `dipole` d, which is normalised for you and may be complex,
    as (1, 1j, 0). γ is `decay`, the rate at which a lone atom loses its excitation. `omega_atom` is
    one detuning, or one per atom. Light crosses the array in no time, so there are no baths, and
    the `c_ops` are the rows of √Γ S⁻ (Lehmberg, Phys. Rev. A 2, 883 (1970)).
    """
    places, d = complex_array(positions, "positions"), complex_array(dipole, "dipole")
    if places.ndim != 2 or places.shape[1] != 3 or not len(places) or places.imag.any():
        raise ValueError(
            f"positions must have a real row (x, y, z) for each atom; got shape {places.shape}"
        )
    if d.shape != (3,) or not d.any():
        raise ValueError(f"dipole must be a non-zero vector such as (0, 0, 1), got {dipole!r}")
    gamma, count = real_number(decay, "decay", above=0), len(places)
    require_memory(_NUMBERS_PER_SPIN * count**2, f"an array of {count} atoms", "use fewer")
    atoms = [Spin(f"atom{i}") for i in range(count)]
    terms = [_weighted(_one_each(omega_atom, count, "omega_atom", "atom"), [a.z for a in atoms])]
    J, rates = np.zeros((count, count)), gamma * np.eye(count)
    for i, k in combinations(range(count), 2):
        if not (apart := (places[i] - places[k]).real).any():
            raise ValueError(f"positions {i} and {k} coincide, where J diverges; move them apart")
        J[i, k], rates[i, k] = gamma * _dipole_couplings(apart, d / np.linalg.norm(d))
    for atom, row in zip(atoms, J, strict=True):
        exchange = atom.plus * _weighted(row, [a.minus for a in atoms])
        terms += [exchange, exchange.dag()]
    # Unlike the eigenvectors of a symmetric array, the root is the same on every machine.
    values, vectors = np.linalg.eigh(rates, "U")
    root = (vectors * np.sqrt(np.where(values > 1e-12 * gamma, values, 0))) @ vectors.T
    c_ops = [_weighted(row, [a.minus for a in atoms]) for row in root]
    return Model(sum(terms, Operator()), c_ops=c_ops, order=atoms)


def _dipole_couplings(apart: np.ndarray, d: np.ndarray) -> np.ndarray:
    """J/γ and Γ/γ, by Bessel functions, in which nothing cancels at short distances."""
    distance = np.linalg.norm(apart)
    weights, xi = [1, (3 * abs(d @ apart / distance) ** 2 - 1) / 2], 2 * np.pi * distance
    y, j = scipy.special.spherical_yn([0, 2], xi), scipy.special.spherical_jn([0, 2], xi)
    return np.array([y / 2, j]) @ weights


def xxz_chain(
    n: int,
    *,
    J: float = 1.0,
    delta: float = 1.0,
    field: Any = 0.0,
    bath: BathMaker | None = None,
    coupling: str = "z",
    shared: bool = False,
) -> Model:
    """An open-ended chain of n spins 1/2:

        H = J Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1 + Δ S_z,i S_z,i+1) + Σ_i h_i S_z,i

    h is `field`: one number, or one per spin. Each spin gets its own `bath(L)`, where L is its
    operator named by `coupling`: "x", "y", "z", "plus" or "minus". With `shared=True` there is one
    bath, and L is the sum over all spins.
    """
    spins = _chain(n)
    J, delta = real_number(J, "J"), real_number(delta, "delta")
    H = _weighted(_one_each(field, len(spins), "field", "spin"), [spin.z for spin in spins])
    H += J * sum(a.x * b.x + a.y * b.y + delta * a.z * b.z for a, b in pairwise(spins))
    return Model(H, _chain_baths(spins, bath, coupling, shared), order=spins)


def ising_chain(
    n: int,
    *,
    J: float = 1.0,
    field: Any,
    bath: BathMaker | None = None,
    coupling: str = "z",
    shared: bool = False,
) -> Model:
    """An open-ended chain of n spins 1/2 in a transverse field, critical at h = J/2:

        H = −J Σ_i S_z,i S_z,i+1 − Σ_i h_i S_x,i

    `field`, `bath`, `coupling` and `shared` are as for `xxz_chain`.
    """
    spins = _chain(n)
    H = -_weighted(_one_each(field, len(spins), "field", "spin"), [spin.x for spin in spins])
    H -= real_number(J, "J") * sum(a.z * b.z for a, b in pairwise(spins))
    return Model(H, _chain_baths(spins, bath, coupling, shared), order=spins)


def spin_boson(*, tunneling: float, bias: float = 0.0, bath: BathMaker) -> Model:
    """A spin 1/2 with Δ = `tunneling` and ε = `bias`, in `bath(S_z)`:

        H = Δ S_x + ε S_z + S_z (B + B†)

    The usual Ohmic coupling α, critical at 1, is `densities.power_law(alpha=2 * α, ...)`.
    """
    spin = Spin("spin")
    H = real_number(tunneling, "tunneling") * spin.x + real_number(bias, "bias") * spin.z
    return Model(H, [_made(bath, spin.z)])


def holstein(hamiltonian: Any, *, bath: BathMaker) -> Model:
    """One excitation on an aggregate of molecules, each with vibrations of its own:

        H = Σ_mn h_mn |m><n| + Σ_n |n><n| (B_n + B_n†)

    h is `hamiltonian`, a matrix of vertical excitation energies and couplings. The system is one
    site, whose level n has molecule n excited. `baths[n]` is `bath(|n><n|)`, so `baths[n].L` is
    that molecule's population.
    """
    matrix = square_matrix(hamiltonian, None, "hamiltonian")
    exciton = Site("exciton", matrix.shape[0])
    H = exciton.op(matrix)
    if not H.is_hermitian():
        raise ValueError(
            f"hamiltonian must be Hermitian: {asymmetric_entry(matrix)}; "
            "make the two sides of its diagonal agree"
        )
    require_memory(exciton.dim**2, f"a hamiltonian of {exciton.dim} rows", "use fewer molecules")
    return Model(H, [_made(bath, _projector(exciton, level)) for level in range(exciton.dim)])


def _projector(site: Site, level: int) -> Operator:
    """Without a full matrix, which would make a long aggregate cost the cube of its length."""
    columns = [1 + 0j], [level], (np.arange(site.dim + 1) > level).astype(int)
    return one_site(site, Matrix(scipy.sparse.csc_array(columns, (site.dim, site.dim))))


def _chain(n: int) -> list[Spin]:
    n = whole_number(n, "n", at_least=1)
    require_memory(_NUMBERS_PER_SPIN * n, f"a chain of n={n} spins", "make it shorter")
    return [Spin(f"spin{i}") for i in range(n)]


def _chain_baths(
    spins: list[Spin], bath: BathMaker | None, coupling: str, shared: bool
) -> list[Bath]:
    if not isinstance(coupling, str) or coupling not in _COUPLINGS:
        raise ValueError(f"coupling must be one of {_COUPLINGS}, got {coupling!r}")
    if not isinstance(shared, bool | np.bool_):
        raise TypeError(f"shared must be True or False, got {shared!r}")
    if bath is None:
        return []
    operators = [getattr(spin, coupling) for spin in spins]
    return [_made(bath, L) for L in ([sum(operators, Operator())] if shared else operators)]


def _made(bath: BathMaker, L: Operator) -> Bath:
    made = bath(L) if callable(bath) else None
    if not isinstance(made, Bath):
        raise TypeError(
            "bath must be a function that makes a Bath from its coupling operator, such as "
            "lambda L: nh.Bath(L, G=[0.5], W=[1.0])"
        )
    return made


def _one_each(value: Any, count: int, name: str, owner: str) -> np.ndarray:
    values = real_vector(value, name)
    if len(values) not in (1, count):
        raise ValueError(
            f"{name} must be one number, or {count} of them, one per {owner}; got {len(values)}"
        )
    return np.broadcast_to(values, count)


def _weighted(weights: np.ndarray, operators: list[Operator]) -> Operator:
    terms = (weight * A for weight, A in zip(weights, operators, strict=True) if weight)
    return sum(terms, Operator())
