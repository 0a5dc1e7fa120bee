"""What a result remembers of its `Disorder`, beyond the few trial draws that describe the model.

A rare value may be missing from those trials, so they cannot tell two distributions apart. The
sketches made here are specified in docs/file-format.md.
"""

from collections.abc import Iterable
from copy import copy
from typing import Any, TypeVar, cast

import numpy as np

from nuhops_tn.algebra.disorder import Distribution
from nuhops_tn.results.fingerprint import DISCRETE, DRAWN, SAMPLE, WAITING
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.tally import Members, Tally
from nuhops_tn.signals.realisation import drawn_values
from nuhops_tn.support.sketching import PROBES, Sketch, weights

Run = TypeVar("Run", bound=Tally | Multilevel)

_TOLERANCE = 1e-7  # of each value
_BLOCK = 512  # the sample is sketched at this length, and at each doubling
_SAMPLE_PER_TRAJECTORY = 32  # what changes one trajectory then nearly always changes the sample
_FEWEST_DRAWS, _MOST_DRAWS = 2**14, 2**21  # of all distributions together, to bound the time


class Draws:
    """Repeats the draws of a simulation's trajectories. Asked again, it adds only the new ones."""

    def __init__(self, simulation: Any) -> None:
        request = simulation.plan.request if hasattr(simulation, "plan") else None
        self._distributions: list[Distribution] = request.sources.disorder if request else []
        self._streams = request.disorder_streams if request else {}
        self._sums: dict[tuple[int, int], tuple[int, np.ndarray]] = {}
        self._generators = [np.random.default_rng(1) for _ in self._distributions]
        self._sample: list[np.ndarray] = []

    def sketches(self, run: Tally | Multilevel, waiting: Iterable[int] = ()) -> dict[str, Sketch]:
        if not self._distributions:
            return {}
        seed, nothing = run.members[0].seed, np.zeros(PROBES, complex)
        is_discrete = any(len(set(d.trials)) < len(d.trials) for d in self._distributions)
        return {
            DRAWN: _sketch("", sum(map(self._of_members, run.members), nothing)),
            WAITING: _sketch("", sum((self._of(seed, i) for i in sorted(waiting)), nothing)),
            SAMPLE: _sketch(DISCRETE * is_discrete, np.concatenate(self._sample_for(run.ntraj))),
        }

    def recorded_in(self, run: Run, waiting: Iterable[int] = ()) -> Run:
        if not (sketches := self.sketches(run, waiting)):
            return run
        layout = copy(run.layout)
        layout.fingerprint = layout.fingerprint.with_draws(sketches)
        return cast(Run, run._replace(layout=layout))

    def _of(self, seed: int, index: int) -> np.ndarray:
        values = drawn_values(self._distributions, self._streams, seed, index)
        return _probes(values, index % 2**60)

    def _of_members(self, members: Members) -> np.ndarray:
        seed, start, stop = members
        reached, total = self._sums.get((seed, start), (np.inf, np.zeros(0)))
        if reached > stop:
            reached, total = start, np.zeros(PROBES, complex)
        for index in range(int(reached), stop):
            total = total + self._of(seed, index)
        self._sums[seed, start] = stop, total
        return total

    def _sample_for(self, ntraj: int) -> list[np.ndarray]:
        """Draws that are the same for every seed, by which runs without their models compare."""
        count = len(self._distributions)
        wanted = np.clip(_SAMPLE_PER_TRAJECTORY * ntraj, _FEWEST_DRAWS / count, _MOST_DRAWS / count)
        blocks = 1 + max(0, int(np.ceil(np.log2(wanted / _BLOCK))))
        while (block := len(self._sample)) < blocks:
            size, total = _BLOCK * 2 ** max(0, block - 1), np.zeros(PROBES, complex)
            for k, distribution in enumerate(self._distributions):
                total += _probes(distribution.sample(self._generators[k], size), k)
            self._sample.append(total)
        return self._sample[:blocks]


def _probes(values: Any, key: int) -> np.ndarray:
    """Each value counts by its phase and its logarithm, so a large one cannot hide a small one."""
    values = np.array(values, complex)
    sizes = np.where(values == 0, 1, abs(values))
    both = np.stack([values / sizes, np.log(sizes)], axis=1).ravel()
    return (weights(key, np.arange(len(both))) * both).sum(axis=1) / _TOLERANCE


def _sketch(word: str, sums: np.ndarray) -> Sketch:
    return Sketch(word, tuple(sums.view(float).tolist()))
