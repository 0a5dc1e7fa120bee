"""Sites: spins, finite systems and bosons, and their operators' matrix elements.

A site's levels are numbered from 0. For a spin, level k has m = j - k.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Letter, Matrix, Operator, Word, one_site
from nuhops_tn.algebra.rotations import coherent_amplitudes
from nuhops_tn.support.inputs import (
    complex_number,
    qobj_dims,
    real_number,
    square_matrix,
    whole_number,
)
from nuhops_tn.support.memory import require_memory

LARGEST_SPIN = 1e9
LARGEST_SITE = 10**7
HIGHEST_FOCK_STATE = 10**12  # its number times that of the kept levels must fit in 64 bits

Elements = tuple[np.ndarray, np.ndarray, np.ndarray]

_serial = itertools.count()
_SHORTCUTS = (
    *("has_letters", "is_harmonic", "letter_names", "number_words", "spin_length"),
    *("adjoint_letter", "ladder_parts", "size_and_inertia", "saved_as"),
)


class Space:
    """One factor of the Hilbert space. Two objects are two factors, whatever their names.

    Its operators are matrices, or named letters whose elements `_bands` computes. A new kind needs
    only that method: the rest is derived from it, or is a shortcut that the kind may claim.
    """

    dim: int | None = None  # None if the levels have no end
    field_of: Any = None  # the `Cavity`, if this is no site of the system but that bath's mode
    has_letters = True  # False if all its operators are matrices
    is_harmonic = False  # whether its letter "a" has [a, a†] = 1
    whole_up_to = 4  # with at most so many levels, it keeps them all
    letter_names: ClassVar[dict[str, str]] = {}  # where users know a letter by another name
    # Words that are a multiple of the level number "k", up to a constant. The first is preferred.
    number_words: ClassVar[dict[Word, float]] = {("k",): 1.0}

    def __init_subclass__(cls) -> None:
        """A kind that changes its parent's elements cannot rely on its parent's shortcuts."""
        for name in _SHORTCUTS if "_bands" in vars(cls) else ():
            if name not in vars(cls):
                setattr(cls, name, vars(Space)[name])

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"name must be a non-empty string such as 'atom', got {name!r}")
        self.name = name
        self.rank = (name, next(_serial))

    def op(self, matrix: Any) -> Operator:
        """The operator with this matrix: an array-like, or a SciPy, quimb or QuTiP matrix."""
        name = f"the matrix for site {self.name!r}"
        elements = square_matrix(matrix, self.dim, name)
        if stated := qobj_dims(matrix, name):
            factor_dims([self], elements.shape[0], stated, name)
        return one_site(self, Matrix(elements))

    @property
    def spin_length(self) -> float:
        """j, if its letters "x", "y", "z", "+" and "-" are those of a spin, and otherwise 0."""
        return 0.0

    def saved_as(self) -> list[Any]:
        """What tells it from other sites in a saved file: by default, all of its attributes."""
        with np.printoptions(threshold=LARGEST_SITE, floatmode="unique"):
            return [type(self).__name__, self.name, self.dim, repr(vars(self) | {"rank": None})]

    def adjoint_letter(self, letter: str) -> str:
        return letter[:-1] if letter.endswith("†") else letter + "†" * (letter != "k")

    def level_steps(self, letter: str) -> list[int]:
        """By how many levels each of the letter's bands moves."""
        return list(self._derived_bands(letter, np.zeros(0)))

    def ladder_parts(self, letter: str) -> Sequence[tuple[str, complex]]:
        """The letter as a sum of (letter, coefficient), each of which has one band."""
        steps = self.level_steps(letter)
        return [(f"{letter}→{step}" if len(steps) > 1 else letter, 1) for step in steps]

    def size_and_inertia(self, letter: str, top: float) -> tuple[float, float]:
        """The letter's largest value up to level `top`, and the action it takes to change that."""
        k = np.linspace(0, min(top, (self.dim or math.inf) - 1), 256).round()
        return float(sum(np.abs(x).max() for x in self._derived_bands(letter, k).values())), 1.0

    def elements(self, word: Word, levels: np.ndarray) -> Elements:
        """The non-zero <row|word|levels[column]> as (row, column, value), exactly.

        Rows are level numbers and need not lie in `levels`.
        """
        rows, columns = levels, np.arange(len(levels))
        values, letters = np.ones(len(levels), complex), list(word)
        if word and isinstance(first := word[-1], Matrix) and _are_all(levels, first):
            rows, columns, values = map(np.copy, first.entries)
            letters.pop()
        for letter in reversed(letters):
            rows, source, factors = self._act(letter, rows)
            columns, values = columns[source], values[source] * factors
            if len(word) > 1:
                keys, inverse = np.unique(rows * len(levels) + columns, return_inverse=True)
                rows, columns = np.divmod(keys, len(levels))
                values, summands = np.zeros(len(keys), complex), values
                np.add.at(values, inverse, summands)
            kept = values != 0
            rows, columns, values = rows[kept], columns[kept], values[kept]
        return rows, columns, values

    def elements_within(self, word: Word, levels: np.ndarray) -> Elements:
        """The elements among the sorted `levels`, with rows and columns as places in them."""
        rows, columns, values = self.elements(word, levels)
        places = np.minimum(np.searchsorted(levels, rows), len(levels) - 1)
        inside = levels[places] == rows
        return places[inside], columns[inside], values[inside]

    def span(self, levels: np.ndarray) -> tuple[int, float]:
        """The first and the end of the levels to which operators can lead from these."""
        return 0, self.dim or math.inf

    def is_cut_off(self, levels: np.ndarray) -> bool:
        """Whether these reach an end of its levels that the true site does not have."""
        return False

    def mean(self, word: Word, levels: np.ndarray, amplitudes: np.ndarray) -> complex:
        rows, columns, values = self.elements_within(word, levels)
        return complex(np.vdot(amplitudes[rows], values * amplitudes[columns]))

    def typical_size(self, word: Word) -> float:
        """Roughly how much `word` fluctuates in a state of few levels, such as a coherent one."""
        size = 1.0
        for letter in word:
            if isinstance(letter, Matrix):
                matrix = letter.elements  # a multiple of the identity does not fluctuate
                spread = matrix - matrix.diagonal().mean() * scipy.sparse.eye_array(matrix.shape[0])
                size *= (abs(spread).max() or abs(matrix).max()) / 2
            elif self.spin_length and letter != "k":
                size *= np.sqrt(self.spin_length / 2)
        return float(size)

    def probe(self, generator: np.random.Generator, at_least: int) -> tuple[np.ndarray, np.ndarray]:
        """A random state on `at_least` levels, in which no operator's mean is small by design."""
        size = max(at_least, min(self.dim or 256, 4096))
        amplitudes = (1 + generator.random(size)) * np.exp(2j * generator.random(size))
        return np.arange(size), amplitudes / np.linalg.norm(amplitudes)

    def _act(self, letter: Letter, levels: np.ndarray) -> Elements:
        if isinstance(letter, Matrix):
            source = np.flatnonzero(levels < letter.elements.shape[0])
            starts = letter.elements.indptr[levels[source]]
            counts = letter.elements.indptr[levels[source] + 1] - starts
            places = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(
                counts.sum()
            )
            rows = letter.elements.indices[places].astype(np.int64)
            return rows, np.repeat(source, counts), letter.elements.data[places]
        bands = self._derived_bands(letter, levels.astype(float))
        rows = np.concatenate([levels + step for step in bands])
        exists = (rows >= 0) & (rows < (self.dim or math.inf))
        source = np.tile(np.arange(len(levels)), len(bands))
        return rows[exists], source[exists], np.concatenate(list(bands.values()))[exists]

    def _derived_bands(self, letter: str, k: np.ndarray) -> dict[int, np.ndarray]:
        """Also for the level number "k", a conjugate "A†", and one band "A→step" of a letter."""
        if letter.endswith("†"):
            A, top = letter[:-1], self.dim and self.dim - 1
            return {
                -step: self._derived_bands(A, np.clip(k - step, 0, top))[step].conj()
                for step in self.level_steps(A)
            }
        whole, arrow, step = letter.rpartition("→")
        if arrow:
            return {int(step): self._derived_bands(whole, k)[int(step)]}
        return {0: k} if letter == "k" else self._bands(letter, k)

    def _bands(self, letter: str, k: np.ndarray) -> dict[int, np.ndarray]:
        """The array <k + step|letter|k> for each step. What leads out of the levels is dropped."""
        raise NotImplementedError(f"{type(self).__name__} has no letter {letter!r}; give it _bands")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"


