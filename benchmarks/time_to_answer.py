"""The time to a total error, beside a fixed tol and beside QuTiP.

A peer that samples is charged variance / error² trajectories: it spends the whole error on
sampling, and checks no bias. To keep this part short, a run stops after `most` trajectories, or
once its tolerances are chosen if that is later, and is charged its own forecast of the rest.
"""

from collections.abc import Callable
from itertools import count as counting
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import qutip

from nuhops_tn.ensemble.allocation import Bounds, next_round
from nuhops_tn.results.statistics.levels import Sum

from . import workloads
from .measure import Row, timed

QUIET = {"progress_bar": False}


def lowering(n):
    sparse = qutip.sigmam().to("csr")
    return [qutip.expand_operator(sparse, [2] * n, i, dtype="csr") for i in range(n)]


def jumps(H, level, times, c_ops, observable, ntraj):
    n, options = len(H.dims[0]), QUIET | {"keep_runs_results": True, "atol": 1e-6, "rtol": 1e-4}
    start = qutip.basis([2] * n, [level] * n)
    result = qutip.mcsolve(
        H, start, times, c_ops, e_ops=[observable], ntraj=ntraj, seeds=1, options=options
    )
    return np.real(result.runs_expect[0])


def chain_by_jumps(job, n=16):
    s = lowering(n)
    hop = sum(s[i].dag() * s[i + 1] for i in range(n - 1))
    H, current = (hop + hop.dag()) / 2, 2j * (hop - hop.dag()) / (n - 1)
    return lambda: jumps(H, 1, job.times, [s[0].dag(), s[-1]], current, 6)


def waveguide_by_jumps(job, n=12):
    sites = list(zip(lowering(n), 0.3 * np.pi * np.arange(n), strict=True))
    H = sum(np.sin(abs(p - q)) / 2 * a.dag() * b for a, p in sites for b, q in sites if p != q)
    c_ops = [sum(np.exp(k * 1j * p) / np.sqrt(2) * s for s, p in sites) for k in (1, -1)]
    excited = sum(s.dag() * s for s, _ in sites) / n
    return lambda: jumps(H, 0, job.times, c_ops, excited, 30)


class Task(NamedTuple):
    workload: Callable
    target: float
    most: int | None  # None runs to the end
    mcsolve: Callable | None = None
    tol: float = 1e-3


TASKS = (
    # It climbs several rungs late, so an early forecast is far off.
    Task(workloads.driven_chain, 0.01, None, mcsolve=chain_by_jumps),
    Task(workloads.fmo, 0.03, 200),
    Task(workloads.waveguide, 0.03, 70, mcsolve=waveguide_by_jumps),
    Task(workloads.ohmic_spin_boson, 0.03, 120),
)
# Its pairs part, so an early forecast says little. It is long, and so a part of its own.
SMALL_CLUMPS = Task(workloads.small_clumps, 0.03, None, tol=0.03)


def shortened(job, task):
    """The result, and the work that it forecasts in all."""
    if task.most is None:
        result = job.solve_to(task.target)
        return result, result._tally.work
    bounds = Bounds(dict.fromkeys(job.e_ops, task.target), {})
    with TemporaryDirectory() as folder:
        for ntraj in counting(task.most, 8):
            result = job.solve_to(task.target, ntraj=ntraj, checkpoint=Path(folder, "run.nc"))
            coming = next_round(result._tally, bounds)
            if np.isfinite(work := (coming or result._tally).work):
                return result, work


def task_rows(task):
    job = task.workload()
    seconds, (result, forecast) = timed(lambda: shortened(job, task))
    (name,), run = result.expect, result._tally
    work = f"{task.workload.__name__} to {task.target}"
    remark = (
        f"{result.ntraj} trajectories, finest tol {result.settings['tol']}, bias "
        f"{result.bias[name].max():.1g}; counted {run.work / 1e6:.0f} s of {seconds:.0f} s"
    )
    if cap := run.caps.get(run.finest):
        remark += f"; bonds to {cap}"
    if forecast > run.work:
        seconds, remark = seconds * forecast / run.work, f"forecast from {remark}"
    count = Sum(run).variances(run.pool(run.base))[name].max() / task.target**2
    each = job.cost(1, tol=task.tol)[0]
    yield Row(work, seconds, remark, f"{count:.0f} paths at tol = {task.tol}", count * each)
    if task.mcsolve:
        peer_seconds, paths = timed(task.mcsolve(job))
        count = paths.var(axis=0, ddof=1).max() / task.target**2
        remark = f"{count:.0f} of its trajectories, from {len(paths)}"
        yield Row(work, seconds, remark, "mcsolve", count * peer_seconds / len(paths))


def rows():
    for task in TASKS:
        yield from task_rows(task)
