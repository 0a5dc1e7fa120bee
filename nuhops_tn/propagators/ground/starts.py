"""States from which the sweeps set out, each found in its own way."""

from collections.abc import Iterator

import numpy as np

from nuhops_tn.accuracy import factors
from nuhops_tn.propagators.ground import products
from nuhops_tn.propagators.ground.sweeps import (
    Tensors,
    extended,
    leading_columns,
    mirrored_mpo,
    mirrored_state,
)


def starts(mpo: Tensors, generator: np.random.Generator) -> Iterator[tuple[Tensors, bool]]:
    """Without end. Each comes with whether it is a state of the mirrored chain."""
    bases = products.coupling_bases(mpo, generator)
    mirror = mirrored_mpo(mpo)
    product, certain = products.best_product(mpo, bases)
    yield _in_type_of(mpo, product), False
    if not certain:  # or else it would be the same one
        yield _in_type_of(mpo, products.best_product(mirror, bases[::-1])[0]), True
    while True:
        yield _grown(mpo, bases, generator), False
        yield _grown(mirror, bases[::-1], generator), True
        yield _random(mpo, generator), False


def _in_type_of(mpo: Tensors, product: Tensors) -> Tensors:
    """For a real H, a real state whose bonds span the product and its conjugate."""
    if np.iscomplexobj(mpo[0]):
        return product
    kets = [tensor.ravel() for tensor in product]
    state = [np.array([[k.real, k.imag], [-k.imag, k.real]]).swapaxes(1, 2) for k in kets]
    state[0], state[-1] = state[0][:1], state[-1] @ [[0.6], [0.8]]  # either part may vanish
    return state


def _random(mpo: Tensors, generator: np.random.Generator) -> Tensors:
    bonds = [1, *[factors.RANDOM_START_BOND] * (len(mpo) - 1), 1]
    return [generator.random((bonds[i], W.shape[2], bonds[i + 1])) - 0.5 for i, W in enumerate(mpo)]


def _grown(mpo: Tensors, bases: Tensors, generator: np.random.Generator) -> Tensors:
    """Dynamic programming for quantum states.

    A block grows from the last site. It keeps its ground state for each of many states of the
    sites not yet reached, so that no choice is made before all that it depends on is known.
    """
    count = factors.BOUNDARY_SAMPLES
    blur = np.linspace(-1, 1, count).clip(0)[:, None]
    kets = []
    for basis in bases:
        ket = blur * products.random_complex(generator, count, len(basis))
        ket[np.arange(count), (generator.random(count) * len(basis)).astype(int)] += 1
        kets.append(ket @ basis.T / np.linalg.norm(ket, axis=1, keepdims=True))
    outside = products.boundaries(mpo, kets)[::-1]
    mirror = mirrored_mpo(mpo)
    block, state = np.ones((1, 1, 1)), []
    for i, W in enumerate(mirror):
        size = len(block) * W.shape[2]
        operators = np.einsum("avb,vwst->wasbt", block, W, optimize=True).reshape(-1, size, size)
        affordable = max(2, int(count * (factors.GROWN_BLOCK / size) ** 3))
        fields = outside[i][generator.permutation(count)[:affordable], ::-1]
        lowest = np.linalg.eigh(np.tensordot(fields, operators, 1))[1][:, :, 0].T
        if not np.iscomplexobj(W):
            lowest = np.hstack([lowest.real, lowest.imag])
        last = i == len(mpo) - 1
        bond = 1 if last else max(2, factors.GROWN_BLOCK // mirror[i + 1].shape[2])
        columns = leading_columns(lowest, bond, factors.SCOUTING_CUTOFF)
        state.append(columns.reshape(len(block), W.shape[2], -1))
        block = extended(block, W, state[-1])
    return mirrored_state(state)
