"""`solve` and `trajectory`."""

from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

from nuhops_tn.api.plan import planned, require_observables
from nuhops_tn.baths.baths import Bath
from nuhops_tn.ensemble.options import NTRAJ, TOL, first_tol, resolve_seed
from nuhops_tn.ensemble.progress import TrajectoryProgress
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.propagators.methods import HEOM, Method
from nuhops_tn.results.result import Result, Trajectory, trajectory_result
from nuhops_tn.simulation.final_state import Ending
from nuhops_tn.simulation.simulation import Simulation
from nuhops_tn.support.inputs import whole_number
from nuhops_tn.support.interrupts import interruptible
from nuhops_tn.support.threads import single_threaded
from nuhops_tn.system.model import Model


@interruptible
def solve(
    model: Model,
    state: Any,
    times: Any,
    *,
    e_ops: Any,
    ntraj: int = NTRAJ,
    seed: int | None = None,
    tol: float = TOL,
    method: Method | None = None,
    shift: str = "mean-field",
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    checkpoint: Any = None,
    target_stderr: Any = None,
    target_error: Any = None,
    keep_trajectories: bool = False,
    first_index: int = 0,
) -> Result:
    """Average nuHOPS trajectories: <O>(t) = E[ψ†Oψ / ψ†ψ], with standard errors.

    Parameters
    ----------
    model
        The system and its baths.
    state
        The system's state at `times[0]`: `{site: ket or density matrix}`, or, over `model.sites`,
        a vector, a density matrix, a quimb MPS or a `thermal_state`. It is normalised for you.
    times
        The output times, increasing. They need not be evenly spaced, and do not set the step.
    e_ops
        A dict or list of operators, lists of operators, `Cumulant`, `G2`, `C3`, `Derived`, `Heat`,
        `TimeAverage`, `ReducedState`, `Wigner`, `Entropy`, `SpinQ`, `Husimi`, and functions
        `f(t, psi)` of the state as a quimb MPS.
    ntraj
        How many trajectories in all; with `target_stderr`, the most. With `target_error` there is
        no limit unless one is given.
    seed
        Fixes the result, whatever the workers. Without one, the result records the one drawn.
    tol
        The error aimed at in an observable, relative to its scale, apart from sampling.
    method
        `TDVP()`, `TEBD()`, `Dense()` or `Gaussian()`. By default the one expected to be fastest,
        and another for a trajectory that outgrows it. `HEOM()` computes the ensemble without
        sampling; `ntraj` then counts only the draws of a `Disorder`. `Semiclassical()` is a fast
        approximation for large spins and bosons, and is never chosen for you.
    shift
        The oscillators' origin: "mean-field" (nuHOPS), "optimal", or "none" (the original HOPS).
        It changes the cost, and not the trajectory.
    workers
        How many local processes; by default all usable cores, once the run is long enough.
    executor
        A Dask `Client` or a `concurrent.futures.Executor` to use instead.
    progress
        Whether to show a progress bar.
    checkpoint
        A file that keeps the finished trajectories, or the state of a run of `HEOM`. The same call
        resumes from it.
    target_stderr
        Stop once every standard error is below this: a number, or a dict of them by name.
    target_error
        Run until `result.stderr + result.bias` is below this absolute bound at every time: a
        number, or a dict of them by name. It chooses its own tolerances and counts, and measures
        the bias. It excludes `tol`, overrides in `method`, `target_stderr`, `keep_trajectories`
        and `first_index`.
    keep_trajectories
        Whether the result also holds each trajectory's values.
    first_index
        The index of the first trajectory, so that jobs can share a seed and be merged.
    """
    tol = first_tol(tol, method, target_error)
    simulation = planned(
        model, state, times, e_ops, progress=progress, tol=tol, method=method, shift=shift
    )
    require_observables(simulation)
    return run_ensemble(
        simulation,
        ntraj=ntraj,
        seed=seed,
        workers=workers,
        executor=executor,
        progress=progress,
        checkpoint=checkpoint,
        target_stderr=target_stderr,
        target_error=target_error,
        keep_trajectories=keep_trajectories,
        first_index=first_index,
    )


@interruptible
def trajectory(
    model: Model,
    state: Any,
    times: Any,
    *,
    e_ops: Any = None,
    seed: int | None = None,
    index: int = 0,
    noise: Mapping[Bath, Callable[[float], complex]] | None = None,
    tol: float = 1e-3,
    method: Method | None = None,
    shift: str = "mean-field",
    progress: bool = True,
) -> Trajectory:
    """Run one trajectory: member `index` of `solve(..., seed=seed)`, whose arguments it shares.

    `noise={bath: z}` prescribes that bath's noise as a function z(t). The equation holds its
    conjugate, as z*(t) L. All other noises stay random.

    With `progress`, a run that lasts over three seconds shows on stderr the time that it has
    reached, its bond dimension, and the most levels and Fock states in use.
    """
    if isinstance(method, HEOM):
        raise ValueError("nh.HEOM has no single trajectories; use nh.solve, or leave method out")
    seed, index = resolve_seed(seed), whole_number(index, "index", at_least=0)
    options: dict[str, Any] = {"tol": tol, "method": method, "shift": shift, "noise": noise}
    simulation = planned(model, state, times, e_ops, progress=progress, **options)
    with closing(TrajectoryProgress(progress, simulation.times)) as shown, single_threaded():
        record, run = Simulation(simulation.plan, shown.watch).follow(seed, index)
    ending = Ending(simulation, run, seed, index)
    return trajectory_result(simulation, record, seed, index, ending.system_state, ending.hierarchy)