class Site(Space):
    """Any system of `dim` levels. Make its operators with `.op(matrix)`."""

    dim: int
    has_letters = False

    def __init__(self, name: str, dim: int) -> None:
        super().__init__(name)
        self.dim = whole_number(dim, "dim", at_least=1)
        if self.dim > LARGEST_SITE:
            raise ValueError(f"dim must be at most {LARGEST_SITE:g}; split the site into several")

    def saved_as(self) -> list[Any]:
        return ["site", self.name, self.dim]

    def __repr__(self) -> str:
        return f"Site({self.name!r}, dim={self.dim})"


class Spin(Space):
    """A spin of length `j`; N two-level emitters that act as one have j = N / 2.

    `.x .y .z .plus .minus` are spin operators, not Pauli matrices: [x, y] = i z and
    plus = x + i y. The basis is ordered m = j, j - 1, ..., -j, as in QuTiP.
    """

    dim: int
    letter_names: ClassVar = {"+": "plus", "-": "minus", "k": "n"}
    number_words: ClassVar = {("z",): -1.0, ("k",): 1.0}

    def __init__(self, name: str, j: float = 0.5) -> None:
        super().__init__(name)
        self.j = real_number(j, "j", above=0)
        if self.j > LARGEST_SPIN or 2 * self.j != round(2 * self.j):
            raise ValueError(f"j must be a multiple of 1/2, at most {LARGEST_SPIN:g}, got {j}")
        self.dim = round(2 * self.j) + 1

    @property
    def x(self) -> Operator:
        return one_site(self, "x")

    @property
    def y(self) -> Operator:
        return one_site(self, "y")

    @property
    def z(self) -> Operator:
        return one_site(self, "z")

    @property
    def plus(self) -> Operator:
        return one_site(self, "+")

    @property
    def minus(self) -> Operator:
        return one_site(self, "-")

    @property
    def up(self) -> Ket:
        """The state m = j."""
        return self.level(self.j)

    @property
    def down(self) -> Ket:
        """The state m = -j."""
        return self.level(-self.j)

    def level(self, m: float) -> Ket:
        """The eigenstate of `z` with eigenvalue `m`."""
        k = self.j - real_number(m, "m")
        if k != int(k) or not 0 <= k < self.dim:
            raise ValueError(f"m must be one of j, j - 1, ..., -j with j = {self.j:g}, got {m}")
        return Ket.basis(self.dim, int(k))

    def coherent(self, theta: float, phi: float = 0.0) -> Ket:
        """exp((θ e^{iφ} minus − θ e^{−iφ} plus) / 2) |up>, which points along (θ, φ)."""
        direction = real_number(theta, "theta"), real_number(phi, "phi")
        return Ket(self.dim, *coherent_amplitudes(self.j, *direction), direction)

    @property
    def spin_length(self) -> float:
        return self.j

    def saved_as(self) -> list[Any]:
        return ["spin", self.name, self.dim]

    def adjoint_letter(self, letter: str) -> str:
        return {"+": "-", "-": "+"}.get(letter, letter)

    def ladder_parts(self, letter: str) -> Sequence[tuple[str, complex]]:
        parts = {"x": [("+", 0.5), ("-", 0.5)], "y": [("+", -0.5j), ("-", 0.5j)]}
        return parts.get(letter, [(letter, 1)])  # type: ignore[return-value]

    def size_and_inertia(self, letter: str, top: float) -> tuple[float, float]:
        return self.j, self.j

    def _bands(self, letter: str, k: np.ndarray) -> dict[int, np.ndarray]:
        if letter == "z":
            return {0: self.j - k}
        up, down = np.sqrt(k * (self.dim - k)), np.sqrt((k + 1) * (self.dim - 1 - k))
        return {
            "+": {-1: up},
            "-": {1: down},
            "x": {-1: up / 2, 1: down / 2},
            "y": {-1: up / 2j, 1: -down / 2j},
        }[letter]

    def __repr__(self) -> str:
        return f"Spin({self.name!r}, j={self.j:.10g})"


