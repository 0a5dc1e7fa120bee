"""Overlaps, sums and moments of states, by those operations of quimb that compile nothing."""

import operator
from functools import reduce
from typing import Any

import numpy as np

from nuhops_tn.propagators.ground.sweeps import Tensors
from nuhops_tn.propagators.quimb_io import as_mpo, as_mps
from nuhops_tn.support.lazy_quimb import quimb_tensor


def overlap(bra: Tensors, ket: Tensors) -> complex:
    return _contracted(as_mps(bra).H, as_mps(ket))


def energy(mpo: Tensors, state: Tensors) -> float:
    ket = as_mps(state)
    return _contracted(ket.H, as_mpo(mpo), ket).real


def variance(mpo: Tensors, state: Tensors) -> float:
    ket, H = as_mps(state), as_mpo(mpo)
    return abs(_contracted(ket.H, H, H.copy(), ket).real - energy(mpo, state) ** 2)


def summed(states: list[Tensors]) -> Tensors:
    """Without compression, so that its bonds span those of all the states."""
    mps = reduce(operator.add, map(as_mps, states))
    mps.permute_arrays("lpr")
    tensors = [np.asarray(mps[i].data) for i in range(mps.L)]
    tensors[0], tensors[-1] = tensors[0][None], tensors[-1][..., None]
    return tensors


def _contracted(*layers: Any) -> complex:
    network = reduce(operator.or_, quimb_tensor().tensor_network_align(*layers))
    # By default quimb takes five sites at once, and searches for the order at random, in a pool.
    return complex(network.contract_cumulative(layers[0].site_tags, optimize="optimal"))
