"""Saving and loading results. docs/file-format.md is the specification.

Files that were once written must open for ever: change what they mean only with a new
`FORMAT_VERSION`, and keep reading the old ones.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nuhops_tn.results.result import Result, Trajectory
from nuhops_tn.results.statistics.layout import Layout, Sample
from nuhops_tn.results.statistics.moments import Moments
from nuhops_tn.results.statistics.records import Quantity
from nuhops_tn.results.statistics.tally import Kept, Loss, Members, Tally
from nuhops_tn.results.storage import container
from nuhops_tn.results.storage.dataset import LabelledArrays, Variable, attributes, portable_name


def load(path: str | os.PathLike[str]) -> Result:
    """Read a saved result or a checkpoint, also one that a run is still writing.

    A damaged or foreign file, or one in a newer format, raises `ValueError`. No code in the file
    is ever run.
    """
    return read(container.as_path("path", path))[0]


def save(result: Result, path: str | os.PathLike[str]) -> None:
    target = container.as_path("path", path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path: create the directory {target.parent} first")
    write(target, result, {})


def write(path: Path, result: Result, waiting: Mapping[int, Sample]) -> None:
    """`waiting` holds, by index, finished trajectories that cannot be averaged in yet."""
    tally = result._tally
    labelled = LabelledArrays(result, portable_name)
    contents = {
        "type": "trajectory" if isinstance(result, Trajectory) else "ensemble",
        "members": [list(part) for part in tally.members],
        "fingerprint": tally.layout.fingerprint,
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


def read(path: Path) -> tuple[Result, dict[int, Sample]]:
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
    layout = Layout(arrays["time"], quantities, settings, contents["fingerprint"])
    statistics = _Unflattener(arrays["resume/statistics"])
    kept = any(entry["trajectories"] for entry in observables)
    tally = Tally(
        layout,
        tuple(Members(*part) for part in contents["members"]),
        tuple(Moments(*map(statistics.like, block)) for block in Tally.empty(layout, 0, 0).blocks),
        {name: arrays[variable] for name, variable in contents["diagnostics"].items()},
        {cause: Loss(**loss) for cause, loss in json.loads(attrs["losses"]).items()},
        Kept(column("trajectories"), None) if kept else None,
    )
    result = Trajectory(tally) if contents["type"] == "trajectory" else Result(tally)
    # The numbers as they were saved, whatever a later version would estimate.
    result.expect, result.stderr = column("expect"), column("stderr")
    result.version = attrs["package_version"]

    numbers = _Unflattener(arrays.get("resume/waiting", np.empty(0)))
    waiting = {
        entry["index"]: Sample(
            numbers.like(np.empty(layout.size)),
            {name: numbers.like(layout.times) for name in entry["diagnostics"]},
            entry["losses"],
        )
        for entry in contents["waiting"]
    }
    return result, waiting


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
