"""`Cumulant` and `C3`."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.algebra.operators import Operator, as_operator
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.readout import separate
from nuhops_tn.observables import moments
from nuhops_tn.observables.base import Describer, DriveValues, Needs, Observable
from nuhops_tn.observables.moments import Word, subsequences
from nuhops_tn.observables.quantity import FunctionOfMeans, Quantity
from nuhops_tn.observables.running import RunningMean

C3_PARTS = ((0, 0, 0), (1, 0, 0))  # the labels of <aaa>_c and <a†aa>_c
_HIGHEST_ORDER = 10


class Cumulant(Observable):
    """The joint cumulant of operators, formed from the ensemble's moments.

    Cumulant(A, B) = <AB> − <A><B>, and Cumulant(A, B, C) = <ABC> − <AB><C> − <AC><B> − <BC><A>
    + 2<A><B><C>. In general it is the sum over set partitions into n blocks, weighted by
    (−1)ⁿ⁻¹ (n − 1)!, with the operators of a block multiplied in the order given.
    """

    def __init__(self, *operators: Operator) -> None:
        if not operators:
            raise ValueError("Cumulant needs at least one operator, as in Cumulant(a, a)")
        self.operators = tuple(as_operator(A, "each argument of Cumulant") for A in operators)

    def __repr__(self) -> str:
        return f"Cumulant({', '.join(map(repr, self.operators))})"

    def prepare(self) -> None:
        if len(self.operators) > _HIGHEST_ORDER:
            raise ValueError(f"{self.label} may have at most {_HIGHEST_ORDER} operators")
        terms = [operator.terms for operator in self.operators]
        firsts = sorted({terms.index(x) for x in terms})
        self.observed = [self.operators[k] for k in firsts]
        self.labels = tuple(firsts.index(terms.index(x)) for x in terms)
        self.shape = (_row_count([self.labels]),)
        self.needs = Needs(fluctuations=True, highest_cumulant=len(self.labels))

    def rows(self, equation: Equation) -> list[Operator]:
        return _moment_rows(super().rows(equation), [self.labels])

    def quantity(self, drive_values: DriveValues) -> Quantity:
        real = self._is_real(drive_values)
        return CumulantValues(self.name, ("time",), self.times.shape, real, labels=self.labels)

    def describe(self, describer: Describer) -> list[Any]:
        return ["cumulant", self.labels, [*map(describer.operator, self.observed)]]

    def _is_real(self, drive_values: DriveValues) -> bool:
        """Whether conjugation only reverses the order, or maps the cumulant to itself."""
        A = self.observed
        if all(operator.is_hermitian(drive_values) for operator in A):
            sites = [site for operator in A for site in operator.sites]
            if len(set(sites)) == len(sites):
                return True
        pairs = zip(self.labels, self.labels[::-1], strict=True)
        return all(not any((A[i].dag() - A[k]).terms.values()) for i, k in pairs)


class C3(Observable):
    """The paper's measure of non-Gaussian light, |<aaa>_c| + |<a†aa>_c|, for a cavity or its a.

    Each term is a `Cumulant`. Sampling noise makes a modulus too large by about its error bar.
    """

    needs = Needs(fluctuations=True, highest_cumulant=3)

    def __init__(self, A: Operator | Cavity) -> None:
        self.A = A.a if isinstance(A, Cavity) else as_operator(A, "A")

    def __repr__(self) -> str:
        return f"C3({self.A!r})"

    def prepare(self) -> None:
        self.observed, self.shape = [self.A, self.A.dag()], (_row_count(C3_PARTS),)

    def rows(self, equation: Equation) -> list[Operator]:
        return _moment_rows(super().rows(equation), C3_PARTS)

    def quantity(self, drive_values: DriveValues) -> Quantity:
        return C3Values(self.name, ("time",), self.times.shape, True)

    def describe(self, describer: Describer) -> list[Any]:
        return ["c3", (), [*map(describer.operator, self.observed)]]


def _moment_rows(operators: list[Operator], words: Sequence[Word]) -> list[Operator]:
    """The rows of a sample of `CumulantValues`, for each of `words`."""
    # Powers of the classical parts would drown the fluctuations in rounding errors.
    offsets, rests = zip(*map(separate, operators), strict=True)
    return [
        row
        for labels in words
        for row in (
            *offsets[: max(labels) + 1],
            *(reduce(mul, (rests[k] for k in part)) for part in subsequences(labels)),
        )
    ]


def _row_count(words: Sequence[Word]) -> int:
    return sum(max(labels) + 1 + len(moments.words(labels)) for labels in words)


class _Part(NamedTuple):
    """One cumulant of a quantity, and its rows among the origins and among the moments."""

    labels: Word
    operators: slice
    moments: slice

    def split(self, sample: np.ndarray) -> list[np.ndarray]:
        """Its offsets, and its moments about them."""
        _, operators, rows = self
        own = sample[operators.start + rows.start : operators.stop + rows.stop]
        return np.split(own, [operators.stop - operators.start])

    def value(self, block: RunningMean) -> tuple[np.ndarray, np.ndarray]:
        """The cumulant, and its derivative by each real component of the mean."""
        means = _as_complex(block.mean)
        slope = np.zeros_like(means)
        value, slope[self.moments] = moments.cumulant(
            self.labels, block.origin[self.operators], means[self.moments]
        )
        return value, np.concatenate([slope, 1j * slope])


class CumulantValues(FunctionOfMeans):
    """The cumulant of the operators A[labels[0]], A[labels[1]], ...

    A sample has complex rows. First comes an offset c[k] for each distinct operator, which varies
    between trajectories. Then, for each s of `subsequences(labels)`, comes the moment
    <(A[s[0]] − c[s[0]]) (A[s[1]] − c[s[1]]) ...>. These are averaged about one common origin.
    """

    kind = "cumulant"

    @property
    def words(self) -> Sequence[Word]:
        return [self.labels]

    @cached_property
    def parts(self) -> list[_Part]:
        parts, operator, moment = [], 0, 0
        for word in self.words:
            operators = slice(operator, operator := operator + max(word) + 1)
            rows = slice(moment, moment := moment + len(moments.words(word)))
            parts.append(_Part(word, operators, rows))
        return parts

    def sample_form(self) -> tuple[tuple[int, ...], type]:
        return (_row_count(self.words), self.entries), complex

    def empty(self) -> RunningMean:
        last = self.parts[-1]
        return RunningMean.empty(2 * last.moments.stop, self.entries, last.operators.stop)

    def components(self, origin: np.ndarray, sample: np.ndarray) -> np.ndarray:
        centred = []
        for part in self.parts:
            offsets, own = part.split(sample)
            centred.append(moments.shifted(part.labels, own, offsets - origin[part.operators]))
        return _as_real(np.concatenate(centred))

    def add(self, block: RunningMean, count: int, sample: np.ndarray) -> RunningMean:
        if not count:  # the first trajectory's means become the origin
            pairs = (part.split(sample) for part in self.parts)
            means = [offsets + own[: len(offsets)] for offsets, own in pairs]
            block = block._replace(origin=np.concatenate(means))
        return super().add(block, count, sample)

    def moved(
        self, block: RunningMean, origin: np.ndarray, of_differences: bool = False
    ) -> RunningMean:
        """The map between origins is affine. Its constant drops out of differences."""
        constant = np.zeros_like(_as_complex(block.mean))
        matrix = np.zeros((len(constant), *constant.shape), complex)
        for labels, operators, rows in self.parts:
            shift = (block.origin - origin)[operators]
            matrix[rows, rows], constant[rows] = moments.shift_map(labels, shift)
        real_map = np.concatenate([_as_real(matrix), _as_real(1j * matrix)], axis=1)
        mean = np.einsum("abt,bt->at", real_map, block.mean)
        if not of_differences:
            mean += _as_real(constant)
        half, third = np.einsum("abt,bct->act", real_map, block.scatter), block.third
        if third is not None:
            for _ in range(3):  # each maps the first axis, and moves it last
                third = np.einsum("dat,abct->bcdt", real_map, third)
        return RunningMean(mean, np.einsum("act,dct->adt", half, real_map), origin, third)

    def linearised(self, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
        value, gradient = self.parts[0].value(block)
        if self.real:
            return value.real.copy(), [gradient.real]
        return value, [gradient.real, gradient.imag]


class C3Values(CumulantValues):
    """The sum of the moduli of the cumulants `C3_PARTS`, whose rows follow one another."""

    kind = "c3"
    words = C3_PARTS

    def linearised(self, block: RunningMean) -> tuple[np.ndarray, list[np.ndarray]]:
        found = [part.value(block) for part in self.parts]
        slopes = [(gradient * np.exp(-1j * np.angle(value))).real for value, gradient in found]
        return np.sum([np.abs(value) for value, _ in found], axis=0), [np.sum(slopes, axis=0)]

    def estimate(self, block: RunningMean, pairs: float) -> tuple[np.ndarray, np.ndarray]:
        """Noise of variance v lifts a modulus by about v / |value|, or by √v where that vanishes.

        No linearisation sees this, so it is added to the error bar.
        """
        total, variance = super().estimate(block, pairs)
        lift, tiny = 0.0, np.finfo(float).tiny
        for value, gradient in (part.value(block) for part in self.parts):
            v = (block.squares_along(gradient.real) + block.squares_along(gradient.imag)) / pairs
            lift += v / np.maximum(np.hypot(np.sqrt(v), np.abs(value)), tiny)
        return total, variance + lift**2


def _as_real(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag])


def _as_complex(values: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(values, 2)
    return real + 1j * imaginary
