"""Operators: sums of products of one-site operators, with time-dependent coefficients."""

from __future__ import annotations

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, cached_property, reduce
from itertools import pairwise
from operator import mul
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from nuhops_tn.support.inputs import complex_number, is_number, is_qobj, whole_number
from nuhops_tn.support.memory import require_memory

if TYPE_CHECKING:
    from nuhops_tn.algebra.sites import Space

_TERMS_SHOWN = 8
_HIGHEST_POWER = 10_000
_NUMBERS_PER_TERM = 30  # a term takes as much memory as so many complex numbers


class Matrix:
    """A one-site operator given by its elements. Equal elements make equal objects."""

    def __init__(self, elements: Any) -> None:
        self.elements = scipy.sparse.csc_array(elements, dtype=complex)
        self.elements.eliminate_zeros()
        self.elements.sum_duplicates()
        pattern = np.concatenate([self.elements.indptr, self.elements.indices]).astype(np.int64)
        values = self.elements.data + 0.0  # turns -0.0 into 0.0
        self.digest = hashlib.sha256(pattern.tobytes() + values.tobytes()).hexdigest()

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values. SciPy's conversions cost more than all else in a projector."""
        matrix = self.elements
        columns = matrix.indptr.searchsorted(np.arange(matrix.nnz), "right") - 1
        return matrix.indices.astype(np.int64), columns, matrix.data

    @cached_property
    def adjoint(self) -> Matrix:
        rows, columns, values = self.entries
        if (rows == columns).all() and not values.imag.any():
            return self
        return Matrix(self.elements.conj().T)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return f"op({self.digest[:4]})"


class Drive:
    """A function of time, or its complex conjugate."""

    def __init__(self, function: Callable[[float], complex], conjugated: bool = False) -> None:
        self.function, self.conjugated = function, conjugated

    def conjugate(self) -> Drive:
        return Drive(self.function, not self.conjugated)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Drive):
            return False
        return self.function is other.function and self.conjugated == other.conjugated

    def __hash__(self) -> int:
        return hash((id(self.function), self.conjugated))

    def __str__(self) -> str:
        name = getattr(self.function, "__name__", "f").replace("<lambda>", "f")
        return f"conj({name}(t))" if self.conjugated else f"{name}(t)"


Letter = str | Matrix
Word = tuple[Letter, ...]  # a product on one site; the last letter acts first
Factors = tuple[tuple["Space", Word], ...]  # sorted by `Space.rank`


class Product(NamedTuple):
    drives: tuple[Drive, ...]
    factors: Factors


