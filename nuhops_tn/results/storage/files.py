"""Saving and loading results. docs/file-format.md is the specification.

Files that were once written must open for ever: change what they mean only with a new
`FORMAT_VERSION`, and keep reading the old ones.
"""

import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.legacy import files as older_files
from nuhops_tn.observables.quantity import Quantity, class_of
from nuhops_tn.observables.running import RunningMean
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.batches import Batches
from nuhops_tn.results.statistics.layout import Layout, Sample
from nuhops_tn.results.statistics.levels import Level, Multilevel
from nuhops_tn.results.statistics.prior import JumpsDue, Prior
from nuhops_tn.results.statistics.records import UNRECORDED
from nuhops_tn.results.statistics.refinements import kind_of_levels
from nuhops_tn.results.statistics.tally import Arrays, Blocks, Kept, Loss, Members, Tally
from nuhops_tn.results.storage import container
from nuhops_tn.results.storage.dataset import LabelledArrays, Variable, attributes, portable_name
from nuhops_tn.support.plain_data import Packed
from nuhops_tn.support.sketching import Sketch


class Stored(NamedTuple):
    """What a file holds. `single` marks the result of `trajectory`."""

    tally: Tally | Multilevel
    waiting: dict[int, Sample]
    single: bool
    expect: Arrays
    stderr: Arrays
    bias: Arrays | None
    midway: Packed | None = None