class Emitters(Spin):
    """`N` identical two-level atoms that also decay, dephase and are pumped one by one.

    Each atom has the Lindblad operators √decay s⁻, √pump s⁺ and √dephasing s_z, where
    s_z = σ_z / 2, as in QuTiP's PIQS. The collective operators and the initial states are those of
    `Spin(name, N / 2)`, and with all rates zero it is that spin. `dicke` also gives a lower j.

    Otherwise the total spin j jumps along a trajectory, about N times per lifetime. What needs one
    fixed j is then refused: `.op(matrix)`, the clump's state, Q function and entropy, functions
    of the state, and `final_state`. `nh.Gaussian` does not carry these channels.
    """

    def __init__(
        self, name: str, N: int, *, decay: float = 0, pump: float = 0, dephasing: float = 0
    ) -> None:
        self.N = whole_number(N, "N", at_least=1, at_most=2 * LARGEST_SPIN)
        super().__init__(name, self.N / 2)
        self.decay = real_number(decay, "decay", at_least=0)
        self.pump = real_number(pump, "pump", at_least=0)
        self.dephasing = real_number(dephasing, "dephasing", at_least=0)
        # The levels of each lower j follow those of the last, at a multiple of this.
        self._stride = 1 << self.N.bit_length()

    def op(self, matrix: Any) -> Operator:
        """As for a `Spin`, if all rates are zero."""
        require_fixed_j([self], "a matrix")
        return super().op(matrix)

    def dicke(self, j: float, m: float) -> Ket:
        """The Dicke state of total spin `j` and z = `m`, as PIQS's `dicke(N, j, m)`.

        Below j = N/2 it is the equal mixture of that level's copies, and needs a non-zero rate.
        """
        j, m = real_number(j, "j"), real_number(m, "m")
        if not 0 <= j <= self.j or (self.j - j) % 1:
            raise ValueError(f"j must be one of N/2, N/2 - 1, ..., {self.j % 1:g}, got {j:g}")
        if abs(m) > j or (j - m) % 1:
            raise ValueError(f"m must be one of j, j - 1, ..., -j with j = {j:g}, got {m:g}")
        if j < self.j and not lossy([self]):
            cure = f"use nh.Spin({self.name!r}, {j:g})" if j else "at j = 0 leave them out"
            raise ValueError(
                f"{self!r} has no decay, pump or dephasing, so j never changes; {cure}"
            )
        return Ket.basis(self.dim, self.number_of(j, round(j - m)))

    def saved_as(self) -> list[Any]:
        rates = self.decay, self.pump, self.dephasing
        return ["emitters", self.name, self.N, *rates] if any(rates) else super().saved_as()

    def j_and_k(self, level: int) -> tuple[float, int]:
        """The level with this number has m = j − k."""
        lost, k = divmod(int(level), self._stride)
        return self.j - lost, k

    def number_of(self, j: float, k: int) -> int:
        """The reverse of `j_and_k`."""
        return round(self.j - j) * self._stride + k

    def span(self, levels: np.ndarray) -> tuple[int, float]:
        j, _ = self.j_and_k(levels[0] if len(levels) else 0)
        return self.number_of(j, 0), self.number_of(j, round(2 * j) + 1)

    def elements(self, word: Word, levels: np.ndarray) -> Elements:
        first, end = self.span(levels)
        rows, columns, values = _Multiplet(int(end - first)).elements(word, levels - first)
        return rows + first, columns, values

    def __repr__(self) -> str:
        rates = {"decay": self.decay, "pump": self.pump, "dephasing": self.dephasing}
        given = "".join(f", {name}={rate:.10g}" for name, rate in rates.items() if rate)
        return f"Emitters({self.name!r}, {self.N}{given})"


