"""Ground states by quimb's DMRG, as initial states."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space, Spin
from nuhops_tn.propagators.quimb_io import as_mpo, as_mps, to_mpo
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number, whole_number
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import MatrixProduct

Tensors = list[np.ndarray]  # [left, level, right] in a state, [left, right, bra, ket] in an MPO

_FOCK_STATES = (6, 10, 16, 26, 42, 68, 110, 180, 300)
_FIRST_BONDS = (4, 8, 8, 16)
_MOST_SWEEPS = 40
# Truncation alone leaves a residual of a few tol, times the energies of what it cut.
_RESIDUAL_MARGIN = 30


def ground_state(
    H: Operator | Model,
    *,
    order: Sequence[Space] | None = None,
    tol: float = 1e-4,
    max_bond: int = 256,
) -> Any:
    """The ground state of `H`, as a normalised quimb MPS that `solve` takes as an initial state.

    Parameters
    ----------
    H
        A time-independent operator, or a `Model`, whose baths and `c_ops` are then left out.
    order
        The sites along the MPS, by default those of the model or `Model(H).sites`. To start
        another model from this state, give `order=model.sites`. The tensors are tagged with their
        sites' names, so a model that orders them differently refuses the state.
    tol
        The error aimed at in the state vector. The energy's is about its square. Bond dimensions
        and the Fock states of bosons follow from it.
    max_bond
        The largest bond dimension.

    Notes
    -----
    A site on which H does not act is left in its first level. The same input gives the same state,
    which in a degenerate ground space is an arbitrary one: add a small field to choose. An
    `AccuracyWarning` says when the search has not converged. Like any DMRG it can settle in a
    metastable state, and it cannot detect that.
    """
    if isinstance(H, Model) and order is not None:
        raise ValueError("a Model has its own order; leave order out, or pass the model's .H")
    model = H if isinstance(H, Model) else Model(H, order=order)
    if any(product.drives for product in model.H.terms):
        raise ValueError("H depends on time; replace each f by its value f(t)")
    tol = real_number(tol, "tol")
    if not 1e-7 <= tol <= 0.1:
        raise ValueError(f"tol must lie between 1e-07 and 0.1, got {tol:g}")
    max_bond = whole_number(max_bond, "max_bond", at_least=1)

    scaled = _without_units(model.H)
    acted_on = set(scaled.sites)
    active = [site for site in model.sites if site in acted_on]
    with single_threaded():
        found = iter(_with_enough_fock_states(scaled, active, tol, max_bond) if active else [])
    tensors: Tensors = []
    for site in model.sites:
        if site in acted_on:
            tensors.append(next(found))
        else:
            bond = tensors[-1].shape[2] if tensors else 1
            tensors.append(np.einsum("ab,s->asb", np.eye(bond), np.eye(1, site.dim or 1)[0]))
    return as_mps([tensor.astype(complex) for tensor in tensors], model.sites)


def _without_units(H: Operator) -> Operator:
    """H without its constant, and with its largest term of size one."""
    terms = {product: value for product, value in H.terms.items() if product.factors and value}
    sizes = (
        abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
        for product, value in terms.items()
    )
    return Operator(terms) / (max(sizes, default=0) or 1)


def _with_enough_fock_states(H: Operator, sites: list[Space], tol: float, max_bond: int) -> Tensors:
    # Each cutoff starts afresh: a padded state would stay trapped at its number of quanta.
    for fock_states in _FOCK_STATES:
        tensors, complaint = _lowest(_mpo_tensors(H, sites, fock_states), tol, max_bond)
        populations = _chain(tensors).populations()
        # Two levels, since parity can leave every other one empty.
        full = [
            site.name
            for site, weights in zip(sites, populations, strict=True)
            if site.dim is None and weights[-2:].sum() > tol**2
        ]
        if not full:
            break
    else:
        complaint = (
            f"the bosons {full} fill all {fock_states} Fock states; check that H is bounded below, "
            "or displace them"
        )
    if complaint:
        warn(f"the ground state has not converged: {complaint}", AccuracyWarning)
    return tensors


def _lowest(mpo: Tensors, tol: float, max_bond: int) -> tuple[Tensors, str | None]:
    """The lowest state found, and what is wrong with it, if anything."""
    if len(mpo) == 1:
        return [np.linalg.eigh(mpo[0][0, 0])[1][:, 0].reshape(1, -1, 1)], None
    searched = [tensor.swapaxes(2, 3) for tensor in mpo] if _quimb_transposes() else mpo
    state = _random_state(mpo)
    # Sweeps that cut nothing keep spare directions open for couplings that skip sites.
    for bond in _FIRST_BONDS:
        state = _sweep(searched, state, min(bond, max_bond), 0.0, tol)
    for _ in range(_MOST_SWEEPS):
        bond = min(2 * _largest_bond(state) + 8, max_bond)
        previous, state = state, _sweep(searched, state, bond, tol**2 / len(mpo), tol)
        if 1 - abs(_overlap(previous, state)) ** 2 > tol**2:
            continue
        residual = _residual(mpo, state)
        if _norm(residual) <= _RESIDUAL_MARGIN * tol:
            return state, None
        if _largest_bond(state) == max_bond:
            break
        # Two-site updates have stalled. The residual holds the directions that they cannot see.
        state = _chain(_sum(state, residual, -0.1 / max(1, _norm(residual)))).right_canonical()
        state = _sweep(searched, state, bond, 0.0, tol)
    if _largest_bond(state) == max_bond:
        return state, f"it needs more than max_bond={max_bond}; raise max_bond or tol"
    return state, (
        f"it is still changing after {_MOST_SWEEPS} sweeps; raise tol, give an order in which "
        "coupled sites are close, or lift a near degeneracy with a small field"
    )


def _sweep(mpo: Tensors, state: Tensors, bond: int, cutoff: float, tol: float) -> Tensors:
    """One two-site sweep, which may discard the weight `cutoff` at each bond."""
    import quimb.tensor

    dmrg = quimb.tensor.DMRG2(as_mpo(mpo), bond_dims=bond, cutoffs=cutoff, p0=as_mps(state))
    # ARPACK, the default, restarts from random vectors, and its tolerance fails at zero energy.
    dmrg.opts.update(
        local_eig_backend="lobpcg",
        local_eig_tol=1e-3 * tol,
        # Along a chain the next sweep refines each pair anyway. Large sites converge more slowly.
        local_eig_maxiter=max(10, 200 // len(mpo), *(tensor.shape[1] for tensor in state)),
        local_eig_ham_dense=False,
        bond_compress_cutoff_mode="rsum2",
    )
    dmrg.solve(max_sweeps=1, sweep_sequence="R")
    mps = dmrg.state
    mps.permute_arrays("lpr")
    tensors = [np.asarray(mps[i].data) for i in range(len(mpo))]
    tensors[0], tensors[-1] = tensors[0][None], tensors[-1][..., None]
    return _chain(tensors).right_canonical()


@cache
def _quimb_transposes() -> bool:
    """Whether DMRG solves Hᵀ, as quimb 1.16 does, and so returns the conjugate state."""
    a, b = Spin("a"), Spin("b")
    mpo = _mpo_tensors(a.y + b.y, [a, b], 1)
    state = _sweep(mpo, _random_state(mpo), 2, 0.0, 1e-4)
    return _overlap(state, _applied(mpo, state)).real > 0


def _mpo_tensors(H: Operator, sites: Sequence[Space], fock_states: int) -> Tensors:
    mpo = to_mpo(H, sites, boson_dim=fock_states)
    mpo.permute_arrays("lrud")
    tensors = [np.asarray(mpo[i].data) for i in range(len(sites))]
    tensors[0] = tensors[0][None]
    tensors[-1] = tensors[-1][:, None]
    return tensors if any(x.imag.any() for x in tensors) else [x.real.copy() for x in tensors]


def _random_state(mpo: Tensors) -> Tensors:
    """A seeded start that has weight in every symmetry sector."""
    generator = np.random.default_rng(0)
    bonds = [1, *[_FIRST_BONDS[0]] * (len(mpo) - 1), 1]
    tensors = [
        generator.normal(size=(bonds[i], tensor.shape[2], bonds[i + 1])).astype(tensor.dtype)
        for i, tensor in enumerate(mpo)
    ]
    return _chain(tensors).right_canonical()


def _chain(tensors: Tensors) -> MatrixProduct:
    return MatrixProduct([np.arange(tensor.shape[1]) for tensor in tensors], tensors)


def _largest_bond(state: Tensors) -> int:
    return max(map(len, state))


def _overlap(bra: Tensors, ket: Tensors) -> complex:
    carried = np.ones((1, 1))
    for left, right in zip(bra, ket, strict=True):
        carried = np.tensordot(left.conj(), np.tensordot(carried, right, 1), ((0, 1), (0, 1)))
    return complex(carried[0, 0])


def _norm(state: Tensors) -> float:
    """By QR, since an overlap would lose half the digits of a small difference."""
    carried: Any = np.ones((1, 1))
    for tensor in state:
        centre = np.tensordot(carried, tensor, 1)
        carried = np.linalg.qr(centre.reshape(-1, centre.shape[2]), mode="r")
    return float(abs(carried[0, 0]))


def _applied(mpo: Tensors, state: Tensors) -> Tensors:
    return [
        np.einsum("vwst,atb->avsbw", W, A, optimize=True).reshape(len(A) * len(W), A.shape[1], -1)
        for W, A in zip(mpo, state, strict=True)
    ]


def _residual(mpo: Tensors, state: Tensors) -> Tensors:
    """(H − <H>) ψ"""
    applied = _applied(mpo, state)
    return _sum(applied, state, -_overlap(state, applied).real)


def _sum(first: Tensors, second: Tensors, weight: float) -> Tensors:
    """first + weight · second"""
    tensors = []
    for A, B in zip(first, second, strict=True):
        joined = np.pad(A, ((0, len(B)), (0, 0), (0, B.shape[2])))
        joined[len(A) :, :, A.shape[2] :] = B
        tensors.append(joined)
    tensors[0] = tensors[0][:1] + weight * tensors[0][1:]
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    return tensors
