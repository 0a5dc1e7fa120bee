"""Quick pictures of a result."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nuhops_tn.observables.panels import Panel, TimeAxis, curves
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.support.errors import import_extra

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
        single = [name for name in chosen if result.expect[name].shape == result.times.shape]
        if len(single) > 1:
            others = [g for name, g in zip(chosen, groups, strict=True) if name not in single]
            panels = [partial(_overlay, result, single), *(p for group in others for p in group)]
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
    return quantity.panels(values, errors, _label(quantity.name), _time_axis(result))


def _time_axis(result: Estimates) -> TimeAxis:
    label = "delay τ" if list(result.expect) == ["correlation"] else "time"
    return TimeAxis(result.times, label, result.ntraj > 1)


def _overlay(result: Estimates, names: list[Name], ax: Any) -> None:
    lines = [(_label(name), result.expect[name], result.stderr[name]) for name in names]
    curves(_time_axis(result), lines, "expectation value", ax)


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
