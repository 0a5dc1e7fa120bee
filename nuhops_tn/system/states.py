"""Initial states: what the user gave, checked and written as a mixture of pure states."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nuhops_tn.algebra.asymmetry import asymmetric_entry
from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.sites import Space, factor_dims, lossy
from nuhops_tn.support.inputs import complex_array, is_qobj, qobj_dims
from nuhops_tn.system.purification import ThermalState

_EQUAL_WEIGHTS, _EIGENVALUE_ROUNDING, _NEVER_DRAWN = 1e-9, 1e-13, 1e-10


@dataclass
class MatrixProduct:
    """A pure state as a matrix product: tensors[i][left, place in levels[i], right]."""

    levels: list[np.ndarray]
    tensors: list[np.ndarray]

    def populations(self) -> list[np.ndarray]:
        """The probability of each site's levels, in an initial state.

        Its tensors are isometries to the left. `Dense` asks too, so this does without quimb.
        """
        if all(len(tensor) == 1 for tensor in self.tensors):
            weights = [abs(tensor.ravel()) ** 2 for tensor in self.tensors]
        else:
            weights, beyond = [], np.ones((1, 1))
            for tensor in self.tensors[::-1]:
                weighted = tensor @ beyond
                weights.insert(0, abs((weighted * tensor.conj()).sum(axis=(0, 2))))
                beyond = np.tensordot(weighted, tensor.conj(), ((1, 2), (1, 2)))
        return [weight / weight.sum() for weight in weights]


@dataclass
class StateVector:
    """A pure state in full: amplitudes[place in levels[0], place in levels[1], ...]."""

    levels: list[np.ndarray]
    amplitudes: np.ndarray


@dataclass
class Mixture:
    """Pure states of some neighbouring sites, and their probabilities."""

    probabilities: np.ndarray
    members: list[Any]  # each a Ket for one site, or a MatrixProduct for several
    from_mps: bool = False  # then it may come from a search, and be known only roughly
    format_1: Mixture | None = None  # the members that release 0.1.0 took, if they are others
    thermal: ThermalState | None = None  # then kets come from it, and `members` only shows one

    @property
    def events(self) -> np.ndarray:
        """The probabilities of all draws but the likeliest."""
        if not self.thermal:
            return np.sort(self.probabilities)[:-1]
        events = np.hstack([np.sort(x.diagonal().real)[:-1] for x in self.thermal.site_states()])
        return events[events > _NEVER_DRAWN]

    def pick(self, uniform: float) -> int:
        """The number of the member that a uniform number from [0, 1) draws."""
        bounds = np.cumsum(self.probabilities)
        return int(np.searchsorted(bounds / bounds[-1], uniform, "right"))


def initial_state(state: Any, sites: Sequence[Space]) -> list[Mixture]:
    """The state as independent mixtures: one per site, or one for the whole system."""
    if isinstance(state, list) and state and isinstance(state[0], Mixture):
        return state
    if isinstance(state, Mapping):
        for key in state:
            if key not in sites:
                raise ValueError(
                    f"state has the key {key!r}, which is not a site of the model; keys are the "
                    "site objects themselves, and idle sites must be listed in Model(order=...)"
                )
        if missing := [site.name for site in sites if site not in state]:
            raise ValueError(f"state gives no state for the sites {missing}; add one for each")
        return [_mixture(state[site], [site], f"state of site {site.name!r}") for site in sites]
    if hasattr(state, "tensors") and hasattr(state, "site_ind"):
        return [Mixture(np.ones(1), [_from_quimb(state, sites)], from_mps=True)]
    if isinstance(state, list | tuple) and any(isinstance(x, Ket) for x in state):
        raise TypeError("state is a list of kets; say whose each is, as in {site: ket, ...}")
    return [_mixture(state, sites, "state")]


def with_site_in_first_level(mixtures: list[Mixture], site: Space) -> list[Mixture]:
    """The state of the same sites and one more."""
    first = mixtures[0]
    if not isinstance(first.members[0], MatrixProduct):
        return [*mixtures, Mixture(np.ones(1), [Ket.basis(site.dim, 0)])]
    level, tensor = np.zeros(1, int), np.ones((1, 1, 1), complex)
    if thermal := first.thermal:
        sites, tensors = [*thermal.sites, site], [*thermal.tensors, tensor[None]]
        return [_thermal_mixture(replace(thermal, sites=sites, tensors=tensors))]
    longer = [
        MatrixProduct([*chain.levels, level], [*chain.tensors, tensor]) for chain in first.members
    ]
    format_1 = first.format_1 and with_site_in_first_level([first.format_1], site)[0]
    return [Mixture(first.probabilities, longer, format_1=format_1)]


def thermal_ket(thermal: ThermalState, uniforms: Any) -> MatrixProduct:
    """The ket that one number from [0, 1) for each site draws."""
    tensors = thermal.ket(uniforms)
    return MatrixProduct([np.arange(tensor.shape[1]) for tensor in tensors], tensors)


def _thermal_mixture(thermal: ThermalState) -> Mixture:
    return Mixture(np.ones(1), [thermal_ket(thermal, [0.5] * len(thermal.sites))], thermal=thermal)


def _mixture(value: Any, sites: Sequence[Space], name: str) -> Mixture:
    if isinstance(value, ThermalState):
        value.require_sites(sites, name)
        if len(sites) > 1:
            return _thermal_mixture(value)
        (value,) = value.site_states()
    if isinstance(value, Ket) and len(sites) == 1 and value.dim == sites[0].dim:
        if value.has_lower_j and not lossy(sites):
            raise ValueError(f"{name} has j below N/2, which needs Emitters with a non-zero rate")
        return Mixture(np.ones(1), [value])
    if isinstance(value, Ket) and value.has_lower_j:
        raise ValueError(f"{name} is a Dicke state of another clump; use each clump's own .dicke")
    if is_qobj(value) and value.isbra and value.shape != (1, 1):
        raise ValueError(f"{name} is a bra; give the ket, its .dag()")
    array = complex_array(value, name)
    if not array.ndim:
        raise TypeError(
            f"{name} is a single number; give a ket such as spin.level(m), boson.fock(n) or "
            "boson.coherent(alpha), or a list of amplitudes"
        )
    if not array.any():
        raise ValueError(f"{name} is zero; give a state with a non-zero norm")
    if sum(length > 1 for length in array.shape) <= 1:
        array /= abs(array).max()
        probabilities, vectors = np.ones(1), array.reshape(1, -1) / np.linalg.norm(array)
    else:
        probabilities, vectors = _diagonalise(array, name)
    stated = qobj_dims(value, name)
    dims = factor_dims(sites, vectors.shape[1], stated, name)
    mixture = Mixture(probabilities, [_pure(vector, sites, dims) for vector in vectors])
    standard = _standard_eigenvectors(probabilities, vectors)
    if np.array_equal(standard, vectors):
        return mixture
    members = [
        member if np.array_equal(new, old) else _pure(new, sites, dims)
        for member, old, new in zip(mixture.members, vectors, standard, strict=True)
    ]
    return Mixture(probabilities, members, format_1=mixture)


def _diagonalise(rho: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    rounding = 1e-6  # admits single precision
    if rho.ndim != 2 or rho.shape[0] != rho.shape[1]:
        raise ValueError(f"{name} must be a vector or a square matrix, got shape {rho.shape}")
    if abs(rho - rho.conj().T).max() > rounding * abs(rho).max():
        raise ValueError(
            f"{name} is a matrix but not Hermitian: {asymmetric_entry(rho)}; "
            "give a density matrix or a ket"
        )
    weights, vectors = np.linalg.eigh(rho / abs(rho).max())
    if weights[0] < -rounding * abs(weights).sum():
        raise ValueError(f"{name} has a negative eigenvalue; give a positive density matrix")
    kept = weights > 1e-14 * weights[-1]
    return weights[kept] / weights[kept].sum(), vectors.T[kept]


def _standard_eigenvectors(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Where weights are equal, rounding picks the eigenvectors, and so the state that a seed draws.

    Take those that diagonalise an irregular, rising function of the level's number: they are
    unique, and are single levels where that is possible.
    """
    vectors, ruler = vectors.copy(), np.sqrt(np.arange(vectors.shape[1]) + np.e)
    gaps = np.diff(weights) > _EQUAL_WEIGHTS * weights[1:] + _EIGENVALUE_ROUNDING * weights[-1]
    for group in np.split(np.arange(len(weights)), 1 + np.flatnonzero(gaps)):
        if len(group) > 1 and weights[group[-1]] > _NEVER_DRAWN:
            space = vectors[group]
            vectors[group] = np.linalg.eigh((space.conj() * ruler) @ space.T)[1].T @ space
    return vectors


