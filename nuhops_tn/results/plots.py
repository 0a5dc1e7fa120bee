"""Quick pictures of a result."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.records import Quantity
from nuhops_tn.support.errors import import_extra

Panel = Callable[[Any], None]

_MOST_CURVES = 6
_MOST_SNAPSHOTS = 6
_MOST_PANELS = 24
_PANEL_INCHES = (4.4, 3.1)


def plot_result(result: Estimates, names: Name | Sequence[Name] | None, ax: Any) -> Any:
    if names is None:
        names = list(result.expect)
    chosen = [names] if isinstance(names, str | int | np.integer) else list(names)
    groups = [_panels(result, _quantity(result, name)) for name in chosen]
    panels = [panel for group in groups for panel in group]
    if not panels:
        raise ValueError("names: there is no observable to plot")
    if len(panels) > _MOST_PANELS or ax is not None:
        curves = [name for name in chosen if result.expect[name].shape == result.times.shape]
        if len(curves) > 1:
            others = [g for name, g in zip(chosen, groups, strict=True) if name not in curves]
            panels = [partial(_overlay, result, curves), *(p for group in others for p in group)]
    if ax is not None:
        if len(panels) > 1:
            raise ValueError(f"ax: these observables need {len(panels)} panels; leave ax out")
        panels[0](ax)
        return ax.figure

    pyplot = import_extra("matplotlib.pyplot", "plot")
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = max(_PANEL_INCHES[0] * columns, 5.5), _PANEL_INCHES[1] * rows + 0.4
    figure = pyplot.figure(figsize=size, layout="constrained")
    for number, panel in enumerate(panels, start=1):
        panel(figure.add_subplot(rows, columns, number))
    bands = "\nbands: ±1 standard error" if result.ntraj > 1 else ""
    figure.suptitle(result._title() + bands, fontsize="medium")
    return figure


def _quantity(result: Estimates, name: Name) -> Quantity:
    for quantity in result._tally.layout.quantities:
        if quantity.name == name:
            return quantity
    raise ValueError(f"names: the result has no {name!r}, only {list(result.expect)}")


def _label(name: Name) -> str:
    """The name as matplotlib can draw it: typeset between dollar signs if possible, else as is."""
    if not isinstance(name, str):
        return f"e_ops[{name}]"
    return "\n".join(
        line if _can_be_drawn(line) else line.replace("$", r"\$") for line in name.split("\n")
    )


def _can_be_drawn(line: str) -> bool:
    settings = import_extra("matplotlib", "plot").rcParams
    if "$" not in line or settings["text.usetex"] or not settings["text.parse_math"]:
        return True
    try:
        if import_extra("matplotlib.cbook", "plot").is_math_text(line):
            import_extra("matplotlib.mathtext", "plot").MathTextParser("path").parse(line)
    except Exception:  # mostly a ValueError, but it is not the only one
        return False
    return True


def _panels(result: Estimates, quantity: Quantity) -> list[Panel]:
    values, errors = result.expect[quantity.name], result.stderr[quantity.name]
    label = _label(quantity.name)
    if quantity.kind in ("sphere", "plane"):
        snapshots = np.linspace(0, len(values) - 1, min(len(values), _MOST_SNAPSHOTS))
        return [partial(_phase_space, quantity, values[k], k) for k in snapshots.astype(int)]
    if quantity.kind == "state":
        populations = np.einsum("tii->it", values).real, np.einsum("tii->it", errors)
        return [
            partial(_rows, result, *populations, f"populations of {label}", "level"),
            partial(_matrix, values[-1], label, result.times[-1]),
        ]
    if values.ndim == 1:
        return [partial(_curves, result, [("", values, errors)], label)]
    if values.ndim == 2:
        return [partial(_rows, result, values, errors, label, "row")]
    return [partial(_matrix, values[..., -1].reshape(len(values), -1), label, result.times[-1])]


def _time_label(result: Estimates) -> str:
    return "delay τ" if list(result.expect) == ["correlation"] else "time"


def _overlay(result: Estimates, names: list[Name], ax: Any) -> None:
    curves = [(_label(name), result.expect[name], result.stderr[name]) for name in names]
    _curves(result, curves, "expectation value", ax)


def _curves(
    result: Estimates, curves: list[tuple[str, np.ndarray, np.ndarray]], label: str, ax: Any
) -> None:
    for name, values, errors in curves:
        is_point = np.isfinite(values).sum() == 1
        parts = [(name, values, "-")]
        if np.iscomplexobj(values):
            parts = [(f"Re {name}", values.real, "-"), (f"Im {name}", values.imag, "--")]
        for legend, part, style in parts:
            # A legend leaves out labels that begin with an underscore.
            entry = re.sub("^_", " _", legend or label)
            (line,) = ax.plot(
                result.times, part, style, marker="o" if is_point else None, label=entry
            )
            if result.ntraj > 1:
                band = part - errors, part + errors
                ax.fill_between(result.times, *band, color=line.get_color(), alpha=0.25, lw=0)
                if is_point:
                    ax.vlines(result.times, *band, color=line.get_color())
    ax.set(xlabel=_time_label(result), ylabel=label)
    if 1 < len(ax.lines) <= 2 * _MOST_CURVES:
        for text in ax.legend(fontsize="small").get_texts():
            text.set_text(re.sub("^ _", "_", text.get_text()))


def _rows(
    result: Estimates, values: np.ndarray, errors: np.ndarray, label: str, row: str, ax: Any
) -> None:
    if len(values) <= _MOST_CURVES:
        curves = [(f"{row} {k}", values[k], errors[k]) for k in range(len(values))]
        _curves(result, curves, label, ax)
    else:
        _heat_map(ax, result.times, np.arange(len(values)), values, label)
        ax.set(xlabel=_time_label(result), ylabel=row)
        ax.locator_params(axis="y", integer=True)


def _matrix(values: np.ndarray, label: str, time: float, ax: Any) -> None:
    rows, columns = map(np.arange, values.shape)
    _heat_map(ax, columns, rows, values, label)
    ax.set(xlabel="column", ylabel="row", title=f"t = {time:.4g}")
    ax.locator_params(integer=True)
    ax.invert_yaxis()


def _phase_space(quantity: Quantity, values: np.ndarray, snapshot: int, ax: Any) -> None:
    grid, label = quantity.coords, _label(quantity.name)
    if quantity.kind == "sphere":
        _heat_map(ax, grid["phi"], grid["theta"], values, label)
        ax.set(xlabel="azimuth φ", ylabel="polar angle θ")
        ax.invert_yaxis()  # north is up
    else:
        _heat_map(ax, grid["re"], grid["im"], values, label)
        ax.set(xlabel="Re β", ylabel="Im β", aspect="equal")
    ax.set_title(f"t = {grid['snapshot'][snapshot]:.4g}")


def _heat_map(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> None:
    if np.iscomplexobj(values):
        values, label = np.abs(values), f"|{label}|"
    reach = np.nanmax(np.abs(values))
    signed = min(np.nanmax(values), -np.nanmin(values)) > 1e-3 * reach
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {}
    mesh = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def plot_spin_path(
    result: Estimates, names: Sequence[Name], *, j: float | None = None, ax: Any = None
) -> Any:
    """Draw the mean spin's path (⟨S_x⟩, ⟨S_y⟩, ⟨S_z⟩) in a sphere, and return the figure.

    `names` are those of the three components in `result.expect`. The sphere has radius `j`, by
    default the greatest length that the mean spin reaches. `ax` are existing 3D axes. Colour
    shows time, and a dot marks the start.
    """
    if not isinstance(result, Estimates):
        raise TypeError(f"result must come from solve or trajectory, not {type(result).__name__}")
    if len(names) != 3:
        raise ValueError(f"names must be those of S_x, S_y and S_z, not {names!r}")
    components = [result.expect[_quantity(result, name).name] for name in names]
    if any(part.shape != result.times.shape or np.iscomplexobj(part) for part in components):
        raise ValueError(f"names must be those of three single Hermitian operators, not {names!r}")
    if j is not None and not 0 < j < np.inf:
        raise ValueError(f"j must be positive, not {j!r}")
    if ax is not None and ax.name != "3d":
        raise ValueError('ax must be made with projection="3d"')
    path = np.stack(components, axis=1)
    radius = j or np.linalg.norm(path, axis=1).max() or 1.0
    path = path / radius

    if ax is None:
        figure = import_extra("matplotlib.pyplot", "plot").figure(layout="constrained")
        ax = figure.add_subplot(projection="3d")
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 37), np.linspace(0, 2 * np.pi, 73))
    sphere = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    ax.plot_wireframe(*sphere, rstride=6, cstride=6, color="0.85", linewidth=0.5)
    for name, tip in zip(names, np.eye(3), strict=True):
        ax.plot(*np.stack([-tip, tip], axis=1), color="0.5", linewidth=0.7)
        ax.text(*(1.2 * tip), _label(name), ha="center", va="center")
    if len(path) > 1:
        art3d = import_extra("mpl_toolkits.mplot3d.art3d", "plot")
        line = art3d.Line3DCollection(np.stack([path[:-1], path[1:]], axis=1), linewidth=2)
        line.set_array((result.times[:-1] + result.times[1:]) / 2)
        line.set_clim(result.times[0], result.times[-1])
        ax.add_collection3d(line)
        ax.figure.colorbar(line, ax=ax, label="time", shrink=0.6)
    ax.scatter(*path[0], color="black")
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), title=f"mean spin; radius {radius:.4g}")
    ax.set_box_aspect((1, 1, 1), zoom=1.4)
    ax.set_axis_off()
    return ax.figure
