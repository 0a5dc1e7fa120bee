"""The on-site step of a dressed site, which `layout.py` introduces.

With the centre on the site, its tensor is written out over all joint Fock states, advanced, and cut
again. The cut gives the basis that keeps the most weight:

    ─ C ─          ─ C ─           ─ C' ─
     │ │            │ │             │ │
     │ basis   →    │ basis    →    │ basis'
     │ │           exp(τK)          │ │
                    │ │
"""

import autoray
import numpy as np
import scipy.linalg

from nuhops_tn.propagators.chain.in_quimb.arrays import Library, zeros
from nuhops_tn.propagators.chain.layout import OnSite
from nuhops_tn.propagators.chain.network import Tensor, cut, ket, normalised


def dress(
    library: Library,
    centre: Tensor,
    i: int,
    basis: np.ndarray,
    generator: OnSite,
    coefficients: np.ndarray,
    time: float,
    threshold: float,
) -> tuple[Tensor, np.ndarray, np.ndarray, float]:
    """The new centre and basis, the populations [joint Fock state, level], and the norm lost."""
    (states, width), K = basis.shape, _full(generator, coefficients)
    dim = len(K) // states
    if not np.isfinite(K).all():
        raise FloatingPointError("the on-site generator is not finite")
    gate = scipy.linalg.expm(time * (K - K.diagonal().real.max() * np.eye(len(K))))

    centre = centre.unfuse({ket(i): ["level", "k"]}, {ket(i): [dim, width]})
    gate = library.tensor(gate.reshape(states, dim, states, dim), ["f'", "level'", "f", "level"])
    whole = normalised(gate @ library.tensor(basis, ["f", "k"]) @ centre)
    weights = abs(autoray.to_numpy(whole.data)) ** 2

    others = [name for name in whole.inds if name != "f'"]
    new_basis, rest, lost = cut(whole, others, "k", threshold, states)
    rest = normalised(rest).fuse({ket(i): ["level'", "k"]})
    populations = weights.reshape(states, dim, -1).sum(axis=2)
    return rest, np.ascontiguousarray(autoray.to_numpy(new_basis.data)), populations, lost


def _full(generator: OnSite, coefficients: np.ndarray) -> np.ndarray:
    starts, columns, targets, owners, elements = generator
    diagonal = np.arange(len(starts) - 1)
    rows, columns = (
        np.append(diagonal, diagonal.repeat(np.diff(starts))),
        np.append(diagonal, columns),
    )
    K = zeros((len(diagonal), len(diagonal)))
    np.add.at(K, (rows[targets], columns[targets]), elements * coefficients[owners])
    return K