class _Multiplet(Spin):
    """The levels of one j, which may be 0."""

    def __init__(self, dim: int) -> None:
        self.dim, self.j = dim, (dim - 1) / 2


def lossy(sites: Iterable[Any]) -> list[Emitters]:
    """Those of the sites whose j jumps."""
    return [s for s in sites if isinstance(s, Emitters) and (s.decay or s.pump or s.dephasing)]


def require_fixed_j(sites: Iterable[Any], what: str) -> None:
    if found := lossy(sites):
        raise ValueError(
            f"{what} needs a spin of one fixed j, but that of {found[0]!r} jumps; "
            "use polynomials in its x, y, z, plus and minus instead"
        )


class Ladder(Space):
    """A harmonic oscillator's levels."""

    is_harmonic = True
    letter_names: ClassVar = {"k": "n"}
    number_words: ClassVar = {("k",): 1.0, ("a†", "a"): 1.0, ("a", "a†"): 1.0}

    def saved_as(self) -> list[Any]:
        return ["boson", self.name, None]

    def size_and_inertia(self, letter: str, top: float) -> tuple[float, float]:
        return top if letter == "k" else math.sqrt(top), top

    def _bands(self, letter: str, k: np.ndarray) -> dict[int, np.ndarray]:
        return {"a": {-1: np.sqrt(k)}}[letter]


