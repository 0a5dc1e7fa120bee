"""One result from the jobs of an array."""

import os
from collections.abc import Iterable
from copy import copy
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from nuhops_tn.legacy import files as older_files
from nuhops_tn.results.fingerprint import DISCRETE, DRAWN, SAMPLE
from nuhops_tn.results.result import Result, Trajectory, load, warn_of_losses
from nuhops_tn.results.statistics.layout import Layout
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.support.errors import warn
from nuhops_tn.support.sketching import Sketch

Source = Result | str | os.PathLike[str]


def merge(*results: Source | Iterable[Source]) -> Result:
    """Combine ensembles of one simulation: results, their files, or a list of either.

    They must differ in `seed` or in their ranges of indices (see `first_index` of `solve`). Sharing
    a trajectory, or differing in model, state, times, observables or accuracy, raises `ValueError`.
    Up to rounding the outcome is that of one run of all the trajectories, and the order of the
    arguments does not matter. Single trajectories are kept if every part kept them. Joining
    results of different releases gives a warning, and `versions` lists them all. Results
    of `target_error` are refused.
    """
    sources: list[Any] = []
    for entry in results:
        several = isinstance(entry, Iterable) and not isinstance(entry, str)
        sources.extend(entry if several else [entry])  # type: ignore[arg-type]
    tallies = [_tally_of(source) for source in sources]
    _require_one_simulation([tally.layout for tally in tallies])
    tallies = sorted((tally for tally in tallies if tally.ntraj), key=lambda tally: tally.members)
    if not tallies:
        raise ValueError("results: there are no trajectories to merge")
    for first, second in pairwise(sorted(part for tally in tallies for part in tally.members)):
        if first.seed == second.seed and second.start < first.stop:
            raise ValueError(
                f"results overlap: two hold the trajectory with seed={first.seed}, "
                f"index={second.start}. Give each job its own seed, or its own range by first_index"
            )
    total = reduce(Tally.joined, tallies)
    if len(tallies) > 1:
        total = _with_all_draws(total, tallies)
        for quantity in total.layout.quantities:
            quantity.require_mergeable()
    merged = Result(total)
    if len({tally.versions for tally in tallies}) > 1:
        warn(
            f"these results come from different releases, nuhops_tn {merged.version}: an error "
            "that the later one corrects is still in the earlier one's trajectories",
            UserWarning,
            merged,
        )
    warn_of_losses(merged)
    return merged


def _require_one_simulation(layouts: list[Layout]) -> None:
    """Each must match the others taken together: an old file may know only one of them."""
    known, pending = layouts[:1], dict(enumerate(layouts[1:], start=1))
    while pending:
        common = reduce(Layout.joined, known)
        matching = [number for number, x in pending.items() if not common.differences(x)]
        if not matching:
            number, layout = next(iter(pending.items()))
            raise ValueError(
                f"results 0 and {number} differ in {', '.join(common.differences(layout))}: only "
                "runs of the same simulation can be merged" + older_files.advice(common, layout)
            )
        known = [common, *map(pending.pop, matching)]


def _with_all_draws(total: Tally, parts: list[Tally]) -> Tally:
    """The sketches of drawn values add up, so a merged result can be checked as a checkpoint."""
    layout = copy(total.layout)
    if (sample := layout.fingerprint.sketches.get(SAMPLE)) is None:
        return total
    drawn = [part.layout.fingerprint.sketches.get(DRAWN) for part in parts]
    if all(drawn):
        sums = np.sum([x.numbers for x in drawn if x], axis=0)
        draws = {DRAWN: Sketch("", tuple(sums.tolist())), SAMPLE: sample}
        layout.fingerprint = layout.fingerprint.with_draws(draws)
    elif sample.digest == DISCRETE:
        older_files.warn_of_unrecorded_draws()
    return total._replace(layout=layout)


def _tally_of(source: Any) -> Tally:
    result = load(source) if isinstance(source, str | os.PathLike) else source
    # A single trajectory may have run under prescribed noise, and is then no random sample.
    if not isinstance(result, Result) or isinstance(result, Trajectory):
        raise TypeError(f"results must come from solve, or be paths; got a {type(result).__name__}")
    if not isinstance(result._tally, Tally):
        raise ValueError(
            "results of target_error cannot be merged, since each chose its own levels. Extend "
            "one from its checkpoint with a smaller target_error, or give the jobs tol and ntraj"
        )
    return result._tally
