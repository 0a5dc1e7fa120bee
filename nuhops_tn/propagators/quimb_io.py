"""States and operators as quimb objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.algebra.sites import Space, system_sites
from nuhops_tn.equation.terms import flatten
from nuhops_tn.propagators.chain.mpo import ChainOperator
from nuhops_tn.support.inputs import whole_number
from nuhops_tn.support.lazy_quimb import quimb_tensor
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import site_tag


def as_mps(tensors: Sequence[np.ndarray], sites: Sequence[Space] = ()) -> Any:
    """From tensors [left, level, right], tagged with the names of `sites` if those are given."""
    arrays = _open_ends([tensor.transpose(0, 2, 1) for tensor in tensors])
    mps = quimb_tensor().MatrixProductState(arrays, shape="lrp")
    for i, site in enumerate(sites):
        mps[i].add_tag(site_tag(site))
    return mps


def as_mpo(tensors: Sequence[np.ndarray]) -> Any:
    """From tensors [left, right, bra, ket]."""
    return quimb_tensor().MatrixProductOperator(_open_ends(list(tensors)), shape="lrud")


def _open_ends(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """quimb takes an outer bond, even of dimension one, to mean a ring."""
    arrays[-1] = arrays[-1][:, 0]
    arrays[0] = arrays[0][0]
    return [array.copy() for array in arrays]


def to_mpo(
    operator: Operator, sites: Sequence[Space] | None = None, *, boson_dim: int | None = None
) -> Any:
    """A time-independent operator as a quimb `MatrixProductOperator`.

    `sites` gives the order, by default that of `Model(operator).sites`. Each boson is cut to
    `boson_dim` Fock states.
    """
    operator = as_operator(operator, "operator")
    if any(product.drives for product in operator.terms):
        raise ValueError(
            "operator depends on time or on a Disorder; replace each f by its value f(t), and each "
            "Disorder by a number"
        )
    order = None if sites is None else system_sites(sites, "sites")
    if order is None or not set(operator.sites) <= set(order):
        order = Model(operator + operator.dag(), order=order).sites
    if boson_dim is None and not all(site.dim for site in order):
        raise ValueError("with a Boson, give boson_dim, the number of Fock states to keep")
    fock = whole_number(boson_dim or 1, "boson_dim", at_least=1)
    if max(site.dim or fock for site in order) > 4096:
        raise ValueError("an MPO's sites may have at most 4096 levels; use smaller sites")
    levels = [np.arange(site.dim or fock) for site in order]
    terms = flatten(operator, {site: i for i, site in enumerate(order)}, {})
    arrays = ChainOperator([t for t in terms if t.factors], order).arrays(
        np.ones(1, complex), levels
    )
    arrays[0][0, -1] += sum(t.constant for t in terms if not t.factors) * np.eye(len(levels[0]))
    return as_mpo(arrays)