class Boson(Ladder):
    """A bosonic mode of the system itself. The number of Fock states adapts.

    `.op(matrix)` takes a matrix of any size, and is zero on the Fock states beyond it.
    """

    @property
    def a(self) -> Operator:
        """The annihilation operator."""
        return one_site(self, "a")

    @property
    def n(self) -> Operator:
        """The number operator a†a."""
        return one_site(self, "k")

    def fock(self, n: int) -> Ket:
        """The state of exactly `n` quanta."""
        return Ket.basis(None, whole_number(n, "n", at_least=0, at_most=HIGHEST_FOCK_STATE))

    def coherent(self, alpha: complex) -> Ket:
        """The eigenstate of `a` with eigenvalue `alpha`."""
        alpha = complex_number(alpha, "alpha")
        size = math.hypot(alpha.real, alpha.imag)
        if not size:
            return self.fock(0)
        if size * size > LARGEST_SITE:
            raise ValueError(f"|alpha|² must be at most {LARGEST_SITE:g}; use a Cavity for more")
        levels = np.arange(max(0, int(size**2 - 12 * size)), int(size**2 + 12 * size) + 30)
        logarithms = levels * math.log(size) - [math.lgamma(n + 1) / 2 for n in levels]
        amplitudes = np.exp(logarithms - logarithms.max() + 1j * np.angle(alpha) * levels)
        kept = abs(amplitudes) > 1e-16
        return Ket(None, levels[kept], amplitudes[kept] / np.linalg.norm(amplitudes))


def _are_all(levels: np.ndarray, matrix: Matrix) -> bool:
    return len(levels) == matrix.elements.shape[1] and (levels == np.arange(len(levels))).all()


def product_elements(
    sites: Sequence[Space], words: Sequence[Word], levels: Sequence[np.ndarray]
) -> Elements:
    """The elements of one word per site, on the Kronecker product of their kept levels."""
    rows = columns = np.zeros(1, np.int64)
    values = np.ones(1, complex)
    for site, word, kept in zip(sites, words, levels, strict=True):
        r, c, x = site.elements_within(word, kept)
        rows = (rows[:, None] * len(kept) + r).ravel()
        columns = (columns[:, None] * len(kept) + c).ravel()
        values = (values[:, None] * x).ravel()
    return rows, columns, values


def system_sites(sites: Any, name: str) -> tuple[Space, ...]:
    """The distinct sites listed in the argument called `name`."""
    try:
        listed = (sites,) if isinstance(sites, Space) else tuple(sites)
    except TypeError:
        listed = (sites,)
    for site in listed:
        if not isinstance(site, Space) or site.field_of:
            raise TypeError(f"{name} must be Spin, Site or Boson objects, got {site!r}")
    if len(set(listed)) < len(listed):
        raise ValueError(f"{name} must list each site once")
    return listed