def _pure(vector: np.ndarray, sites: Sequence[Space], dims: list[int]) -> Ket | MatrixProduct:
    if len(sites) == 1:
        levels = np.flatnonzero(vector)
        return Ket(sites[0].dim, levels, vector[levels])
    return matrix_product_of(vector, [np.arange(dim) for dim in dims])


def matrix_product_of(vector: np.ndarray, levels: list[np.ndarray]) -> MatrixProduct:
    """The exact matrix product of a vector over the product of `levels`."""
    tensors, rest = [], vector.reshape(1, -1)
    for dim in map(len, levels[:-1]):
        left, values, right = np.linalg.svd(rest.reshape(len(rest) * dim, -1), full_matrices=False)
        rank = np.count_nonzero(values > 1e-14 * values[0])
        tensors.append(left[:, :rank].reshape(-1, dim, rank))
        rest = values[:rank, None] * right[:rank]
    return MatrixProduct(levels, [*tensors, rest.reshape(len(rest), -1, 1)])


def site_tag(site: Space) -> str:
    """The quimb tag by which an MPS from this package remembers the site of each tensor."""
    return f"site:{site.name}"


def stage_tag(stage: int) -> str:
    """The quimb tag by which a final state remembers how many runs have led to it."""
    return f"stage:{stage}"


