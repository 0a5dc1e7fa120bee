"""Run the benchmarks, all or those named, and write their table and plot."""

import argparse
import importlib
import os
import warnings
from pathlib import Path

SUITES = (
    "dicke",
    "closed_chain",
    "backends",
    "arithmetic",
    "long_chains",
    "clumps",
    "domain",
    "emitters",
    "exponentials",
    "explicit_modes",
    "exciton",
    "small_systems",
    "choice",
    "time_to_answer",
    "coverage",
    "errors",
)
HEADER = (
    "| work | our time | beside | its time | we are faster by | aim | remarks |\n"
    + "|---" * 7
    + "|"
)


def duration(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def factor(ratio):
    return (
        f"{ratio:.0f}×" if ratio >= 100 else f"{ratio:.2g}×" if ratio >= 1 else f"1/{1 / ratio:.3g}"
    )


def line(row):
    cells = [row.work, duration(row.seconds), row.peer, "", "", "", row.remark]
    if row.peer:
        ratio = row.peer_seconds / row.seconds
        cells[3:5] = duration(row.peer_seconds), factor(ratio)
        if row.target > 0:
            cells[5] = factor(row.target) + (", met" if ratio >= row.target else ", **missed**")
    return f"| {' | '.join(cells)} |"


def plot(rows, path):
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.target > 0][::-1]
    figure = Figure(figsize=(8, 1.2 + 0.3 * len(rows)), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    axes.plot([row.peer_seconds / row.seconds for row in rows], places, "o", label="measured")
    axes.plot([row.target for row in rows], places, "k|", markersize=12, label="aim")
    axes.axvline(1, color="gray", linewidth=0.8)
    axes.set_yticks(places, [f"{row.work} ({row.peer})" for row in rows])
    axes.set(xscale="log", xlabel="the peer's time over ours")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def write_comparisons(suites, output):
    rows = []
    print(HEADER)
    for suite in suites:
        for row in importlib.import_module(f"benchmarks.{suite}").rows():
            rows.append(row)
            print(line(row), flush=True)
            table = "\n".join([HEADER, *map(line, rows), ""])
            (output / "benchmarks.md").write_text(table, encoding="utf-8")
    plot(rows, output / "benchmarks.png")
    print(f"Wrote benchmarks.md and benchmarks.png in {output}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--output", type=Path, default=Path("output"))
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
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

    import nuhops_tn as nh  # only now, so that BLAS starts with one thread

    from . import errors
    from .measure import load_kernels

    warnings.simplefilter("ignore", nh.AccuracyWarning)  # caps are part of these benchmarks
    load_kernels()
    arguments.output.mkdir(parents=True, exist_ok=True)
    suites = arguments.suites or SUITES
    if comparisons := [suite for suite in suites if suite != "errors"]:
        write_comparisons(comparisons, arguments.output)
    if "errors" in suites:  # it has no peers, and a table of its own
        errors.report(arguments.output, *choices)


if __name__ == "__main__":
    main()