def operator(matrix: Any, sites: Sequence[Space]) -> Operator:
    """The operator whose matrix acts on the tensor product of `sites`, in that order.

    `matrix` is an array-like, a sparse matrix or a `Qobj`. The order is that of `np.kron` and
    `qutip.tensor`. A boson takes its number of Fock states from a `Qobj`'s `dims`.
    """
    sites = system_sites(sites, "sites")
    stated = qobj_dims(matrix, "matrix")
    elements = square_matrix(matrix, None, "matrix")
    dims = factor_dims(sites, elements.shape[0], stated, "matrix")
    return _factorise(scipy.sparse.coo_array(elements), sites, dims)


def factor_dims(sites: Sequence[Space], size: int, stated: list[int], name: str) -> list[int]:
    """The dimension of each site in an array of `size` rows. `stated` is a Qobj's own list."""
    dims = [site.dim for site in sites]
    if len(stated) == len(sites) and len(sites) > 1:
        fits = all(dim in (None, given) for dim, given in zip(dims, stated, strict=True))
        found = stated if fits else []
    else:
        rest = max(1, size // math.prod(dim or 1 for dim in dims))
        found = [dim or rest for dim in dims] if dims.count(None) <= 1 else []
    if not found or math.prod(found) != size or not _cuts_agree(sites, found, stated):
        cure = "; with several bosons, give a Qobj whose dims say how many Fock states each has"
        raise ValueError(
            f"{name} has dimension {stated or size}, which does not fit the sites "
            f"{[site.name for site in sites]} of dimensions {dims}{cure * (dims.count(None) > 1)}"
        )
    return found


def _cuts_agree(sites: Sequence[Space], dims: list[int], stated: list[int]) -> bool:
    """A site may join several factors of a Qobj, or share one. A boson is never a product."""
    if math.prod(stated) != math.prod(dims):
        return True  # none are stated, or QuTiP has restricted the number of excitations
    ours, theirs = ([1, *np.cumprod(x, dtype=object)] for x in (dims, stated))
    splits_boson = any(
        site.dim is None and ours[k] < cut < ours[k + 1]
        for k, site in enumerate(sites)
        for cut in theirs
    )
    return not splits_boson and all(max(x, y) % min(x, y) == 0 for x in ours for y in theirs)


def _factorise(matrix: Any, sites: Sequence[Space], dims: list[int]) -> Operator:
    """Split off the first site by elimination, which keeps exact zeros and sparsity."""
    if len(sites) == 1:
        return sites[0].op(matrix)
    first, rest = dims[0], math.prod(dims[1:])
    (row, inner_row), (column, inner_column) = divmod(matrix.row, rest), divmod(matrix.col, rest)
    outer, left = np.unique(row.astype(np.int64) * first + column, return_inverse=True)
    inner, right = np.unique(inner_row.astype(np.int64) * rest + inner_column, return_inverse=True)
    require_memory(3 * len(outer) * len(inner), "matrix", "write it as a sum of products")
    table = np.zeros((len(outer), len(inner)), complex)
    table[left, right] = matrix.data
    total = 0 * sites[0].op(scipy.sparse.eye_array(first))
    floor = 1e-15 * abs(table).max(initial=0)
    while abs(table).max(initial=0) > floor:
        i, k = np.unravel_index(abs(table).argmax(), table.shape)
        head, tail = table[:, k] / table[i, k], table[i].copy()
        table -= np.outer(head, tail)
        table[abs(table) <= floor] = 0
        kept = tail != 0
        remainder = scipy.sparse.coo_array((tail[kept], divmod(inner[kept], rest)), (rest, rest))
        factor = scipy.sparse.coo_array((head, divmod(outer, first)), (first, first))
        total = total + sites[0].op(factor) * _factorise(remainder, sites[1:], dims[1:])
    return total
