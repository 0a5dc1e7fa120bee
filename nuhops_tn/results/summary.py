"""A result in a few lines, for terminals and notebooks."""

from html import escape

import numpy as np

from nuhops_tn.results.estimates import Estimates

_MOST_ROWS, _MOST_ENTRIES = 20, 4


def loss_messages(result: Estimates) -> list[str]:
    messages = []
    for cause, loss in result.losses.items():
        where = f"seed={loss.seed}, index={loss.first_index}, from t={loss.time:.6g}"
        if result.ntraj == 1:
            messages.append(f"the trajectory with {where} lost accuracy: {cause}")
        else:
            messages.append(
                f"{loss.ntraj} of {result.ntraj} trajectories lost accuracy "
                f"(the first: {where}): {cause}"
            )
    return messages


def aligned(rows: list[list[str]]) -> list[str]:
    """The lines of a table with left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def largest(values: np.ndarray) -> float:
    """The largest magnitude among the entries that are not NaN."""
    return float(np.fmax.reduce(np.abs(values), dtype=float, axis=None, initial=np.nan))


def _heading(result: Estimates) -> list[str]:
    times = result.times
    settings = ", ".join(f"{k}={v}" for k, v in result.settings.items() if v not in (None, {}))
    return [result._title(), f"{len(times)} times from {times[0]:g} to {times[-1]:g}; {settings}"]


def _table(result: Estimates) -> list[list[str]]:
    rows = [["observable", f"at t={result.times[-1]:g}", "largest stderr"]]
    for name, values in list(result.expect.items())[:_MOST_ROWS]:
        last = f"array{values.shape}"
        if values.shape == result.times.shape:
            last = f"{values[-1]:.6g}"
        elif values.shape[1:] == result.times.shape:
            shown = [f"{value:.3g}" for value in values[:_MOST_ENTRIES, -1]]
            last = f"[{', '.join(shown + ['...'] * (len(values) > _MOST_ENTRIES))}]"
        error = largest(result.stderr[name]) if name in result.stderr else np.nan
        rows.append([repr(name), last, f"{error:.2g}"])
    if len(result.expect) > _MOST_ROWS:
        rows.append([f"and {len(result.expect) - _MOST_ROWS} more", "", ""])
    return rows if result.ntraj > 1 else [row[:2] for row in rows]


def _footer(result: Estimates) -> list[str]:
    peaks = ", ".join(f"{name} {largest(v):.4g}" for name, v in result.diagnostics.items())
    warnings = [f"Warning: {message}" for message in loss_messages(result)]
    return [f"largest: {peaks}", *warnings] if peaks else warnings


def as_text(result: Estimates) -> str:
    return "\n".join([*_heading(result), *aligned(_table(result)), *_footer(result)])


def as_html(result: Estimates) -> str:
    title, subtitle = map(escape, _heading(result))
    head, *body = _table(result)
    rows = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
    rows += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in body]
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    footer = "<br>".join(map(escape, _footer(result)))
    return f"<div><b>{title}</b><br>{subtitle}<table>{table}</table>{footer}</div>"