class Operator:
    """A sum of products of one-site operators.

    Start from a site's operators, such as `spin.x` or `site.op(matrix)`, and combine them with
    `+ - * @ / **`, `sum()`, numbers and `.dag()`. A number stands for that multiple of the
    identity. `op * f`, with a function `f(t)`, is time dependent.
    """

    __array_ufunc__ = None  # NumPy then leaves `number * operator` to us

    def __init__(
        self, terms: dict[Product, complex] | None = None, summands: tuple[Operator, ...] = ()
    ) -> None:
        # Sums are expanded on first use, which keeps `sum()` of n operators linear in n.
        self._terms, self._summands = terms or {}, summands

    @property
    def terms(self) -> dict[Product, complex]:
        if self._summands:
            pending = list(reversed(self._summands))
            total: dict[Product, complex] = {}
            while pending:
                operator = pending.pop()
                pending.extend(reversed(operator._summands))
                for product, coefficient in operator._terms.items():
                    total[product] = total.get(product, 0) + coefficient
            self._terms, self._summands = total, ()
        return self._terms

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.terms,)

    @property
    def sites(self) -> list[Space]:
        """The sites and cavity modes that the operator mentions."""
        found = {site: None for product in self.terms for site, _ in product.factors}
        return sorted(found, key=lambda site: site.rank)

    def dag(self) -> Operator:
        """The Hermitian conjugate. A function of time is conjugated too."""
        return _collect(
            (_adjoint(product), coefficient.conjugate())
            for product, coefficient in self.terms.items()
        )

    def is_hermitian(self, drive_values: Callable[[Drive], np.ndarray] | None = None) -> bool:
        """Whether the operator equals its conjugate.

        Functions of time count as arbitrary complex ones, unless `drive_values` samples them.
        """
        terms = self.terms
        if all(terms.get(_adjoint(product)) == c.conjugate() for product, c in terms.items()):
            return True
        # An operator is Hermitian if its mean is real in every product state, and a random
        # product state is as good as all of them. This never builds a large matrix.
        generator = np.random.default_rng(0)
        coefficients, roundings = self._sampled(drive_values or _stand_ins(generator))
        means = _random_means(coefficients, generator)
        floor = 1e-14 * max((np.abs(c).max() for f, c in coefficients.items() if f), default=0)
        total: Any = 0.0
        of_all = of_unpaired = 0.0
        for factors, excess in coefficients.items():
            # Pairing terms with their conjugates keeps a huge one from hiding a small fault.
            if (partner := _adjoint(Product((), factors)).factors) in coefficients:
                excess = (excess - np.conj(coefficients[partner])) / 2
            mean = math.prod(means[factor] for factor in factors)
            total = total + np.imag(excess * mean)
            of_all += abs(mean) * roundings[factors]
            of_unpaired += abs(mean) * min(2 * np.abs(excess).max(), roundings[factors] + floor)
        return bool(np.abs(total).max() <= min(of_all, of_unpaired))

    def _sampled(
        self, drive_values: Callable[[Drive], Any]
    ) -> tuple[dict[Factors, Any], dict[Factors, float]]:
        """Each product's coefficient at the sampled times, and how far rounding may move it."""
        coefficients: dict[Factors, Any] = {}
        roundings: dict[Factors, float] = {}
        for (drives, factors), coefficient in self.terms.items():
            values = coefficient * math.prod(map(drive_values, drives))
            coefficients[factors] = coefficients.get(factors, 0) + values
            rounding = np.abs(values).max() * (1e-7 if drives else 1e-12)
            roundings[factors] = roundings.get(factors, 0) + rounding
        return coefficients, roundings

    def __add__(self, other: Any) -> Operator:
        other = _operand(other)
        return other if other is NotImplemented else Operator(summands=(self, other))

    def __radd__(self, other: Any) -> Operator:
        return self if is_number(other) and other == 0 else self + other

    def __sub__(self, other: Any) -> Operator:
        other = _operand(other)
        return other if other is NotImplemented else self + other * -1

    def __rsub__(self, other: Any) -> Operator:
        return (-self).__add__(other)

    def __neg__(self) -> Operator:
        return self * -1

    def __pos__(self) -> Operator:
        return self

    def __mul__(self, other: Any) -> Operator:
        other = _operand(other)
        if other is NotImplemented:
            return other
        require_terms(len(self.terms) * len(other.terms), "a product of operators")
        return _collect(
            (_multiply(left, right), a * b)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
        )

    def __rmul__(self, other: Any) -> Operator:
        return self.__mul__(other)  # numbers and functions commute with everything

    __matmul__ = __mul__

    def __truediv__(self, other: Any) -> Operator:
        if not is_number(other):
            return NotImplemented
        return self * (1 / complex_number(other, "an operator's divisor"))

    def __pow__(self, exponent: int) -> Operator:
        name = "an operator's exponent"
        exponent = whole_number(exponent, name, at_least=0, at_most=_HIGHEST_POWER)
        require_terms(branches(self) ** exponent, f"{name} of {exponent}")
        power = constant(1)
        for _ in range(exponent):
            power = power * self
        return power

    def __repr__(self) -> str:
        shown = [_show(*term) for term in list(self.terms.items())[:_TERMS_SHOWN]]
        if len(self.terms) > _TERMS_SHOWN:
            shown.append(f"... ({len(self.terms)} terms)")
        return " + ".join(shown).replace("+ -", "- ") or "0"


def constant(value: complex) -> Operator:
    return Operator({Product((), ()): complex(value)})


def one_site(site: Space, letter: Letter) -> Operator:
    return Operator({Product((), ((site, (letter,)),)): 1 + 0j})


def require_terms(count: float, what: str) -> None:
    require_memory(_NUMBERS_PER_TERM * count, what, "use fewer factors, or site.op(matrix)")


def branches(operator: Operator) -> int:
    """A number whose nth power is at most that of the terms in the operator's nth power.

    The letters of one site are never reordered, so every sequence of them is a term of its own.
    """
    alone = (factors[0] for _, factors in operator.terms if len(factors) == 1)
    return max(Counter((site, len(word)) for site, word in alone).values(), default=1)


