"""What the user asked for, in the words of docs/file-format.md.

Saved files hold sketches of these descriptions, so those of existing requests must not change. A
new option adds to a description only where it is used.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Drive, Matrix, Operator
from nuhops_tn.algebra.sites import Space
from nuhops_tn.baths.baths import Bath, Cavity, as_given
from nuhops_tn.baths.correlated.bath import CorrelatedBath
from nuhops_tn.observables.base import Observable
from nuhops_tn.propagators.chain.network import right_canonical
from nuhops_tn.propagators.methods import Method
from nuhops_tn.signals.drives import sample
from nuhops_tn.signals.sources import Sources
from nuhops_tn.support.sketching import (
    PROBES,
    ROUNDING,
    SEARCHED,
    absolute,
    probes,
    relative,
    sketch,
    weights,
)
from nuhops_tn.system.model import Model
from nuhops_tn.system.purification import ThermalState
from nuhops_tn.system.states import MatrixProduct, Mixture

# Tolerances, each well above the error with which such a number is known.
_STATE = 1e-8
_DRIVE = 1e-7  # tabulated to 1e-9
_INTEGRAL = 1e-5  # of J, by adaptive quadrature

_DRIVE_SAMPLES = 8192
_TURNS = np.array([[1.0], [2.3], [5.9]])  # the frequencies of smooth weights, one for each probe
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(24)


class Describer:
    """Describes a model, and the observables that refer to its baths and functions of time."""

    def __init__(self, model: Model, sources: Sources) -> None:
        self._model = model
        self._drives = dict(zip(map(id, sources.functions), _drive_probes(sources), strict=True))
        for number, distribution in enumerate(sources.disorder):
            both = np.stack([distribution.trials, distribution.trials.conj()])
            self._drives[id(distribution)] = both @ weights(number, np.arange(both.shape[1])).T
        self._matrices: dict[tuple[Matrix, int], np.ndarray] = {}
        described = {x: self._bath(x) for x in as_given(model.baths)}
        self._baths = dict(sorted(described.items(), key=lambda item: sketch(item[1])))
        self._bath_numbers = {bath: number for number, bath in enumerate(self._baths)}

    def model(self) -> list[Any]:
        return [
            [_site(site) for site in self._model.sites],
            self.operator(self._model.H),
            list(self._baths.values()),
            sorted(map(self.operator, self._model.c_ops), key=sketch),
        ]

    def e_ops(self, entries: Sequence[Observable]) -> list[Any]:
        return [[entry.name, *entry.describe(self)] for entry in entries]

    def bath_number(self, bath: Bath) -> int:
        return self._bath_numbers[bath]

    def operator(self, operator: Operator) -> list[Any]:
        """Terms that read alike are summed, so it is no matter how a matrix was factorised."""
        sums: dict[tuple[Any, ...], Any] = {}
        for (drives, factors), coefficient in operator.terms.items():
            value, words = np.full(PROBES, coefficient, complex), list[tuple[str, str]]()
            for drive in drives:
                value *= self._drive(drive)
            for site, word in sorted(factors, key=lambda factor: self._name(factor[0])):
                for letter in word:
                    if isinstance(letter, Matrix):
                        value *= self._matrix(letter, len(words))
                        letter = "matrix"
                    words.append((self._name(site), site.letter_names.get(letter, letter)))
            key = len(drives), tuple(words)
            sums[key] = sums.get(key, 0) + value
        return [
            [*key, relative(sums[key], _DRIVE if key[0] else ROUNDING)]
            for key in sorted(sums)
            if sums[key].any()
        ]

    def _name(self, site: Space) -> str:
        if site.field_of:
            return f"bath {self.bath_number(site.field_of)}"
        return f"site {site.name}"

    def _drive(self, drive: Drive) -> np.ndarray:
        return self._drives[id(drive.function)][int(drive.conjugated)]

    def _matrix(self, matrix: Matrix, place: int) -> np.ndarray:
        if (matrix, place) not in self._matrices:
            rows, columns, values = matrix.entries
            self._matrices[matrix, place] = weights(1 + place, rows * 2**32 + columns) @ values
        return self._matrices[matrix, place]

    def _bath(self, bath: Bath) -> list[Any]:
        if isinstance(bath, CorrelatedBath):  # as it was given, since its parts depend on a fit
            L = ["correlated", *map(self.operator, bath.L)]
        else:
            L = self.operator(bath.L)
        if isinstance(bath, Cavity):
            own = bath.g, bath.omega, bath.kappa, bath.initial, bath.n_thermal, bath.initial_thermal
            return ["cavity", L, *map(relative, own)]
        if (asked := bath._asked) is None:
            return ["exponentials", L, *map(relative, [*bath.G.ravel(), *bath.W])]
        if asked.table is not None:
            J = ["table", *(relative(probes(column)) for column in asked.table)]
        else:
            J = ["function", relative(probes(asked.samples)), relative(asked.integrals, _INTEGRAL)]
        options = asked.temperature, asked.t_max, asked.tol, asked.omega_max or 0.0
        return ["spectral density", L, J, *map(relative, options)]


def accuracy(tol: float, shift: str, method: Method | None) -> list[Any]:
    """`method` is the user's own, not the one chosen."""
    overrides: Mapping[str, Any] = method.overrides if method else {}
    given = [[k, relative(v) if isinstance(v, float) else v] for k, v in sorted(overrides.items())]
    return [relative(tol), shift, type(method).__name__ if method else None, given]


