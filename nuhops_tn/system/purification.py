"""A thermal state as a purification, from which kets are drawn and ρ is traced.

Each site has a partner with as many levels, and ρ is what is left when the partners are traced
out (Verstraete, García-Ripoll and Cirac, Phys. Rev. Lett. 93, 207204 (2004)).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from nuhops_tn.accuracy import thermal as tuned
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.support.memory import require_memory

_COPIES = 8  # of a matrix, while it is decomposed
_RESOLVED_BY_SQUARES = 5e-7  # M M† is much faster than an SVD, but rounds smaller singular values


@dataclass(frozen=True, eq=False, repr=False)
class ThermalState:
    """What `thermal_state` returns: exp(−H/2T), normalised, as a matrix product.

    Its tensors[i][left, level, partner's level, right] are isometries to the right.
    """

    H: Operator
    temperature: float
    tol: float
    sites: Sequence[Space]
    tensors: list[np.ndarray]

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(map(len, self.tensors))

    def __repr__(self) -> str:
        sizes = f"{len(self.sites)} sites, bond {self.bond}"
        return f"ThermalState(temperature={self.temperature:g}, {sizes})"

    def require_sites(self, sites: Sequence[Space], name: str) -> None:
        if [site.saved_as() for site in sites] != [site.saved_as() for site in self.sites]:
            raise ValueError(
                f"{name} is a thermal state of the sites {[site.name for site in self.sites]}, "
                f"where {[site.name for site in sites]} are needed, in that order; "
                "use thermal_state(H, temperature, order=model.sites)"
            )

    def ket(self, uniforms: Sequence[float]) -> list[np.ndarray]:
        """What is left when each partner is measured, by one number from [0, 1).

        The mean of these kets' projectors is ρ. Their tensors are isometries to the left.
        """
        done, rest = [], np.ones((1, 1), complex)
        for tensor, uniform in zip(self.tensors, uniforms, strict=True):
            centre = np.tensordot(rest, tensor, 1)
            bounds = np.cumsum((abs(centre) ** 2).sum(axis=(0, 1, 3)))
            found = centre[:, :, np.searchsorted(bounds / bounds[-1], uniform, "right")]
            isometry, rest = np.linalg.qr(found.reshape(-1, found.shape[2]))
            rest /= np.linalg.norm(rest)
            done.append(isometry.reshape(*found.shape[:2], -1))
        return done

    def site_states(self) -> Iterator[np.ndarray]:
        """Each site's density matrix. Its diagonal also holds the partner's probabilities."""
        rest = np.ones((1, 1), complex)
        for tensor in self.tensors:
            centre = np.tensordot(rest, tensor, 1)
            yield np.tensordot(centre, centre.conj(), ((0, 2, 3), (0, 2, 3)))
            rest = np.asarray(np.linalg.qr(centre.reshape(-1, centre.shape[3]), mode="r"))

    def density(self) -> list[np.ndarray]:
        """ρ up to a factor, as tensors [left, (ket, bra), right] that are isometries to the left.

        A cut that is small in the 2-norm may still change a trace, so each site is checked.
        """
        exact = list(self.site_states())
        for share in tuned.DENSITY_CUTS:
            tensors = self._traced(share * self.tol)
            pairs = zip(_site_states_of(tensors), exact, strict=True)
            if max(abs(a - b.ravel()).max() for a, b in pairs) <= tuned.DENSITY_ERROR * self.tol:
                return tensors
        raise ValueError(
            "nh.HEOM cannot hold this thermal state to its tol; leave method out, so that "
            "trajectories are drawn from it"
        )

    def _traced(self, threshold: float) -> list[np.ndarray]:
        """Each bond is cut as soon as it is formed, so the square of a bond is never stored."""
        done, rest = [], np.ones((1, 1, 1), complex)  # [new bond, ket's bond, bra's bond]
        for tensor in self.tensors:
            _, dim, _, bond = tensor.shape
            require_memory(
                _COPIES * float(len(rest)) * dim**2 * max(bond, len(tensor)) ** 2,
                "nh.HEOM, with the density matrix of this thermal state,",
                "give thermal_state a larger tol, or leave method out",
            )
            both = np.tensordot(np.tensordot(rest, tensor, (1, 0)), tensor.conj(), ((1, 3), (0, 2)))
            matrix = both.transpose(0, 1, 3, 2, 4).reshape(-1, bond**2) / np.linalg.norm(both)
            vectors = _leading_columns(matrix, threshold)
            done.append(vectors.reshape(len(rest), dim**2, -1))
            rest = (vectors.conj().T @ matrix).reshape(-1, bond, bond)
        done[-1] = done[-1] * (rest.item() / abs(rest.item()))
        return done


def _leading_columns(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """An orthonormal basis that misses no more than `threshold` of a matrix of norm one."""
    if threshold >= _RESOLVED_BY_SQUARES and matrix.shape[1] >= len(matrix):
        weights, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
        return vectors[:, np.cumsum(weights) > threshold**2]
    vectors, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return vectors[:, : np.count_nonzero(np.cumsum(values[::-1] ** 2) > threshold**2)]


def _site_states_of(density: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each site's density matrix, flattened."""
    traces = [np.eye(round(tensor.shape[1] ** 0.5)).ravel() for tensor in density]
    ahead = [np.ones(1)]
    for tensor, trace in zip(density[:0:-1], traces[:0:-1], strict=True):
        vector = tensor @ ahead[-1] @ trace
        ahead.append(vector / np.linalg.norm(vector))
    behind = np.ones(1)
    for tensor, trace in zip(density, traces, strict=True):
        centre = np.tensordot(behind, tensor, 1)
        rho = centre @ ahead.pop()
        yield rho / (trace @ rho)
        behind = trace @ centre / np.linalg.norm(trace @ centre)
