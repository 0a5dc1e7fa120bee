"""Independent answers. Nothing here imports the package: operators are plain matrices.

`hops` integrates one trajectory's hierarchy as one vector, cut at a fixed total depth.
`master_equation` and `heom` give ensemble means by QuTiP.
"""

import itertools
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.integrate import solve_ivp


class SpinMatrices(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    plus: np.ndarray
    minus: np.ndarray


def spin_matrices(j=0.5):
    m = np.arange(j, -j - 1, -1)
    plus = np.diag(np.sqrt(j * (j + 1) - m[1:] * (m[1:] + 1)), 1).astype(complex)
    return SpinMatrices((plus + plus.T) / 2, (plus - plus.T) / 2j, np.diag(m + 0j), plus, plus.T)


def spin_coherent(j, theta, phi=0.0):
    S = spin_matrices(j)
    turn = theta * (np.exp(1j * phi) * S.minus - np.exp(-1j * phi) * S.plus) / 2
    return scipy.linalg.expm(turn)[:, 0]


def destroy(dim):
    return np.diag(np.sqrt(np.arange(1, dim) + 0j), 1)


def kron(*factors):
    return reduce(np.kron, factors)


def embed(matrix, place, dims):
    return kron(*(matrix if i == place else np.eye(dim) for i, dim in enumerate(dims)))


def spin_chain(*lengths):
    """Each spin's matrices on the joint space."""
    dims = [round(2 * j) + 1 for j in lengths]
    return [
        SpinMatrices(*(embed(S, i, dims) for S in spin_matrices(j))) for i, j in enumerate(lengths)
    ]


def random_array(seed, *shape):
    generator = np.random.default_rng(seed)
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


def random_ket(seed, dim):
    ket = random_array(seed, dim)
    return ket / np.linalg.norm(ket)


def wave(size, number=0):
    """A smooth stand-in for a noise path, of root mean square `size`."""
    generator = np.random.default_rng(100 + number)
    frequencies = generator.uniform(-2, 4, 5)
    amplitudes = size / np.sqrt(5) * np.exp(2j * np.pi * generator.random(5))
    return lambda t: np.exp(-1j * np.multiply.outer(t, frequencies)) @ amplitudes


@dataclass
class Coupling:
    """One bath. `L` is a matrix or a function of time, and `field` a cavity's first amplitude."""

    L: Any
    G: Any
    W: Any
    z: Any
    field: complex = 0


@dataclass
class Path:
    states: np.ndarray  # Φ[time, tier, level], with tier 0 normalised
    shifts: np.ndarray  # m[time, oscillator]
    lowering: list
    roots: np.ndarray

    @property
    def psi(self):
        return self.states[:, 0]

    def mean(self, matrix=None, created=(), destroyed=()):
        """<a†... matrix a...> over time, for the cavities with these oscillator numbers."""
        bras, kets = self._lowered(created), self._lowered(destroyed)
        return np.sum(bras.conj() * (kets if matrix is None else kets @ matrix.T), axis=1)

    def _lowered(self, oscillators):
        found = []
        for state, shift in zip(self.states, self.shifts, strict=True):
            for k in oscillators:
                state = self.lowering[k] @ state - 1j * shift[k] / self.roots[k] * state
            found.append(state[0])
        return np.array(found)


def _lowering_operators(count, depth):
    tiers = [
        tuple(np.bincount(np.array(picks, int), minlength=count))
        for size in range(depth + 1)
        for picks in itertools.combinations_with_replacement(range(count), size)
    ]
    place = {tier: i for i, tier in enumerate(tiers)}
    operators = [scipy.sparse.lil_array((len(tiers), len(tiers))) for _ in range(count)]
    for tier, i in place.items():
        for k in np.flatnonzero(tier):
            operators[k][place[*tier[:k], tier[k] - 1, *tier[k + 1 :]], i] = np.sqrt(tier[k])
    return np.array(tiers).reshape(len(tiers), count), [b.tocsr() for b in operators]


def hops(H, couplings, ket, times, depth=8, rtol=1e-9):
    """One nuHOPS trajectory under prescribed noise. `H` is a matrix or a function of time."""
    G = np.array([g for c in couplings for g in c.G], complex)
    W = np.array([w for c in couplings for w in c.W], complex)
    owners = np.array([i for i, c in enumerate(couplings) for _ in c.G], int)
    roots = np.sqrt(G)
    tiers, lowering = _lowering_operators(len(G), depth)
    sums = [sum(roots[k] * lowering[k] for k in np.flatnonzero(owners == i)) for i in set(owners)]
    ladders = [(B, B.T.tocsr()) for B in sums]
    damping = (tiers @ W)[:, None]

    def slope(t, y):
        m, phi = y[: len(G)], y[len(G) :].reshape(len(tiers), -1)
        psi = phi[0] / np.linalg.norm(phi[0])
        change = -1j * phi @ (H(t) if callable(H) else H).T - damping * phi
        means = np.zeros(len(couplings), complex)
        for i, (c, (down, up)) in enumerate(zip(couplings, ladders, strict=True)):
            L = c.L(t) if callable(c.L) else c.L
            means[i], memory = np.vdot(psi, L @ psi), m[owners == i].sum()
            emitted = phi @ L.T - means[i] * phi
            absorbed = phi @ L.conj() - np.conj(means[i]) * phi
            change += np.conj(c.z(t) + memory) * emitted - memory * absorbed
            change -= 1j * (up @ emitted + down @ absorbed)
        change -= np.vdot(phi[0], change[0]) / np.vdot(phi[0], phi[0]) * phi  # keeps ψ's norm
        return np.concatenate([G * means[owners] - W * m, change.ravel()])

    phi = np.zeros((len(tiers), len(ket)), complex)
    phi[0] = np.asarray(ket) / np.linalg.norm(ket)
    start = np.concatenate([1j * roots * [couplings[i].field for i in owners], phi.ravel()])
    span = times[0], times[-1]
    solution = solve_ivp(slope, span, start, "DOP853", t_eval=times, rtol=rtol, atol=rtol / 100)
    assert solution.success
    states = solution.y[len(G) :].T.reshape(len(times), len(tiers), -1)
    states /= np.linalg.norm(states[:, 0], axis=1)[:, None, None]
    return Path(states, solution.y[: len(G)].T, lowering, roots)


def schroedinger(H, ket, times):
    """The states [time, level] under a constant H, by diagonalising it."""
    energies, vectors = np.linalg.eigh(H)
    phases = np.exp(-1j * np.outer(np.subtract(times, times[0]), energies))
    return (phases * (vectors.conj().T @ ket)) @ vectors.T / np.linalg.norm(ket)


def means(states, matrix):
    return np.sum(states.conj() * (states @ matrix.T), axis=1)


def _density_matrix(state):
    state = np.asarray(state)
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def master_equation(H, c_ops, state, times, e_ops):
    """Lindblad means by name. A jump operator is a matrix, or (matrix, function of time)."""
    import qutip

    def lift(C):
        if isinstance(C, tuple):
            return qutip.QobjEvo([lift(C[0]), lambda t: C[1](t)])
        return qutip.Qobj(C).to("csr")

    rho = qutip.Qobj(_density_matrix(state))
    options = {"atol": 1e-14, "rtol": 1e-8, "nsteps": 10**6}
    states = qutip.mesolve(lift(H), rho, times, c_ops=[*map(lift, c_ops)], options=options).states
    return _traces(states, e_ops)


def heom(H, L, G, W, state, times, e_ops, depth):
    """Means by name, for a Hermitian `L` and α(τ) = Σ G exp(−Wτ)."""
    import qutip
    from qutip.solver.heom import BosonicBath, HEOMSolver

    G, W = np.array(G, complex), np.array(W, complex)
    rates = [*W, *W.conj()]
    real, imaginary = [*G / 2, *G.conj() / 2], [*G / 2j, *-G.conj() / 2j]
    bath = BosonicBath(qutip.Qobj(L), real, rates, imaginary, rates)
    options = {"progress_bar": False, "nsteps": 10**6}
    solver = HEOMSolver(qutip.Qobj(H), bath, depth, options=options)
    return _traces(solver.run(qutip.Qobj(_density_matrix(state)), times).states, e_ops)


def _traces(states, e_ops):
    rho = np.array([state.full() for state in states])
    return {name: np.einsum("ij,tji->t", matrix, rho) for name, matrix in e_ops.items()}
