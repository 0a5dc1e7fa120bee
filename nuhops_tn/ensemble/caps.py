"""`target_error`: a cap on the bonds of the finest rung, where its pairs part.

Parted pairs bound the bias only by their number, and a chain spends most of its work on a few hard
stretches of a few paths. A cap saves that work. What it costs in accuracy is not taken from pairs:
each step measures the norm that the cap took from that very state, which gives the tol that a path
really reached. The smallest cap is used at which the rung is still far better than the one below.
"""

import math

from nuhops_tn.accuracy import multilevel as tuned
from nuhops_tn.accuracy.multilevel import CAPS, LADDER
from nuhops_tn.results.statistics.levels import Level, Multilevel


def holds(pairs: Level, loosest_tol: float, margin: float = 1.0) -> bool:
    """Whether their cap leaves the finer paths accurate enough to be the finest."""
    tol = LADDER[pairs.rungs.fine].tol
    coarse, fine = pairs.reached()
    # If the rung itself is too loose, the next is needed and not a higher cap.
    is_believed = tol + margin * (fine - tol) <= loosest_tol or tol > loosest_tol
    return is_believed and coarse >= margin * tuned.LEAST_GAIN_WITH_CAP * fine


def with_next_cap(run: Multilevel, loosest_tol: float) -> Multilevel | None:
    """The run with a higher cap on trial or in force, or with none. None if nothing changes."""
    rungs = run.pairs[-1].rungs
    uncapped = run.level(rungs._replace(cap=None))
    needed = math.inf
    if uncapped.ntraj:
        needed = max(uncapped.tally.diagnostics.get("bond_dim", [0]))
    lowest = rungs.cap or rungs.coarse_cap or 0
    for cap in (cap for cap in CAPS if lowest < cap <= tuned.CAP_WORTH_TRYING * needed):
        trial = run.level(rungs._replace(cap=cap))
        if not trial.ntraj:
            return run.with_level(trial._replace(goal=tuned.FEWEST_PAIRS))
        # A cap is put in force only once. It moves the estimates by which it is judged, so it
        # could otherwise come and go for ever.
        is_new = trial.ntraj <= tuned.FEWEST_PAIRS
        if is_new and holds(trial, loosest_tol, tuned.MARGIN_OF_A_NEW_CAP):
            longer = trial._replace(goal=2 * tuned.FEWEST_PAIRS)
            return run.with_level(longer).with_cap(rungs.fine, cap)
    return run.with_level(uncapped).with_cap(rungs.fine, None) if rungs.cap else None


def with_first_cap(run: Multilevel, rung: int) -> Multilevel:
    """A new rung above a capped one begins with that cap, doubled for each rung between."""
    if (below := run.caps.get(run.finest)) is None:
        return run
    cap = below * 2 ** (rung - run.finest)
    return run.with_cap(rung, cap if cap in CAPS else None)
