"""Run the benchmarks, all or those named, and write their table and plot."""

import argparse
import importlib
import os
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

SUITES = (  # the longest first, so that all processes end together
    "time_to_answer",
    "errors",
    "closed_chain",
    "clumps",
    "emitters",
    "dicke",
    "semiclassical",
    "choice",
    "exciton",
    "dressed_sites",
    "few_atoms",
    "long_chains",
    "backends",
    "exponentials",
    "explicit_modes",
    "correlated",
    "regressions",
    "heom",
    "thermal",
    "small_systems",
    "arithmetic",
)
# Each takes over ten minutes.
BY_NAME_ONLY = "coverage", "domain", "heom_chains", "small_clumps"
HEADER = "| work | our time | beside | its time | we are faster by | remarks |\n" + "|---" * 6 + "|"


def duration(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def factor(ratio):
    return (
        f"{ratio:.0f}×" if ratio >= 100 else f"{ratio:.2g}×" if ratio >= 1 else f"1/{1 / ratio:.3g}"
    )


def line(row):
    cells = [row.work, duration(row.seconds), row.peer, "", "", row.remark]
    if row.peer:
        cells[3:5] = duration(row.peer_seconds), factor(row.peer_seconds / row.seconds)
    return f"| {' | '.join(cells)} |"


def plot(rows, path):
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.peer][::-1]
    figure = Figure(figsize=(8, 1.2 + 0.3 * len(rows)), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    axes.plot([row.peer_seconds / row.seconds for row in rows], places, "o")
    axes.axvline(1, color="gray", linewidth=0.8)
    axes.set_yticks(places, [f"{row.work} ({row.peer})" for row in rows])
    axes.set(xscale="log", xlabel="the peer's time over ours")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def run_suite(suite, output, choices):
    """Its rows, and the seconds that it took."""
    import nuhops_tn as nh  # only now, so that BLAS starts with one thread

    from .measure import load_kernels

    start = time.perf_counter()
    warnings.simplefilter("ignore", nh.AccuracyWarning)  # caps are part of these benchmarks
    load_kernels()
    module, rows = importlib.import_module(f"benchmarks.{suite}"), []
    if suite == "errors":  # it has no peers, and a table of its own
        module.report(output, *choices)
    else:
        for row in module.rows():
            rows.append(row)
            print(line(row), flush=True)
    return rows, time.perf_counter() - start


def run_suites(suites, output, choices, jobs):
    start, rows, failed = time.perf_counter(), [], []
    print(HEADER, flush=True)
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        futures = [pool.submit(run_suite, suite, output, choices) for suite in suites]
        for suite, future in zip(suites, futures, strict=True):
            if error := future.exception():
                traceback.print_exception(error)
                failed.append(suite)
                continue
            more, seconds = future.result()
            print(f"The part {suite} took {seconds:.0f} s.", flush=True)
            if rows := rows + more:
                table = "\n".join([HEADER, *map(line, rows), ""])
                (output / "benchmarks.md").write_text(table, encoding="utf-8")
    if any(row.peer for row in rows):
        plot(rows, output / "benchmarks.png")
    print(f"Wrote the results in {output} after {(time.perf_counter() - start) / 60:.0f} min.")
    if failed:
        raise SystemExit(f"These parts failed: {', '.join(failed)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES + BY_NAME_ONLY)}")
    parser.add_argument("--output", type=Path, default=Path("output"))
    parser.add_argument("--jobs", type=int, default=2, help="how many parts run at once")
    group = parser.add_argument_group("the part errors; by default, what benchmarks/kinds.py lists")
    group.add_argument("--kind", nargs="+", help="the kinds of model")
    group.add_argument("--method", nargs="+", choices=("Dense", "Gaussian", "TDVP", "TEBD"))
    group.add_argument("--tol", nargs="+", type=float)
    group.add_argument("--paths", type=int, help="how many trajectories")
    group.add_argument("--fresh", action="store_true", help="recompute the cached references")
    arguments = parser.parse_args()
    choices = arguments.kind, arguments.method, arguments.tol, arguments.paths, arguments.fresh
    if any(choices) and "errors" not in arguments.suites:
        parser.error("these options belong to one part; begin with: python -m benchmarks errors")
    if unknown := set(arguments.suites) - set(SUITES + BY_NAME_ONLY):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

    arguments.output.mkdir(parents=True, exist_ok=True)
    run_suites(arguments.suites or SUITES, arguments.output, choices, arguments.jobs)
