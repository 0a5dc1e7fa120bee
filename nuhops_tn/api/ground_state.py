"""Ground states, as initial states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.ensemble.progress import compile_notice
from nuhops_tn.propagators.ground.fock_states import with_enough_fock_states
from nuhops_tn.propagators.quimb_io import as_mps
from nuhops_tn.support.errors import AccuracyWarning, warn
from nuhops_tn.support.inputs import real_number, whole_number
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model


@interruptible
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
    which in a degenerate ground space is an arbitrary one: add a small field to choose. States
    closer in energy than about 10 tol² times the largest term of H count as degenerate.

    Small systems, and classical ones with short couplings, are solved exactly. Otherwise several
    DMRG searches start independently, and an `AccuracyWarning` says when no two of them reach the
    lowest state found, or when it has not converged. Their agreement is evidence, not proof.
    """
    model = constant_model(H, order)
    tol = real_number(tol, "tol")
    if not 1e-7 <= tol <= 0.1:
        raise ValueError(f"tol must lie between 1e-07 and 0.1, got {tol:g}")
    max_bond = whole_number(max_bond, "max_bond", at_least=1)

    scaled, _ = without_units(model.H)
    acted_on = set(scaled.sites)
    active = [site for site in model.sites if site in acted_on]
    found = iter(_search(scaled, active, tol, max_bond) if active else [])
    tensors: list[np.ndarray] = []
    for site in model.sites:
        if site in acted_on:
            tensors.append(next(found))
        else:
            bond = tensors[-1].shape[2] if tensors else 1
            tensors.append(np.einsum("ab,s->asb", np.eye(bond), np.eye(1, site.dim or 1)[0]))
    return as_mps([tensor.astype(complex) for tensor in tensors], model.sites)


def constant_model(H: Operator | Model, order: Sequence[Space] | None) -> Model:
    """The model whose H and sites these arguments name. H must be constant."""
    if isinstance(H, Model) and order is not None:
        raise ValueError("a Model has its own order; leave order out, or pass the model's .H")
    model = H if isinstance(H, Model) else Model(H, order=order)
    if any(product.drives for product in model.H.terms):
        raise ValueError(
            "H depends on time or on a Disorder; replace each f by its value f(t), and each "
            "Disorder by a number"
        )
    return model


def _search(H: Operator, sites: list[Space], tol: float, max_bond: int) -> list[np.ndarray]:
    with single_threaded(), compile_notice():
        found = with_enough_fock_states(H, sites, tol, max_bond)
    if found.complaint:
        warn(f"the ground state has not converged: {found.complaint}", AccuracyWarning)
    return found.state


def without_units(H: Operator) -> tuple[Operator, float]:
    """H without its constant, over the size of its largest term, and that size."""
    terms = {product: value for product, value in H.terms.items() if product.factors and value}
    sizes = (
        abs(value) * math.prod(site.typical_size(word) for site, word in product.factors)
        for product, value in terms.items()
    )
    unit = max(sizes, default=0) or 1
    return Operator(terms) / unit, unit