def save(result: Estimates, path: str | os.PathLike[str], single: bool) -> None:
    target = container.as_path("path", path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path: create the directory {target.parent} first")
    write(target, result, {}, single)


def write(
    path: Path,
    result: Estimates,
    waiting: Mapping[int, Sample],
    single: bool = False,
    midway: Packed | None = None,
) -> None:
    """`waiting` holds, by index, finished trajectories that cannot be averaged in yet.

    `midway` is the state of an unfinished run of nh.HEOM.
    """
    tally, fingerprint = result._tally, result._tally.layout.fingerprint
    labelled = LabelledArrays(result, portable_name)
    contents: dict[str, Any] = {
        "type": "trajectory" if single else "ensemble",
        "members": [list(part) for part in tally.members],
        "fingerprint": fingerprint.format_1[0],
        "other_fingerprints": fingerprint.format_1[1:],
        "request": {part: sketch._asdict() for part, sketch in fingerprint.sketches.items()},
        "method_was_open": fingerprint.method_was_open,
        "state_digest_is_portable": fingerprint.state_digest_is_portable,
        "methods": tally.methods,
        "observables": labelled.observables,
        "diagnostics": labelled.diagnostics,
        "waiting": [{"index": index} | _sample_entry(x) for index, x in waiting.items()],
    }
    variables = dict(labelled.variables)
    version = max((2 if q.averaged else q.first_format for q in tally.layout.quantities), default=1)
    if isinstance(tally, Multilevel):
        levels = tally.levels
        is_new = any(level.rungs.cap for level in levels) or not tally.layout.is_sampled
        version = max(version, 3 if is_new else 2)
        contents |= {"type": "multilevel", "base": tally.base, "caps": sorted(tally.caps.items())}
        contents["levels"] = [_level_entry(level) for level in levels]
        blocks = [block for level in levels for block in (*level.tally.blocks, *level.differences)]
        peaks = [values for level in levels for values in level.tally.diagnostics.values()]
        variables["resume/diagnostics"] = _flattened("diagnostic", peaks)
        batches = [x for level in levels for x in (level.tally.batches, level.batches) if x]
    else:
        blocks, batches = list(tally.blocks), [tally.batches] if tally.batches else []
    if tally.layout.prior:
        contents["prior"] = tally.layout.prior.file_entry()
    tallies = [x.tally for x in tally.levels] if isinstance(tally, Multilevel) else [tally]
    if any(x.jumps_due for x in tallies):
        contents["jumps_due"] = [x.jumps_due.ntraj if x.jumps_due else 0 for x in tallies]
        totals = [x.jumps_due.total for x in tallies if x.jumps_due]
        variables["resume/jumps_due"] = _flattened("jump_entry", totals)
    if batches:
        variables["resume/batches"] = _flattened("batch_entry", [x for own in batches for x in own])
    if tangents := _tangents(tally):
        variables["resume/tangents"] = _flattened("tangent_entry", tangents)
    statistics = [part for block in blocks for part in (block.mean, block.scatter, block.origin)]
    variables["resume/statistics"] = _flattened("statistic", statistics)
    contents["third_moments"] = [block.third is not None for block in blocks]
    if thirds := [block.third for block in blocks if block.third is not None]:
        variables["resume/third_moments"] = _flattened("third_moment", thirds)
    if waiting:
        parts = [part for sample in waiting.values() for part in _sample_arrays(sample)]
        variables["resume/waiting"] = _flattened("waiting_entry", parts)
    if midway:
        version, contents["midway"] = 3, midway.tree
        variables["resume/midway"] = Variable(("midway_entry",), midway.numbers, {})
    own = {"format_version": version, "contents": json.dumps(contents)}
    container.write(path, attributes(result) | own, variables)


def _tangents(tally: Tally | Multilevel) -> list[np.ndarray]:
    """What stands in for each function of means that a file cannot hold."""
    pairs = zip(tally.layout.nonlinear, tally.of_mean()[1:], strict=True)
    return [np.ascontiguousarray(x) for q, block in pairs for x in q.file_arrays(block)]


def _sample_entry(sample: Sample) -> dict[str, Any]:
    entry = {"diagnostics": list(sample.diagnostics), "losses": sample.losses, "work": sample.work}
    entry |= {"method": sample.method, "excess_tol": sample.excess_tol}
    if sample.jumps_due is not None:
        entry["jumps_due"] = sample.jumps_due.tolist()
    return entry | ({"coarser": _sample_entry(sample.coarser)} if sample.coarser else {})


def _sample_arrays(sample: Sample) -> list[np.ndarray]:
    coarser = _sample_arrays(sample.coarser) if sample.coarser else []
    return [sample.values, *sample.diagnostics.values(), *coarser]


def _level_entry(level: Level) -> dict[str, Any]:
    fine, coarse = level.rungs.accuracies
    return {
        "fine": fine._asdict(),
        "coarse": None if coarse is None else coarse._asdict(),
        "method": level.method,
        "methods": level.tally.methods,
        "goal": level.goal,
        "work": level.work,
        "coarse_work": level.coarse_work,
        "excess_tol": level.excess_tol,
        "coarse_excess_tol": level.coarse_excess_tol,
        "diagnostics": list(level.tally.diagnostics),
        "losses": {cause: loss._asdict() for cause, loss in level.tally.losses.items()},
    }


def _flattened(dim: str, parts: list[np.ndarray]) -> Variable:
    flat = np.concatenate([np.empty(0), *(part.ravel().view(float) for part in parts)])
    return Variable((dim,), flat, {})


class _Unflattener:
    """Takes arrays off the front of a flat vector."""

    def __init__(self, flat: np.ndarray) -> None:
        self._rest = flat

    def like(self, template: np.ndarray) -> np.ndarray:
        size = template.nbytes // self._rest.itemsize
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken.copy().view(template.dtype).reshape(template.shape)


class _BlockReader:
    def __init__(
        self, layout: Layout, contents: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        self._empty = Tally.empty(layout, 0, 0)
        self._batches = (
            _Unflattener(arrays["resume/batches"]) if "resume/batches" in arrays else None
        )
        self._statistics = _Unflattener(arrays["resume/statistics"])
        self._thirds = _Unflattener(arrays.get("resume/third_moments", np.empty(0)))
        self._has_third = iter(contents.get("third_moments", ()))

    def take(self) -> Blocks:
        blocks = []
        for template in self._empty.blocks:
            mean, scatter, origin = map(self._statistics.like, template[:3])
            third = None
            if next(self._has_third, False):
                third = self._thirds.like(np.empty((len(mean), *scatter.shape)))
            blocks.append(RunningMean(mean, scatter, origin, third))
        return tuple(blocks)

    def take_batches(self) -> Batches | None:
        empty = self._empty.batches
        return Batches(*map(self._batches.like, empty)) if empty and self._batches else empty


def read(path: Path) -> Stored:
    attrs, arrays = container.read(path)
    contents = json.loads(attrs["contents"])
    observables = contents["observables"]

    def column(part: str) -> dict[str | int, np.ndarray]:
        return {
            entry["name"]: arrays[entry[part]]
            if entry["real"] or part in ("stderr", "bias")
            else arrays[entry[part]].view(complex)[..., 0]
            for entry in observables
        }

    tangents = _Unflattener(arrays.get("resume/tangents", np.empty(0)))
    quantities = [_quantity(x, arrays).restored(x, tangents.like) for x in observables]
    if "resume/batches" in arrays or older_files.is_correlation(contents):
        quantities = [replace(quantity, batched=True) for quantity in quantities]
    settings = json.loads(attrs["settings"])
    prior = Prior.restored(contents["prior"]) if "prior" in contents else None
    layout = Layout(arrays["time"], quantities, settings, _fingerprint(contents), prior)
    blocks = _BlockReader(layout, contents, arrays)
    members = tuple(Members(*part) for part in contents["members"])
    versions = tuple(attrs["package_version"].split(", "))
    tally: Tally | Multilevel
    if contents["type"] == "multilevel":
        peaks = _Unflattener(arrays["resume/diagnostics"])
        levels = _levels(layout, members, contents["levels"], blocks, peaks)
        caps, bias = dict(contents.get("caps", ())), column("bias")
        kind = kind_of_levels(layout)
        tally = kind(layout, members[0].seed, levels, contents["base"], versions, caps)
    else:
        kept = any(entry["trajectories"] for entry in observables)
        diagnostics = {name: arrays[variable] for name, variable in contents["diagnostics"].items()}
        losses = _losses(json.loads(attrs["losses"]))
        singles = Kept(column("trajectories"), None) if kept else None
        tally = Tally(layout, members, blocks.take(), diagnostics, losses, singles, versions)
        methods = _methods(contents, settings.get("method"), tally)
        tally, bias = tally._replace(batches=blocks.take_batches(), methods=methods), None
    if "jumps_due" in contents:
        tally = _with_jumps_due(tally, contents["jumps_due"], arrays["resume/jumps_due"])
    numbers = _Unflattener(arrays.get("resume/waiting", np.empty(0)))
    waiting = {entry["index"]: _sample(layout, entry, numbers) for entry in contents["waiting"]}
    single = contents["type"] == "trajectory"
    midway = Packed(contents["midway"], arrays["resume/midway"]) if "midway" in contents else None
    return Stored(tally, waiting, single, column("expect"), column("stderr"), bias, midway)


def _with_jumps_due(
    run: Tally | Multilevel, counts: Sequence[int], flat: np.ndarray
) -> Tally | Multilevel:
    totals = iter(flat.reshape(np.count_nonzero(counts), -1, len(run.layout.times)))
    due = [JumpsDue(count, next(totals)) if count else None for count in counts]
    if isinstance(run, Tally):
        return run._replace(jumps_due=due[0])
    pairs = zip(run.levels, due, strict=True)
    levels = (x._replace(tally=x.tally._replace(jumps_due=own)) for x, own in pairs)
    return run._replace(levels=tuple(levels))


def _methods(entry: Mapping[str, Any], named: str | None, tally: Tally) -> Counter[str]:
    if "methods" in entry:
        return Counter(entry["methods"])
    method = older_files.finishing_method(named, tally.diagnostics)
    return +Counter({method or UNRECORDED: tally.ntraj})


def _losses(entries: Mapping[str, Any]) -> dict[str, Loss]:
    return {cause: Loss(**loss) for cause, loss in entries.items()}


def _sample(layout: Layout, entry: Mapping[str, Any], numbers: _Unflattener) -> Sample:
    return Sample(
        numbers.like(np.empty(layout.size)),
        {name: numbers.like(layout.times) for name in entry["diagnostics"]},
        entry["losses"],
        entry.get("work", 1.0),
        _sample(layout, entry["coarser"], numbers) if "coarser" in entry else None,
        entry.get("method", UNRECORDED),
        np.array(entry["jumps_due"]) if "jumps_due" in entry else None,
        entry.get("excess_tol", 0.0),
    )


def _levels(
    layout: Layout,
    members: Sequence[Members],
    entries: Sequence[Mapping[str, Any]],
    blocks: _BlockReader,
    peaks: _Unflattener,
) -> tuple[Level, ...]:
    levels = []
    for own, entry in zip(members, entries, strict=True):
        diagnostics = {name: peaks.like(layout.times) for name in entry["diagnostics"]}
        tally = Tally(layout, (own,), blocks.take(), diagnostics, _losses(entry["losses"]), None)
        methods = _methods(entry, entry["method"], tally)
        tally = tally._replace(batches=blocks.take_batches(), methods=methods)
        differences, batches = (
            (blocks.take(), blocks.take_batches()) if entry["coarse"] else ((), None)
        )
        rest = (entry[key] for key in ("goal", "work", "coarse_work", "method"))
        excesses = {key: entry.get(key, 0.0) for key in ("excess_tol", "coarse_excess_tol")}
        levels.append(Level(tally, differences, *rest)._replace(batches=batches, **excesses))
    return tuple(levels)


def _fingerprint(contents: Mapping[str, Any]) -> Fingerprint:
    request = contents.get("request", {})
    return Fingerprint(
        {part: Sketch(x["digest"], tuple(x["numbers"])) for part, x in request.items()},
        (contents["fingerprint"], *contents.get("other_fingerprints", ())),
        contents.get("method_was_open", False),
        contents.get("state_digest_is_portable", False),
    )


def _quantity(entry: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Quantity:
    return class_of(entry["kind"], entry["name"])(
        entry["name"],
        tuple(entry["dims"]),
        tuple(entry["shape"]),
        entry["real"],
        {dim: arrays[variable] for dim, variable in entry["coords"].items()},
        tuple(entry["labels"]),
        "undefined" in entry,
        entry.get("undefined", 0),
    )
