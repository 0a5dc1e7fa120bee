"""A result in a few lines, for terminals and notebooks."""

from html import escape

import numpy as np

from nuhops_tn.results.drift import drift_messages
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.results.statistics.refinements import Refinements, tol_of
from nuhops_tn.results.statistics.unseen import Unseen

_MOST_ROWS, _MOST_ENTRIES = 20, 4


def loss_messages(result: Estimates) -> list[str]:
    messages = []
    for cause, loss in result.losses.items():
        where = f"seed={loss.seed}, index={loss.first_index}, from t={loss.time:.6g}"
        if not result._tally.layout.is_sampled:
            messages.append(f"the run lost accuracy from t={loss.time:.6g}: {cause}")
        elif result.ntraj == 1:
            messages.append(f"the trajectory with {where} lost accuracy: {cause}")
        else:
            messages.append(
                f"{loss.ntraj} of {result.ntraj} trajectories lost accuracy "
                f"(the first: {where}): {cause}"
            )
    return messages + drift_messages(result)


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table with left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def largest(values: np.ndarray) -> float:
    """The largest magnitude among the entries that are not NaN."""
    return float(np.fmax.reduce(np.abs(values), dtype=float, axis=None, initial=np.nan))


def _heading(result: Estimates) -> list[str]:
    times = result.times
    shown = dict(result.settings)
    if len(result.methods) > 1:
        shown["method"] = " and ".join(f"{name} ({n})" for name, n in result.methods.items())
    settings = ", ".join(f"{k}={v}" for k, v in shown.items() if v not in (None, {}))
    return [result._title(), f"{len(times)} times from {times[0]:g} to {times[-1]:g}; {settings}"]


def _distrusted(result: Estimates) -> dict[Name, int]:
    """How many error bars of each observable cannot be trusted yet, if any."""
    if not result._tally.layout.is_sampled:
        return {}
    unseen = Unseen(result._tally, result._tally.estimates()[0])
    counts = {
        name: int(spread.distrusted(result.expect[name], unseen.error(name)).sum())
        for name, spread in result._tally.spreads().items()
        if name in result.expect
    }
    return {name: count for name, count in counts.items() if count}


def _table(result: Estimates) -> list[list[str]]:
    rows = [["observable", f"at t={result.times[-1]:g}", "largest stderr", "largest bias"]]
    marked = _distrusted(result)
    for name, values in list(result.expect.items())[:_MOST_ROWS]:
        last = f"array{values.shape}"
        if values.shape == result.times.shape:
            last = f"{values[-1]:.6g}"
        elif values.shape[1:] == result.times.shape:
            shown = [f"{value:.3g}" for value in values[:_MOST_ENTRIES, -1]]
            last = f"[{', '.join(shown + ['...'] * (len(values) > _MOST_ENTRIES))}]"
        error = largest(result.stderr[name]) if name in result.stderr else np.nan
        bias = largest(result.bias[name]) if name in result.bias else np.nan
        rows.append([repr(name), last, f"{error:.2g}" + " (!)" * (name in marked), f"{bias:.2g}"])
    if len(result.expect) > _MOST_ROWS:
        rows.append([f"and {len(result.expect) - _MOST_ROWS} more", "", "", ""])
    columns = 4 if isinstance(result._tally, Multilevel) else 3 if result.ntraj > 1 else 2
    return [row[:columns] for row in rows]


def _work_table(run: Multilevel) -> list[list[str]]:
    rows = [["how the work was spent", "method", "count", "share", "use"]]
    current = [level.rungs for level in run.current]
    for level in (level for level in run.levels if level.ntraj):
        fine, (own, coarse) = level.rungs.fine, level.rungs.accuracies
        what = f"trajectories at {own}"
        if coarse is not None:
            reached = f" (reached {level.reached()[1]:.2g})" if level.rungs.cap else ""
            what = f"pairs at {own}{reached} and {coarse}"
        use = "mean" if fine == run.base else "correction" if fine > run.base else "trial"
        if level.rungs not in current:
            use = "trial"
        elif fine > run.finest:
            use = "unfinished"
        elif coarse is not None and fine == run.finest:
            use += ", bias"
        rows.append([what, level.method, str(level.ntraj), f"{level.all_work / run.work:.0%}", use])
    return rows


def _runs_table(run: Refinements) -> list[list[str]]:
    rows = [["how the work was spent", "steps", "tiers", "bond", "share"]]
    for level in run.finished:
        sizes = [level.tally.diagnostics[name].max() for name in ("steps", "tiers", "bond_dim")]
        what, share = f"a run at tol={tol_of(level.tally):g}", f"{level.work / run.work:.0%}"
        rows.append([what, *(f"{size:.0f}" for size in sizes), share])
    return rows


def _tables(result: Estimates) -> list[list[list[str]]]:
    run = result._tally
    if isinstance(run, Refinements):
        return [_table(result), _runs_table(run)]
    return [_table(result), _work_table(run)] if isinstance(run, Multilevel) else [_table(result)]


def _footer(result: Estimates) -> list[str]:
    peaks = ", ".join(f"{name} {largest(v):.4g}" for name, v in result.diagnostics.items())
    warnings = [f"Warning: {message}" for message in loss_messages(result)]
    if approximation := result.settings.get("approximation"):
        warnings.insert(
            0,
            f"This result is approximate ({approximation}): tol, stderr and bias leave out the "
            "method's own error.",
        )
    if marked := list(_distrusted(result).items())[:_MOST_ROWS]:
        which = ", ".join(f"{n} of {result.expect[name].size} in {name!r}" for name, n in marked)
        warnings.append(
            f"(!) Error bars that cannot be trusted yet, as their samples are few or skewed: "
            f"{which}. Use result.interval, or run more trajectories."
        )
    return [f"largest: {peaks}", *warnings] if peaks else warnings


def as_text(result: Estimates) -> str:
    tables = [line for table in _tables(result) for line in aligned(table)]
    return "\n".join([*_heading(result), *tables, *_footer(result)])


def _html_table(table: list[list[str]]) -> str:
    head, *body = table
    rows = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
    rows += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in body]
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def as_html(result: Estimates) -> str:
    title, subtitle = map(escape, _heading(result))
    tables = "".join(map(_html_table, _tables(result)))
    footer = "<br>".join(map(escape, _footer(result)))
    return f"<div><b>{title}</b><br>{subtitle}{tables}{footer}</div>"