def state(mixtures: Sequence[Mixture], describer: Describer) -> list[Any]:
    """Expectation values only: phases, gauges and the choice of eigenvectors drop out."""
    return [_thermal(x.thermal, describer) if x.thermal else _mixture(x) for x in mixtures]


def _thermal(state: ThermalState, describer: Describer) -> list[Any]:
    return ["thermal", describer.operator(state.H), *map(relative, (state.temperature, state.tol))]


def populations(mixtures: Sequence[Mixture]) -> list[Any]:
    """Σ ρ_nn w_n. The w are phases, so the ⟨w|ρ|w⟩ of `state` see nothing of ρ's diagonal.

    A coherent state, an MPS and a thermal state are left out, since `state` tells more of them.
    """
    return [
        absolute(x.probabilities @ [_weighted_populations(member) for member in x.members], _STATE)
        for x in mixtures
        if not (x.from_mps or x.thermal or getattr(x.members[0], "direction", None))
    ]


def _weighted_populations(member: Ket | MatrixProduct) -> np.ndarray:
    if isinstance(member, Ket):
        return weights(0, member.levels) @ abs(member.amplitudes) ** 2
    lefts = [np.ones((1, 1))] * PROBES
    for i, (levels, ket) in enumerate(zip(member.levels, member.tensors, strict=True)):
        pairs = zip(lefts, weights(i, levels), strict=True)
        lefts = [_carried(left, ket, w[:, None] * ket) for left, w in pairs]
    return np.ravel(lefts)


def _mixture(mixture: Mixture) -> list[Any]:
    first = mixture.members[0]
    if isinstance(first, Ket) and first.direction:
        theta, phi = first.direction
        return ["coherent", absolute([np.cos(theta), np.sin(theta) * np.exp(1j * phi)], ROUNDING)]
    overlaps = mixture.probabilities @ [abs(_overlaps(member)) ** 2 for member in mixture.members]
    if not mixture.from_mps:
        return ["state", absolute(overlaps, _STATE)]
    # On a long chain every overlap is tiny, and correlations tell more.
    correlations = _correlations(first) if isinstance(first, MatrixProduct) else np.zeros(0)
    return ["mps", absolute(overlaps, 10 * SEARCHED), absolute(correlations, SEARCHED)]


def _overlaps(member: Ket | MatrixProduct) -> np.ndarray:
    """With the product states whose amplitudes are the weights."""
    if isinstance(member, Ket):
        return weights(0, member.levels) @ member.amplitudes
    left = np.ones((PROBES, 1))
    for i, (levels, tensor) in enumerate(zip(member.levels, member.tensors, strict=True)):
        left = np.einsum("ks,ksb->kb", weights(i, levels), np.tensordot(left, tensor, 1))
    return left[:, 0]


def _correlations(chain: MatrixProduct) -> np.ndarray:
    """For each site j: <A_j>, <A_{j−1} A_j> and Σ_{i<j} <A_i A_j> / √(j + 1), with irregular A."""
    found = []
    # The environments [bra, ket] with no A, with A on the last site, and with A on any one.
    plain, last, anywhere = np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))
    for j, (levels, ket) in enumerate(
        zip(chain.levels, right_canonical(chain.tensors), strict=True)
    ):
        u, v, w = weights(j, levels)
        acted = (u[:, None] * ket + v[:, None] * np.tensordot(w, ket, (0, 1))[:, None]) / 2
        environments = plain, last, anywhere / np.sqrt(j + 1)
        found += [np.vdot(ket, np.tensordot(left, acted, 1)) for left in environments]
        last = _carried(plain, ket, acted)
        plain, anywhere = _carried(plain, ket, ket), _carried(anywhere, ket, ket) + last
    return np.array(found)


def _carried(left: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
    return np.tensordot(bra.conj(), np.tensordot(left, ket, 1), ((0, 1), (0, 1)))


def _site(site: Space) -> list[Any]:
    return [relative(x) if isinstance(x, float) else x for x in site.saved_as()]


@cache
def _drive_grid() -> tuple[np.ndarray, np.ndarray]:
    """Fractions of the run that avoid round times, where pulses jump, and their weights."""
    phases = weights(0, np.arange(_DRIVE_SAMPLES))
    offsets = 0.5 + np.angle(phases[0]) / (2 * np.pi)
    return (np.arange(_DRIVE_SAMPLES) + offsets) / _DRIVE_SAMPLES, phases / np.sqrt(_DRIVE_SAMPLES)


def _drive_probes(sources: Sources) -> list[np.ndarray]:
    """For each function, [itself or its conjugate, probe].

    Samples see fast oscillations, and integrals see narrow pulses. Neither depends on the panels.
    """
    if not sources.functions:
        return []
    table, (fractions, phases) = sources.untamed, _drive_grid()
    start, span = table.edges[0], np.ptp(table.edges)
    edges = (table.edges - start) / (span or 1)
    halves = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
    dx = (halves * _NODE_WEIGHTS).ravel()
    smooth = np.exp(2j * _TURNS * x) * dx
    found = []
    for values in sample(table, start + span * np.append(fractions, x))[: len(sources.functions)]:
        power = abs(values[_DRIVE_SAMPLES:]) ** 2
        envelope = smooth.conj() @ power / (np.sqrt(dx @ power) or 1)
        both = np.stack([values, values.conj()])
        found.append(
            both[:, :_DRIVE_SAMPLES] @ phases.T + both[:, _DRIVE_SAMPLES:] @ smooth.T + envelope
        )
    return found