def stage_of(state: Any) -> int:
    tags = map(str, getattr(state, "tags", ()))
    return max((int(tag[6:]) for tag in tags if re.fullmatch(r"stage:\d+", tag)), default=0)


def disorder_tags(streams: Mapping[str, int]) -> list[str]:
    """The quimb tags by which a final state remembers the random stream of each `Disorder`."""
    return [f"disorder:{identity}:{stream}" for identity, stream in streams.items()]


def disorder_streams_of(state: Any) -> dict[str, int]:
    found = (re.fullmatch(r"disorder:(\w+):(\d+)", str(tag)) for tag in getattr(state, "tags", ()))
    return {match[1]: int(match[2]) for match in found if match}


def names_its_sites(state: Any, sites: Sequence[Space]) -> bool:
    tags = getattr(state, "tags", ())
    return isinstance(state, Mapping | ThermalState) or site_tag(sites[0]) in tags


def _require_same_order(mps: Any, sites: Sequence[Space]) -> None:
    """Two models of the same sites may order them differently, which would permute the state."""
    names = {site_tag(site): site.name for site in sites}
    for i, site in enumerate(sites):
        tagged = [names[tag] for tag in mps[i].tags if tag in names]
        if tagged and site.name not in tagged:
            raise ValueError(
                f"state has the site {tagged[0]!r} at place {i}, where model.sites has "
                f"{site.name!r}; use ground_state(H, order=model.sites), or give the Model the "
                "state's order, as in order=earlier_model.sites"
            )


def _from_quimb(mps: Any, sites: Sequence[Space]) -> Ket | MatrixProduct:
    if mps.num_tensors != len(sites) or getattr(mps, "cyclic", False):
        raise ValueError(
            f"state must be an open MPS with one tensor for each of the {len(sites)} model.sites"
        )
    _require_same_order(mps, sites)
    tensors = []
    for i, site in enumerate(sites):
        left, right = (
            sorted(set(mps[i].inds) & set(mps[k].inds)) if 0 <= k < len(sites) else []
            for k in (i - 1, i + 1)
        )
        data = complex_array(mps[i].transpose(*left, mps.site_ind(i), *right).data, "state")
        dim = data.shape[len(left)]
        factor_dims([site], dim, [], f"site {i} of state")
        tensors.append(data.reshape(math.prod(data.shape[: len(left)]), dim, -1))
    # Files of release 0.1.0 hold a digest of just these factors, so quimb's gauge would not do.
    carried = np.ones((1, 1))
    for i, tensor in enumerate(tensors):
        tensor = np.tensordot(carried, tensor, 1)
        isometry, carried = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
        if not carried.any():
            raise ValueError("state is zero; give a state with a non-zero norm")
        carried /= np.linalg.norm(carried)
        tensors[i] = isometry.reshape(*tensor.shape[:2], -1)
    tensors[-1] = tensors[-1] * carried[0, 0]
    if len(sites) == 1:
        return _pure(tensors[0].ravel(), sites, [])
    return MatrixProduct([np.arange(tensor.shape[1]) for tensor in tensors], tensors)
