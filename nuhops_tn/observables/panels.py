"""The panels that plots of quantities are made of. Each draws on the matplotlib axes `ax`."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Panel = Callable[[Any], None]

_MOST_CURVES = 6


class TimeAxis(NamedTuple):
    times: np.ndarray
    label: str
    has_errors: bool  # a single trajectory has none


def curves(
    axis: TimeAxis, lines: list[tuple[str, np.ndarray, np.ndarray]], label: str, ax: Any
) -> None:
    for name, values, errors in lines:
        is_point = np.isfinite(values).sum() == 1
        parts = [(name, values, "-")]
        if np.iscomplexobj(values):
            parts = [(f"Re {name}", values.real, "-"), (f"Im {name}", values.imag, "--")]
        for legend, part, style in parts:
            # A legend leaves out labels that begin with an underscore.
            entry = re.sub("^_", " _", legend or label)
            (line,) = ax.plot(
                axis.times, part, style, marker="o" if is_point else None, label=entry
            )
            if axis.has_errors:
                band = part - errors, part + errors
                ax.fill_between(axis.times, *band, color=line.get_color(), alpha=0.25, lw=0)
                if is_point:
                    ax.vlines(axis.times, *band, color=line.get_color())
    ax.set(xlabel=axis.label, ylabel=label)
    if 1 < len(ax.lines) <= 2 * _MOST_CURVES:
        for text in ax.legend(fontsize="small").get_texts():
            text.set_text(re.sub("^ _", "_", text.get_text()))


def rows(
    axis: TimeAxis, values: np.ndarray, errors: np.ndarray, label: str, row: str, ax: Any
) -> None:
    if len(values) <= _MOST_CURVES:
        lines = [(f"{row} {k}", values[k], errors[k]) for k in range(len(values))]
        curves(axis, lines, label, ax)
    else:
        heat_map(ax, axis.times, np.arange(len(values)), values, label)
        ax.set(xlabel=axis.label, ylabel=row)
        ax.locator_params(axis="y", integer=True)


def matrix(values: np.ndarray, label: str, time: float, ax: Any) -> None:
    y, x = map(np.arange, values.shape)
    heat_map(ax, x, y, values, label)
    ax.set(xlabel="column", ylabel="row", title=f"t = {time:.4g}")
    ax.locator_params(integer=True)
    ax.invert_yaxis()


def heat_map(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> None:
    if np.iscomplexobj(values):
        values, label = np.abs(values), f"|{label}|"
    reach = np.nanmax(np.abs(values))
    signed = min(np.nanmax(values), -np.nanmin(values)) > 1e-3 * reach
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}
    mesh = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=label)
