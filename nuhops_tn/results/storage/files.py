"""Saving and loading results. docs/file-format.md is the specification.

Files that were once written must open for ever: change what they mean only with a new
`FORMAT_VERSION`, and keep reading the old ones.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.fingerprint import Fingerprint, Sketch
from nuhops_tn.results.statistics.layout import Layout, Sample
from nuhops_tn.results.statistics.records import Quantity
from nuhops_tn.results.statistics.running import RunningMean
from nuhops_tn.results.statistics.tally import Arrays, Kept, Loss, Members, Tally
from nuhops_tn.results.storage import container
from nuhops_tn.results.storage.dataset import LabelledArrays, Variable, attributes, portable_name


class Stored(NamedTuple):
    """What a file holds. `single` marks the result of `trajectory`."""

    tally: Tally
    waiting: dict[int, Sample]
    single: bool
    expect: Arrays
    stderr: Arrays


def save(result: Estimates, path: str | os.PathLike[str], single: bool) -> None:
    target = container.as_path("path", path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path: create the directory {target.parent} first")
    write(target, result, {}, single)


def write(
    path: Path, result: Estimates, waiting: Mapping[int, Sample], single: bool = False
) -> None:
    """`waiting` holds, by index, finished trajectories that cannot be averaged in yet."""
    tally, fingerprint = result._tally, result._tally.layout.fingerprint
    labelled = LabelledArrays(result, portable_name)
    contents = {
        "type": "trajectory" if single else "ensemble",
        "members": [list(part) for part in tally.members],
        "fingerprint": fingerprint.format_1[0],
        "other_fingerprints": fingerprint.format_1[1:],
        "request": {part: sketch._asdict() for part, sketch in fingerprint.sketches.items()},
        "method_was_open": fingerprint.method_was_open,
        "observables": labelled.observables,
        "diagnostics": labelled.diagnostics,
        "waiting": [
            {"index": index, "diagnostics": list(sample.diagnostics), "losses": sample.losses}
            for index, sample in waiting.items()
        ],
    }
    statistics = [part for block in tally.blocks for part in block]
    variables = labelled.variables | {"resume/statistics": _flattened("statistic", statistics)}
    if waiting:
        parts = [part for s in waiting.values() for part in (s.values, *s.diagnostics.values())]
        variables["resume/waiting"] = _flattened("waiting_entry", parts)
    container.write(path, attributes(result) | {"contents": json.dumps(contents)}, variables)


def _flattened(dim: str, parts: list[np.ndarray]) -> Variable:
    return Variable((dim,), np.concatenate([part.ravel().view(float) for part in parts]), {})


class _Unflattener:
    """Takes arrays off the front of a flat vector."""

    def __init__(self, flat: np.ndarray) -> None:
        self._rest = flat

    def like(self, template: np.ndarray) -> np.ndarray:
        size = template.nbytes // self._rest.itemsize
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken.copy().view(template.dtype).reshape(template.shape)


def read(path: Path) -> Stored:
    attrs, arrays = container.read(path)
    contents = json.loads(attrs["contents"])
    observables = contents["observables"]

    def column(part: str) -> dict[str | int, np.ndarray]:
        return {
            entry["name"]: arrays[entry[part]]
            if entry["real"] or part == "stderr"
            else arrays[entry[part]].view(complex)[..., 0]
            for entry in observables
        }

    quantities = [_quantity(entry, arrays) for entry in observables]
    settings = json.loads(attrs["settings"])
    layout = Layout(arrays["time"], quantities, settings, _fingerprint(contents))
    statistics = _Unflattener(arrays["resume/statistics"])
    kept = any(entry["trajectories"] for entry in observables)
    tally = Tally(
        layout,
        tuple(Members(*part) for part in contents["members"]),
        tuple(
            RunningMean(*map(statistics.like, block)) for block in Tally.empty(layout, 0, 0).blocks
        ),
        {name: arrays[variable] for name, variable in contents["diagnostics"].items()},
        {cause: Loss(**loss) for cause, loss in json.loads(attrs["losses"]).items()},
        Kept(column("trajectories"), None) if kept else None,
        tuple(attrs["package_version"].split(", ")),
    )
    numbers = _Unflattener(arrays.get("resume/waiting", np.empty(0)))
    waiting = {
        entry["index"]: Sample(
            numbers.like(np.empty(layout.size)),
            {name: numbers.like(layout.times) for name in entry["diagnostics"]},
            entry["losses"],
        )
        for entry in contents["waiting"]
    }
    single = contents["type"] == "trajectory"
    return Stored(tally, waiting, single, column("expect"), column("stderr"))


def _fingerprint(contents: Mapping[str, Any]) -> Fingerprint:
    request = contents.get("request", {})
    return Fingerprint(
        {part: Sketch(x["digest"], tuple(x["numbers"])) for part, x in request.items()},
        (contents["fingerprint"], *contents.get("other_fingerprints", ())),
        contents.get("method_was_open", False),
    )


def _quantity(entry: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Quantity:
    return Quantity(
        entry["name"],
        entry["kind"],
        tuple(entry["dims"]),
        tuple(entry["shape"]),
        entry["real"],
        {dim: arrays[variable] for dim, variable in entry["coords"].items()},
        tuple(entry["labels"]),
    )
