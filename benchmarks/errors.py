"""The actual error over `tol`, and its cost, for each kind of model in `kinds.py`.

A path is compared with a reference that has the same noise. References are cached, so that a change
to the error control is measured against the same ones.
"""

import hashlib
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nuhops_tn as nh

from . import kinds as definitions
from .kinds import KINDS, Trial
from .measure import largest, timed

REFERENCE_MARGIN = 10  # a reference is at least this much tighter than the tol that it judges
MANY_PATHS = 16  # enough to give their average a standard error
HEADER = (
    "| kind | method | paths | `tol` | worst path's error / `tol` | the mean's error / `tol` "
    "| ms per path | steps |\n" + "|---" * 8 + "|"
)


class Measurement(NamedTuple):
    tol: float
    worst: float  # the largest error of any path
    mean: float  # the largest error of the paths' average
    doubt: float  # the largest standard error of that average's offset
    seconds: float  # per path, setting up included
    steps: int  # of the path that took most
    warned: bool


def run(job, paths, method, tol):
    return job.solve(paths, method=getattr(nh, method)(), tol=tol, keep_trajectories=True)


def reference(name, job, paths, tightest, cache, fresh=False):
    """Each observable's values along each path, good enough to judge the tolerance `tightest`."""
    kind = KINDS[name]
    if kind.exact:
        return {key: values[None] for key, values in kind.exact(job).items()}
    tol = min(kind.reference_tol, tightest / REFERENCE_MARGIN)
    file = cache / f"{name}-{paths}-{tol:.2e}-{digest(job)}.npz"
    if fresh or not file.exists():
        result = run(job, paths, "Dense", tol)
        if result.losses:
            raise RuntimeError(f"the reference for {name} lost accuracy: {result.losses}")
        cache.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(".part.npz")
        np.savez(unfinished, **result.trajectories)
        unfinished.replace(file)
    with np.load(file) as stored:
        return dict(stored)


def digest(job):
    """Changes with the kinds' definitions and with a bath's fit, but not with the error control."""
    found = hashlib.sha256(Path(definitions.__file__).read_bytes())
    for bath in job.model.baths:
        found.update(np.concatenate([bath.G, bath.W]).astype(np.complex64).tobytes())
    return found.hexdigest()[:12]


def errors(found, exact):
    """The `worst`, `mean` and `doubt` of a `Measurement`. Arrays have the path first.

    `exact` may hold further paths, or only one if there is no noise.
    """
    figures = []
    for key, values in exact.items():
        paths = len(found[key])
        offsets = (found[key] - values[:paths]) / max(1, abs(values[:paths]).max())
        doubt = offsets.std(axis=0).max() / np.sqrt(max(1, paths - 1))
        figures.append([abs(offsets).max(), abs(offsets.mean(axis=0)).max(), doubt])
    return np.max(figures, axis=0)


def measure(job, paths, method, tol, exact):
    seconds, result = timed(lambda: run(job, paths, method, tol))
    worst, mean, doubt = errors(result.trajectories, exact)
    steps = largest(result, "steps")
    return Measurement(tol, worst, mean, doubt, seconds / paths, steps, bool(result.losses))


def figure(value):
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def line(name, method, paths, measurements):
    def mean(m):
        return figure(m.mean / m.tol) + f" ± {figure(m.doubt / m.tol)}" * (paths >= MANY_PATHS)

    columns = [
        [np.format_float_scientific(m.tol, trim="-", exp_digits=1) for m in measurements],
        [figure(m.worst / m.tol) + " (warned)" * m.warned for m in measurements],
        [mean(m) for m in measurements if paths > 1],
        [figure(1e3 * m.seconds) for m in measurements],
        [str(m.steps) for m in measurements],
    ]
    cells = [f"`{name}`", method, str(paths), *map(", ".join, columns)]
    return f"| {' | '.join(cells)} |"


def lines(name, cache, methods, tols, paths, fresh):
    kind = KINDS[name]
    job, trials = kind.job(), {}
    for method in methods or kind.trials:
        usual = kind.trials.get(method, Trial(1))
        trials[method] = Trial(paths or usual.paths, tols or usual.tols)
    # The usual trials count too, so that a part of them finds the same reference in the cache.
    served = [*trials.values(), *kind.trials.values()]
    most, tightest = max(t.paths for t in served), min(min(t.tols) for t in served)
    exact = reference(name, job, most, tightest, cache, fresh)
    for method, trial in trials.items():
        run(job._replace(times=job.times[:2]), 1, method, 0.1)  # loads this kind's kernels
        found = [measure(job, trial.paths, method, tol, exact) for tol in trial.tols]
        yield line(name, method, trial.paths, found)


def report(output, kinds=None, methods=None, tols=None, paths=None, fresh=False):
    """Print the table and write it to `output`. What is not given is each kind's own choice."""
    if unknown := set(kinds or ()) - set(KINDS):
        sys.exit(f"no such kind: {', '.join(sorted(unknown))}; choose from {', '.join(KINDS)}")
    table = [HEADER]
    print(HEADER)
    for name in kinds or KINDS:
        for row in lines(name, output / "references", methods, tols, paths, fresh):
            table.append(row)
            print(row, flush=True)
            (output / "errors.md").write_text("\n".join([*table, ""]), encoding="utf-8")
    print(f"Wrote errors.md in {output}")
