"""What the benchmarks share. Times are processor times, on one thread."""

import multiprocessing
import resource
import signal
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import nuhops_tn as nh


class Row(NamedTuple):
    work: str
    seconds: float
    remark: str = ""
    peer: str = ""
    peer_seconds: float = np.nan


class Job(NamedTuple):
    model: nh.Model
    state: dict
    times: np.ndarray
    e_ops: dict

    def solve(self, ntraj, **options):
        options = {"seed": 1, "workers": 1, "progress": False} | options
        return nh.solve(*self[:3], e_ops=self.e_ops, ntraj=ntraj, **options)

    def solve_to(self, target_error, **options):
        options = {"seed": 1, "workers": 1, "progress": False} | options
        return nh.solve(*self[:3], e_ops=self.e_ops, target_error=target_error, **options)

    def trajectory(self, index=0, **options):
        return nh.trajectory(*self[:3], e_ops=self.e_ops, seed=1, index=index, **options)

    def cost(self, ntraj, **options):
        """The time per trajectory, setting up included, and the result."""
        seconds, result = timed(lambda: self.solve(ntraj, **options))
        return seconds / ntraj, result

    def error(self, ntraj=1, tighter=1e-5, **options):
        """The largest difference of any of some paths from itself at a tighter tol."""
        return max(
            relative_error(
                self.trajectory(i, **options), self.trajectory(i, tol=tighter, **options)
            )
            for i in range(ntraj)
        )


def relative_error(result, reference):
    return max(
        abs(result.expect[name] - exact).max() / max(0.5, abs(exact).max())
        for name, exact in reference.expect.items()
    )


def timed(work):
    start = time.process_time()
    outcome = work()
    return time.process_time() - start, outcome


class _Late(BaseException):
    """Some work has used up its time."""


def _stop(*_):
    raise _Late


def in_time(seconds, work):
    """The outcome of `work`, or None if it takes longer."""
    signal.signal(signal.SIGPROF, _stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        return work()
    except (_Late, SystemError):  # numba wraps the former in the latter
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def largest(result, diagnostic):
    return int(result.diagnostics[diagnostic].max())


def load_kernels():
    """Keep compiling and loading out of the timings."""
    a, b = nh.Spin("a"), nh.Spin("b")
    model = nh.Model(a.x * b.x, [nh.Bath(a.z, [1], [1])])
    for method in (nh.Dense(), nh.TDVP(), nh.TEBD()):
        Job(model, {a: a.up, b: b.up}, np.linspace(0, 1, 3), {"z": a.z}).solve(1, method=method)
    s = nh.Spin("s", 1e4)
    model = nh.Model(s.z, [nh.Cavity(s.x, g=1e-3, omega=1, kappa=1)])
    Job(model, {s: s.down}, np.linspace(0, 1, 3), {"z": s.z}).solve(1, method=nh.Gaussian())


def in_own_process(work, *arguments):
    """`work(*arguments)` in a fresh process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work, *arguments):
    warnings.simplefilter("ignore", nh.AccuracyWarning)
    load_kernels()
    outcome = work(*arguments)
    try:  # getrusage would also count the parent's peak
        with open("/proc/self/status") as status:
            return outcome, next(int(x.split()[1]) for x in status if "VmHWM" in x) / 1024
    except OSError:
        return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def neel(spins):
    return {spin: spin.down if i % 2 else spin.up for i, spin in enumerate(spins)}
