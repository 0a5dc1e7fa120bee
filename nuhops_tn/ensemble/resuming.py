"""Taking up a checkpoint, if it is of the same request."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nuhops_tn._version import __version__
from nuhops_tn.legacy import files as older_files
from nuhops_tn.legacy.checkpoints import may_have_same_start, with_old_fits
from nuhops_tn.results.fingerprint import DISCRETE, DRAWN, SAMPLE, WAITING
from nuhops_tn.results.statistics.layout import Layout, Sample
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.tally import Tally
from nuhops_tn.results.storage import files
from nuhops_tn.simulation.draws import Draws
from nuhops_tn.support.errors import warn
from nuhops_tn.support.plain_data import Packed


def _stored(
    path: Path,
    layout: Layout,
    seed: int | None,
    first_index: int,
    keep: bool,
    kind: type,
    draws: Draws,
    simulation: Any = None,
) -> tuple[Any, dict[int, Sample], Layout, Packed | None] | None:
    """What an earlier call of this same run left at `path`, and the layout that matched it."""
    if not path.exists() or path.stat().st_size == 0:
        return None
    cure = "It is left untouched: choose another path, or delete it to start afresh"
    try:
        stored = files.read(path)
    except ValueError as error:
        raise ValueError(f"checkpoint {error}. {cure}") from error
    tally = stored.tally
    if stored.single or (isinstance(tally, Tally) and len(tally.members) > 1):
        raise ValueError(f"checkpoint {path} does not hold one unbroken run of solve. {cure}")
    if not isinstance(tally, kind):
        has = "without" if kind is Multilevel else "with"
        raise ValueError(f"checkpoint {path} is of a run {has} target_error. {cure}")
    differences = layout.differences(tally.layout)
    is_old = older_files.is_of_first_release(tally.layout) and bool(layout.fingerprint.sketches)
    if is_old and "model" in differences:
        refitted = with_old_fits(simulation)
        layout = Layout(layout.times, layout.quantities, layout.settings, refitted, layout.prior)
        differences = layout.differences(tally.layout)
    first = tally.members[0]
    if seed not in (None, first.seed):
        differences.append(f"seed (it has {first.seed})")
    if first_index != first.start:
        differences.append(f"first_index (it has {first.start})")
    if keep and isinstance(tally, Tally) and tally.kept is None:
        differences.append("keep_trajectories")
    if is_old and differences == ["state"] and may_have_same_start(path, tally, simulation, cure):
        differences = []
    differences = differences or _differing_draws(draws, tally, stored.waiting)
    if differences:
        cure += older_files.advice(layout, tally.layout)
        raise ValueError(
            f"checkpoint {path} is of a run that differs in {', '.join(differences)}. {cure}"
        )
    return tally, stored.waiting, layout, stored.midway


def _differing_draws(draws: Draws, run: Tally | Multilevel, waiting: Iterable[int]) -> list[str]:
    """Whether this model would have drawn other values in the stored trajectories."""
    stored, mine = run.layout.fingerprint, draws.sketches(run, waiting)
    if mine and DRAWN not in stored.sketches and mine[SAMPLE].digest == DISCRETE:
        older_files.warn_of_unrecorded_draws()
    parts = {DRAWN, WAITING} if waiting else {DRAWN}
    known = parts & mine.keys() & stored.sketches.keys()
    if not all(mine[part].matches(stored.sketches[part]) for part in known):
        return ["the values of a Disorder"]
    return stored.differences(stored.with_draws(mine)) if mine else []


def resume_levels(
    path: Path, layout: Layout, seed: int | None, draws: Draws
) -> tuple[Multilevel, dict[int, Sample], Packed | None] | None:
    if (stored := _stored(path, layout, seed, 0, False, Multilevel, draws)) is None:
        return None
    run, waiting, _, midway = stored
    if run.layout.settings["target_error"] != layout.settings["target_error"]:
        run = run._replace(levels=tuple(x._replace(goal=x.ntraj) for x in run.levels))
    # A file may know a `Derived` only by its tangent, so each level needs the request's layout.
    levels = tuple(x._replace(tally=x.tally._replace(layout=layout)) for x in run.levels)
    return run._replace(layout=layout, levels=levels), waiting, midway


def resume(
    path: Path,
    layout: Layout,
    seed: int | None,
    first_index: int,
    keep: bool,
    draws: Draws,
    simulation: Any = None,
) -> tuple[Tally, dict[int, Sample], Packed | None] | None:
    stored = _stored(path, layout, seed, first_index, keep, Tally, draws, simulation)
    if stored is None:
        return None
    tally, waiting, layout, midway = stored
    if tally.versions != (__version__,):
        warn(
            f"checkpoint {path} was begun by nuhops_tn {', '.join(tally.versions)}, and this is "
            f"{__version__}: the result may differ from an unbroken run of either",
            UserWarning,
        )
    return tally._replace(layout=layout.joined(tally.layout)), waiting, midway
