"""Which levels of a large site are kept.

A window holds the populated levels and a guard of empty ones that the generator can reach from
them. Levels that have emptied are dropped, which is what stops the instability of the paper's
Sec. III: far from <L> they would outrun the oscillator's cutoff and be amplified by the noise.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from nuhops_tn.accuracy import losses
from nuhops_tn.accuracy.budget import MOST_LEVELS, Budget
from nuhops_tn.accuracy.steps import overflows
from nuhops_tn.algebra.operators import Matrix, Word
from nuhops_tn.algebra.sites import Space
from nuhops_tn.support.tables import Tables

# The large spins and the boson of the benchmark `errors` measure these.
_SMALLEST_GUARD, _LARGEST_SMALL_GUARD = 2, 8  # a guard may also be as wide as its window
_IDLE_EDGE, _GUARD_DECAY = 1e-4, 0.75  # of the threshold; an edge this empty narrows the guard
_SLACK, _DIAGONAL_SLACK = 1.2, 1.05  # spare levels that are not worth new tables
_VALLEY_WIDTH, _VALLEY_DEPTH = 4, 3  # levels, and how much fuller those beyond them are
_PHANTOM_WEIGHT = 100  # of the threshold; more than this is never dropped at once
_THRIFTY_GUARD = 4  # as far as one step of fourth order reaches
_NARROW_WINDOW, _WIDE_WINDOW_MARGIN = 24, 1e-6  # levels; the Dicke model above threshold
_BLOCK_BITS = 4  # a window is rounded to 8 to 16 blocks


class Reach:
    """The levels of one site that the generator connects."""

    def __init__(self, site: Space, words: Iterable[Word]) -> None:
        self.site, self._width = site, 0
        self._pattern: Matrix | None = None
        self._windows = Tables(512)
        for word in set(words):
            if any(isinstance(letter, Matrix) for letter in word):
                sizes = [x.elements.shape[0] for x in word if isinstance(x, Matrix)]
                size = site.dim or max(sizes) + len(word)
                rows, columns, _ = site.elements(word, np.arange(size))
                self._connect(rows, columns, max(size, rows.max(initial=0) + 1))
            else:
                steps = (max(map(abs, site.level_steps(str(letter)))) for letter in word)
                self._width = max(self._width, sum(steps))

    def _connect(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        moves = rows != columns
        if not moves.any():
            return
        rows, columns = rows[moves], columns[moves]
        if self._pattern is not None:
            earlier = self._pattern.elements.tocoo()
            rows, columns = np.append(rows, earlier.row), np.append(columns, earlier.col)
            size = max(size, earlier.shape[0])
        links = scipy.sparse.coo_array((np.ones(len(rows)), (rows, columns)), (size, size))
        self._pattern = Matrix(links)

    @property
    def is_diagonal(self) -> bool:
        return not self._width and self._pattern is None

    @property
    def is_ladder(self) -> bool:
        """Whether weight can move, but only through the levels between."""
        return bool(self._width) and self._pattern is None

    def widen(self, levels: np.ndarray, shells: int) -> np.ndarray:
        """`levels` and all that `shells` applications of the generator reach from them."""
        if self._pattern is None:
            return self._spread(levels, shells * self._width)
        for _ in range(shells):
            reached = self.site.elements((self._pattern,), levels)[0]
            levels = np.union1d(self._spread(levels, self._width), reached)
            if len(levels) == self.site.dim:
                break
        return levels

    def rounded(self, levels: np.ndarray) -> np.ndarray:
        """Whole blocks of levels, so that few different windows occur and their tables recur."""
        if not self._width:
            return levels
        block = max(2, 1 << max(0, len(levels).bit_length() - _BLOCK_BITS))
        starts, (bottom, top) = np.unique(levels // block) * block, self.site.span(levels)
        levels = (starts[:, None] + np.arange(block)).ravel()
        return levels[(levels >= bottom) & (levels < top)]

    def around(self, first: int, end: float, shells: int) -> tuple[np.ndarray, np.ndarray]:
        """The window about a run of levels, and its `edge`. Jumps ask for the same ones often."""

        def build() -> tuple[np.ndarray, np.ndarray]:
            levels = self.rounded(self.widen(np.arange(first, int(end)), shells))
            return levels, self.edge(levels)

        return self._windows.get((first, end, shells), build)

    def edge(self, levels: np.ndarray) -> np.ndarray:
        """Which of `levels` lead out of them."""
        bottom, top = self.site.span(levels)
        edge = np.zeros(len(levels), bool)
        for offset in range(-self._width, self._width + 1):
            target = levels + offset
            edge |= ~contains(levels, target) & (target >= bottom) & (target < top)
        if self._pattern is not None:
            rows, columns, _ = self.site.elements((self._pattern,), levels)
            edge[columns[~contains(levels, rows)]] = True
        return edge

    def _spread(self, levels: np.ndarray, distance: int) -> np.ndarray:
        gaps = np.flatnonzero(levels[1:] - levels[:-1] > 2 * distance + 1)
        firsts, lasts = [levels[0], *levels[gaps + 1]], [*levels[gaps], levels[-1]]
        bottom, top = self.site.span(levels)
        runs = zip(firsts, lasts, strict=True)
        return np.concatenate(
            [np.arange(max(bottom, a - distance), min(top, b + distance + 1)) for a, b in runs]
        )


class Window:
    """The kept levels of one site along one trajectory."""

    def __init__(
        self, reach: Reach, budget: Budget, levels: np.ndarray, populations: np.ndarray
    ) -> None:
        self._reach, self._budget = reach, budget
        dim = reach.site.dim
        self._cap = budget.max_dim or MOST_LEVELS
        self._guard = 2 * _SMALLEST_GUARD
        self.adapts = not (dim and (dim <= reach.site.whole_up_to or budget.fock_states))
        self.is_capped, self.is_ladder = False, reach.is_ladder
        self.loss: str | None = None
        if dim and not self.adapts:
            first, end = reach.site.span(levels)
            self._keep(np.arange(first, int(end)))
        else:
            self.levels = levels
            self._keep(self._wanted(populations, budget.level_weight))

    def overflows(self, populations: np.ndarray, threshold: float) -> bool:
        """Whether a step reached so far that it must be repeated with more levels."""
        return not self.is_capped and overflows(populations[self.edge].sum(), threshold)

    def review(self, populations: np.ndarray, threshold: float, thrifty: bool = False) -> bool:
        """Follow the populations, and say whether the levels have changed.

        A `thrifty` window, whose levels cost more than a review, widens its guard only if it must.
        """
        if not self.adapts:
            return False
        phantom = self._phantom(populations, threshold)
        if phantom.any():
            self._guard, populations = _SMALLEST_GUARD, populations * ~phantom
        at_edge = populations[self.edge].sum()
        is_short = overflows(at_edge, threshold) if thrifty else at_edge > threshold / 2
        if is_short and not self.is_capped:
            self._guard = min(2 * self._guard, max(_LARGEST_SMALL_GUARD, len(self.levels)))
        elif at_edge < _IDLE_EDGE * threshold or (thrifty and self._guard > _THRIFTY_GUARD):
            self._guard = max(_SMALLEST_GUARD, int(_GUARD_DECAY * self._guard))
        wanted = self._wanted(populations, threshold / 2 / max(1, self.edge.sum()))
        slack = _DIAGONAL_SLACK if self._reach.is_diagonal else _SLACK
        is_enough = contains(self.levels, wanted).all() and not phantom.any()
        if is_enough and len(self.levels) <= slack * len(wanted):
            return False
        self._keep(wanted)
        return True

    def _phantom(self, populations: np.ndarray, threshold: float) -> np.ndarray:
        """Levels at the edge that fill up though no weight flows to them.

        Far from <L>, the missing Fock states leave growing modes. More levels would only make
        those grow faster. They show as a little weight beyond a valley of empty levels.
        """
        found = np.zeros(len(populations), bool)
        if self.is_ladder and populations[self.edge].sum() > _IDLE_EDGE * threshold:
            for side in (slice(None), slice(None, None, -1)):
                weights, outer = populations[side], found[side]
                if self.edge[side][0]:
                    outer[: _beyond_valley(weights, threshold)] = True
        return found

    def admit(self, words: Iterable[Word]) -> None:
        """Make room for what these operators do to the kept levels."""
        if self.adapts:
            reached = [self._reach.site.elements(word, self.levels)[0] for word in words]
            self._keep(self._reach.widen(np.unique(np.concatenate([self.levels, *reached])), 1))

    def follow(self, levels: np.ndarray, populations: np.ndarray, threshold: float) -> bool:
        """Move to a state that has jumped to these `levels`, and say whether anything changed."""
        old, was, reach = self.levels, (self.is_capped, self.loss), self._reach
        self.levels, self.is_capped = levels, False
        if self.adapts:
            wanted, edge = self._after_jump(populations, threshold)
        else:
            wanted, edge = reach.around(*reach.site.span(levels), 0)
        if wanted is old or (len(old) <= _SLACK * len(wanted) and contains(old, wanted).all()):
            self.levels = old
            return was != (self.is_capped, self.loss)
        self.levels, self.edge = wanted, edge
        return True

    def _after_jump(
        self, populations: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        least = threshold / 2 / max(1, int(np.count_nonzero(self.edge)))
        core = self.levels[populations >= least]
        if core[-1] - core[0] < len(core):
            wanted, edge = self._reach.around(core[0], core[-1] + 1, self._guard)
            if len(wanted) <= self._cap:
                return wanted, edge
        if self.is_ladder:  # a new guard would hide a `_phantom` from the next review
            populations = populations.copy()
            for weights in (populations, populations[::-1]):
                weights[: _beyond_valley(weights, threshold)] = 0
        wanted = self._wanted(populations, least)
        return wanted, self._reach.edge(wanted)

    def _keep(self, levels: np.ndarray) -> None:
        self.levels, self.edge = levels, self._reach.edge(levels)
        if self._reach.site.is_cut_off(levels):
            self.loss = losses.of_cut_off(self._reach.site.name)

    def _wanted(self, populations: np.ndarray, threshold: float) -> np.ndarray:
        core = self.levels[populations >= min(threshold, populations.max())]
        wanted = self._reach.rounded(self._reach.widen(core, self._guard))
        self.is_capped = len(wanted) > self._cap
        return self._within_cap(populations) if self.is_capped else wanted

    def _within_cap(self, populations: np.ndarray) -> np.ndarray:
        """The fullest levels, and their neighbours as far as there is room."""
        fullest = self.levels[np.argsort(-populations)]
        low, high = 1, min(len(fullest), self._cap)
        while low < high:
            middle = (low + high + 1) // 2
            if len(self._reach.widen(np.sort(fullest[:middle]), 1)) <= self._cap:
                low = middle
            else:
                high = middle - 1
        wanted = self._reach.widen(np.sort(fullest[:low]), 1)
        while len(wanted) < len(wider := self._reach.widen(wanted, 1)) <= self._cap:
            wanted = wider
        if len(wanted) > self._cap:
            wanted = np.sort(fullest[: self._cap])
        safe = contains(wanted[~self._reach.edge(wanted)], self.levels)
        if overflows(populations[~safe].sum(), self._budget.level_weight):
            self.loss = losses.of_levels(self._budget, self._reach.site.name, self._cap)
        return wanted


def _beyond_valley(weights: np.ndarray, threshold: float) -> int:
    """How many of the first weights lie before a deep valley, if they are few and far above it."""
    near = weights[: np.searchsorted(np.cumsum(weights), _PHANTOM_WEIGHT * threshold)]
    if len(near) < 2 * _VALLEY_WIDTH:
        return 0
    # Sums over several levels, since parity or a node can empty single ones.
    sums = np.convolve(near, np.ones(_VALLEY_WIDTH), "valid")
    floor = int(sums.argmin())
    is_deep = sums[floor] < threshold and sums[: floor + 1].max() > _VALLEY_DEPTH * sums[floor]
    return floor if is_deep else 0


def fock_margin(windows: Iterable[Window], oscillators: int) -> float:
    """The factor on the missing Fock states' weight that keeps wide windows stable.

    Their far levels weigh little, but displace the oscillators most. Without their Fock states they
    lose their damping, and the noise amplifies them until the trajectory jumps. With many
    oscillators each is displaced less, and a margin costs more.
    """
    widest = max((len(w.levels) for w in windows if w.adapts and w.is_ladder), default=0)
    width = min(1.0, max(0.0, widest / _NARROW_WINDOW - 1))
    return _WIDE_WINDOW_MARGIN ** (width / max(1, oscillators))


def contains(levels: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of `others` are among the sorted `levels`."""
    if not len(levels):
        return np.zeros(np.shape(others), bool)
    return levels.take(np.searchsorted(levels, others), mode="clip") == others


def relevel(array: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Move one axis from the levels `old` to `new`. Added levels are empty."""
    moved = array.take(np.searchsorted(old, new), axis, mode="clip")
    moved[(slice(None),) * axis + (~contains(old, new),)] = 0
    return moved
