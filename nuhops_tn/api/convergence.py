"""The numerical bias of a run, measured path by path against a more accurate one."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from nuhops_tn.accuracy.budget import TIGHTEST_TOL
from nuhops_tn.accuracy.refinement import shared_sizes
from nuhops_tn.api.plan import planned, require_observables
from nuhops_tn.ensemble.options import resolve_seed
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.ensemble.workers.batches import Runnable
from nuhops_tn.propagators.methods import Method
from nuhops_tn.results.result import Result
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.tally import Arrays
from nuhops_tn.results.summary import aligned, largest
from nuhops_tn.simulation.simulation import Simulation
from nuhops_tn.support.inputs import whole_number
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.system.model import Model


@dataclass(frozen=True, repr=False)
class ConvergenceReport:
    """The same trajectories, with the same noise, at two accuracies. Print it.

    Attributes
    ----------
    bias
        By name, the coarse estimate minus the fine one. The noise cancels in this difference.
    bias_stderr
        Its standard error, from the differences path by path. NaN for a cumulant, C3, g2 or
        `Derived`, which is no average of paths.
    stderr
        The sampling error of the fine estimate. With n trajectories it is √(ntraj / n) times this.
    coarse, fine
        The two results, with their single trajectories.
    """

    bias: Arrays
    bias_stderr: Arrays
    stderr: Arrays
    coarse: Result
    fine: Result

    def _row(self, name: Name) -> list[str]:
        size = np.nan_to_num(np.abs(self.bias[name]), nan=-1.0)
        peak = np.unravel_index(size.argmax(), size.shape)
        bias, doubt = abs(self.bias[name][peak]), self.bias_stderr[name][peak]
        scale, error = largest(self.fine.expect[name]), largest(self.stderr[name])
        if bias > 0:
            crossover = f"{max(1.0, self.fine.ntraj * (error / bias) * (error / bias)):.1g}"
        else:
            crossover = "never" if bias == 0 else "nan"
        return [
            repr(name),
            f"{scale:.3g}",
            f"{bias:.2g}"
            + ("" if math.isnan(doubt) or self.fine.ntraj == 1 else f" ± {doubt:.1g}"),
            f"{error:.2g}",
            crossover,
        ]

    def __repr__(self) -> str:
        coarse, fine = self.coarse.settings.get("tol"), self.fine.settings.get("tol")
        count, is_sampled = self.fine.ntraj, self.fine._tally.layout.is_sampled
        worst = largest(np.array([largest(bias) for bias in self.bias.values()]))
        runs = f"on the same {count} trajectories (seed={self.fine.seed})"
        title = (
            f"Measured numerical error: up to {worst:.2g}. tol={coarse:g} against tol={fine:g}, "
            f"{runs if is_sampled else 'without sampling'}; largest values over time"
        )
        head = ["observable", "size", "bias", f"stderr of {count}", "bias = stderr at ntraj"]
        rows = [head, *map(self._row, self.bias)]
        lines = [title, *aligned(rows if is_sampled else [row[:3] for row in rows])]
        if is_sampled:
            lines.append(
                "To gain from more trajectories than the last column says, lower tol, "
                "or let solve(..., target_error=) choose both."
            )
        if shared := _shared(self.coarse, self.fine):
            lines.append(
                f"Both runs have about the same {' and '.join(shared)}. The error from that is not "
                f"measured, but meets tol={fine:g}."
            )
        if approximation := self.fine.settings.get("approximation"):
            lines.append(f"The method's own error ({approximation}) is not measured.")
        if self.fine.losses:
            lines.append("Warning: the finer run lost accuracy too, so the bias may be larger.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def _shared(coarse: Result, fine: Result) -> list[str]:
    """Without noise, two runs of nh.HEOM may be alike in a source of error."""
    if coarse.settings.get("method") != "HEOM":
        return []
    return [name.replace("_", " ") for name in shared_sizes(coarse.diagnostics, fine.diagnostics)]


@interruptible
def check_convergence(
    model: Model,
    state: Any,
    times: Any,
    *,
    e_ops: Any,
    ntraj: int = 8,
    seed: int | None = None,
    tol: float = 1e-3,
    method: Method | None = None,
    shift: str = "mean-field",
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> ConvergenceReport:
    """Measure the numerical bias that `solve` has with these arguments.

    Most users need only `solve(..., target_error=0.01)`: one number in, and a measured
    `result.bias` out. This function is for runs at a `tol` of your own.

    A few trajectories run at `tol`, and again with the same noise at `tol / 10`. Their difference
    shows a bias far below the error bars. Overrides in `method` are refined too: the finer run has
    a third of `dt`, twice `max_bond`, `max_dim` and `fock_states`, and a `degree` higher by two.
    Both runs use the same baths, so the error of a fitted bath is not part of the bias.

    With `HEOM` and no `Disorder` there is one run at each accuracy, and `ntraj` is ignored.
    """
    coarse = planned(
        model, state, times, e_ops, progress=progress, tol=tol, method=method, shift=shift
    )
    require_observables(coarse)
    if (tol := coarse.plan.request.tol) < 9.99 * TIGHTEST_TOL:
        raise ValueError(f"tol must be at least {10 * TIGHTEST_TOL:g} to leave a tighter one")
    fine = Simulation(coarse.plan.refined(max(tol / 10, TIGHTEST_TOL)))
    return compare(
        coarse, fine, ntraj=ntraj, seed=seed, workers=workers, executor=executor, progress=progress
    )


def compare(
    coarse_simulation: Runnable,
    fine_simulation: Runnable,
    *,
    ntraj: int = 8,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> ConvergenceReport:
    """Run the first `ntraj` trajectories of `seed` in both simulations."""
    ntraj, seed = whole_number(ntraj, "ntraj", at_least=2), resolve_seed(seed)
    coarse, fine = (
        run_ensemble(
            simulation,
            ntraj=ntraj,
            seed=seed,
            workers=workers,
            executor=executor,
            progress=progress,
            keep_trajectories=True,
        )
        for simulation in (coarse_simulation, fine_simulation)
    )
    assert coarse.trajectories is not None and fine.trajectories is not None
    bias, bias_stderr = {}, {}
    for quantity in fine_simulation.quantities:
        name = quantity.name
        bias[name] = coarse.expect[name] - fine.expect[name]
        if not quantity.is_linear:
            bias_stderr[name] = np.full(bias[name].shape, np.nan)
        elif not fine._tally.layout.is_sampled:
            bias_stderr[name] = fine.stderr[name]
        else:
            differences = coarse.trajectories[name] - fine.trajectories[name]
            bias_stderr[name] = differences.std(axis=0, ddof=1) / math.sqrt(ntraj)
    return ConvergenceReport(bias, bias_stderr, fine.stderr, coarse, fine)