def _fewest_terms(words: Sequence[Word], pieces: Sequence[Operator]) -> int:
    """In the product of the `pieces` that replace these words' letters. Each has a scalar part."""
    # Leaving out letters makes words of every length, and twice as many for two changes of letter.
    shortened = math.prod(
        max(len(word) + 1, 2 ** (sum(a != b for a, b in pairwise(word)) // 2)) for word in words
    )
    return max(shortened, math.prod(map(branches, pieces)))


def substitute(
    operator: Operator, sites: Collection[Any], replacement: Callable[[Any, Letter], Operator]
) -> Operator:
    """`operator` with `replacement(site, letter)` in place of each letter on `sites`."""
    if not sites:
        return operator
    summands = []
    for (drives, factors), coefficient in operator.terms.items():
        kept = tuple(factor for factor in factors if factor[0] not in sites)
        pieces = [replacement(s, letter) for s, word in factors if s in sites for letter in word]
        words = [word for site, word in factors if site in sites]
        require_terms(_fewest_terms(words, pieces), f"a product of {len(pieces)} operators")
        summands.append(reduce(mul, pieces, Operator({Product(drives, kept): coefficient})))
    return Operator(summands=tuple(summands))


def parts_on_each_site(operators: Iterable[Operator]) -> dict[Space, list[Operator]]:
    """For each site, what each operator has in terms that mention it, if anything."""
    parts: dict[Space, list[Operator]] = defaultdict(list)
    for operator in operators:
        terms: dict[Space, dict[Product, complex]] = defaultdict(dict)
        for product, coefficient in operator.terms.items():
            for site, _ in product.factors:
                terms[site][product] = coefficient
        for site, own in terms.items():
            parts[site].append(Operator(own))
    return parts


def largest_coefficient(operator: Operator) -> float:
    return max(map(abs, operator.terms.values()), default=0.0)


def as_operator(value: Any, name: str) -> Operator:
    """`value` as an operator, for the argument called `name`."""
    if isinstance(value, Operator):
        complex_number(sum(map(abs, value.terms.values())), f"every coefficient of {name}")
        return value
    if is_number(value):
        return constant(complex_number(value, name))
    raise TypeError(
        f"{name} must be an operator such as spin.z, got {type(value).__name__}; put a matrix on "
        "its sites with site.op(matrix) or nh.operator(matrix, sites), and write a time-dependent "
        "term as op * f"
    )


def _operand(value: Any) -> Any:
    if isinstance(value, Operator):
        return value
    if is_number(value):
        return constant(complex_number(value, "an operator's coefficient"))
    if _is_samples(value):
        raise TypeError(
            "an operator cannot be combined with an array of samples; interpolate them in time, "
            "as in op * scipy.interpolate.CubicSpline(times, samples). If they are one number "
            "for each site, sum over the sites instead"
        )
    if is_qobj(value) or isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        raise TypeError(
            "an operator cannot be combined with a bare matrix or array; "
            "put a matrix on its site with site.op(matrix)"
        )
    if callable(value):
        return Operator({Product((Drive(value),), ()): 1 + 0j})
    return NotImplemented


def _is_samples(value: Any) -> bool:
    """Whether it is one row or column of numbers."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(is_number, value))
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        return False
    return sum(length > 1 for length in value.shape) == 1


def _stand_ins(generator: np.random.Generator) -> Callable[[Drive], complex]:
    """A random complex value for each function of time."""
    draw = cache(lambda identity: complex(*generator.normal(size=2)))
    return lambda d: draw(id(d.function)).conjugate() if d.conjugated else draw(id(d.function))


def _random_means(
    products: Iterable[Factors], generator: np.random.Generator
) -> dict[tuple[Space, Word], complex]:
    """Each factor's mean in one random product state, which reaches all of every matrix."""
    factors = {factor for product in products for factor in product}
    reach: dict[Space, int] = {}
    for site, word in factors:
        sizes = [letter.elements.shape[0] for letter in word if isinstance(letter, Matrix)]
        reach[site] = max([reach.get(site, 0), *sizes])
    probes = {s: s.probe(generator, reach[s]) for s in sorted(reach, key=lambda site: site.rank)}
    return {(site, word): site.mean(word, *probes[site]) for site, word in factors}


def _collect(terms: Iterable[tuple[Product, complex]]) -> Operator:
    total: dict[Product, complex] = {}
    for product, coefficient in terms:
        total[product] = total.get(product, 0) + coefficient
    return Operator(total)


def _multiply(left: Product, right: Product) -> Product:
    drives = left.drives + right.drives
    if not (left.factors and right.factors):
        return Product(drives, left.factors or right.factors)
    if left.factors[-1][0].rank < right.factors[0][0].rank:
        return Product(drives, left.factors + right.factors)
    words = dict(left.factors)
    for site, word in right.factors:
        words[site] = words.get(site, ()) + word
    return Product(drives, tuple(sorted(words.items(), key=lambda factor: factor[0].rank)))


def _adjoint(product: Product) -> Product:
    def adjoint(site: Space, word: Word) -> Word:
        return tuple(
            x.adjoint if isinstance(x, Matrix) else site.adjoint_letter(x) for x in reversed(word)
        )

    drives = tuple(drive.conjugate() for drive in product.drives)
    return Product(drives, tuple((site, adjoint(site, word)) for site, word in product.factors))


def show_number(value: complex) -> str:
    return f"({value:.4g})" if value.imag else f"{value.real:.4g}"


def _show(product: Product, coefficient: complex) -> str:
    parts = [str(drive) for drive in product.drives]
    for site, word in product.factors:
        parts += [f"{site.name}.{site.letter_names.get(str(letter), letter)}" for letter in word]
    if parts and coefficient in (1, -1):
        return "-" * (coefficient == -1) + " ".join(parts)
    return " ".join([show_number(coefficient), *parts])
