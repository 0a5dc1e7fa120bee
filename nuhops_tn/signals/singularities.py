"""Functions of time that diverge as a power, like the coupling 1/√t of a virtual cavity.

Their panels shrink geometrically towards the singularity, and the state changes as much on each.
So each gets an equal share of tol, however short it is. In the core, about 1e-8 of the run long,
the function is replaced by its mean.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.accuracy import factors as tuned
from nuhops_tn.signals import legendre
from nuhops_tn.signals.drives import DriveTable
from nuhops_tn.signals.user_function import UserFunction
from nuhops_tn.support.errors import AccuracyWarning
from nuhops_tn.system.model import Model

_RATIO = 16.0  # of the two distances between which a power is measured
_SAME_POWER = 0.9  # a function that levels off has a lower power closer in
_FASTER_THAN_A_ROOT = 0.52


class _Approach(NamedTuple):
    """One side of a singularity of one function. `panels` lead away from it."""

    function: int
    time: float
    side: int
    panels: list[int]


class _Divergence(NamedTuple):
    """A function that goes as distance^(−power), as closely as it can be looked at."""

    approach: _Approach
    power: float
    core: list[int]  # the panels on which its mean stands in
    width: float  # of the core
    value: complex  # at the core's far end


def tame_singularities(
    table: DriveTable, functions: Sequence[Callable[..., Any]], model: Model
) -> tuple[DriveTable, np.ndarray]:
    """A table that steps can follow, and for each panel the factor on a step's share of tol."""
    widths, allowances = np.diff(table.edges), np.ones(len(table.edges) - 1)
    approaches = [found for k in range(len(functions)) for found in _approaches(table, k)]
    if not approaches:
        return table, allowances
    near = np.unique(np.concatenate([approach.panels for approach in approaches]))
    allowances[near] = np.maximum(1, widths.sum() / (len(near) * widths[near]))

    found = (_divergence(table, approach, functions[approach.function]) for approach in approaches)
    divergences = [divergence for divergence in found if divergence]
    _check(table, divergences, functions, model)
    coefficients = table.coefficients.copy()
    for approach, power, core, _, value in divergences:
        if power <= tuned.STEEPEST_POWER:  # a steeper one is only in an observable
            coefficients[core, approach.function] = 0
            coefficients[core, approach.function, 0] = value / (1 - power)
    return table._replace(coefficients=coefficients), allowances


def _sizes(table: DriveTable, function: int, times: np.ndarray) -> np.ndarray:
    """|f|, and zero outside the run."""
    coefficients = np.ascontiguousarray(table.coefficients[:, function])
    inside = (table.edges[0] <= times) & (times <= table.edges[-1])
    return abs(legendre.piecewise(table.edges, coefficients, times)) * inside


def _approaches(table: DriveTable, function: int) -> Iterator[_Approach]:
    """Where the function peaks on a narrow panel, and falls off from there over decades."""
    edges, widths, span = table.edges, np.diff(table.edges), np.ptp(table.edges)
    narrow = np.flatnonzero(widths < tuned.SINGULAR_PANEL * span)
    if not len(narrow):
        return
    means = np.pad(abs(table.coefficients[:, function, 0]), 1)
    is_peak = (means[1:-1] > means[:-2]) & (means[1:-1] >= means[2:])
    for peak in narrow[is_peak[narrow]].tolist():
        # The singularity is at the edge beyond which the function is gone, or else larger.
        before, after = means[peak], means[peak + 2]
        is_one_sided = min(before, after) < means[peak + 1] / _RATIO
        edge = peak + int((after < before) == is_one_sided)
        for side in (-1, 1):
            times = edges[edge] + side * span * np.array(tuned.SINGULAR_DISTANCES)
            sizes = _sizes(table, function, times)
            if sizes[1] > 0 and sizes[0] > tuned.SINGULAR_FALL * sizes[1]:
                is_far_inside = edges[0] <= times[2] <= edges[-1]
                if sizes[1] > tuned.SINGULAR_FALL * sizes[2] and (sizes[2] or not is_far_inside):
                    outwards = range(edge, len(widths)) if side > 0 else range(edge - 1, -1, -1)
                    yield _Approach(function, edges[edge], side, _graded(edges, edge, outwards))


def _graded(edges: np.ndarray, edge: int, outwards: range) -> list[int]:
    """The panels up to the distance from which steps of the usual share do as well."""
    reach = tuned.SINGULAR_REACH * np.ptp(edges)
    return [p for p in outwards if abs(edges[p : p + 2] - edges[edge]).min() < reach]


def _divergence(
    table: DriveTable, approach: _Approach, function: Callable[..., Any]
) -> _Divergence | None:
    """None if the function levels off, so that the table already holds all of it."""
    reaches = np.cumsum(np.diff(table.edges)[approach.panels])
    count = int(np.searchsorted(reaches, tuned.SINGULAR_CORE * np.ptp(table.edges))) + 1
    distances = np.outer(reaches[[0, count - 1]], [1 / _RATIO, 1])
    try:
        values = UserFunction(function, "")(approach.time + approach.side * distances)
    except ValueError:  # rounding has ruined it there, so the survey has levelled it off
        return None
    if not values.all():
        return None
    closest, power = np.log(abs(values[:, 0] / values[:, 1])) / math.log(_RATIO)
    if count == 1 or not closest > _SAME_POWER * power > 0:
        return None
    return _Divergence(approach, power, approach.panels[:count], distances[1, 1], values[1, 1])


def _check(
    table: DriveTable,
    divergences: list[_Divergence],
    functions: Sequence[Callable[..., Any]],
    model: Model,
) -> None:
    """Refuse a term that diverges too fast, and warn of one whose cut-off may show."""
    span = np.ptp(table.edges)
    numbers = {id(function): k for k, function in enumerate(functions)}
    places = {(d.approach.time, d.approach.side): d.width for d in divergences}
    for (time, side), width in places.items():
        powers = {
            d.approach.function: d.power
            for d in divergences
            if (d.approach.time, d.approach.side) == (time, side)
        }
        distances = np.geomspace(width, tuned.SINGULAR_REACH * span, 200)
        for name, operator in model.operators.items():
            power, rates, missed_area = 0.0, np.zeros(len(distances)), 0.0
            for product, coefficient in operator.terms.items():
                used = [numbers[id(drive.function)] for drive in product.drives]
                if product.factors and (own := sum(powers.get(k, 0.0) for k in used)):
                    sizes = np.prod([_sizes(table, k, time + side * distances) for k in used], 0)
                    power, rates = max(power, own), rates + abs(coefficient * sizes) ** 2
                    shortfall = _shortfall([powers.get(k, 0.0) for k in used])
                    missed_area += abs(coefficient * sizes[0]) * width * shortfall
            is_lindblad = name.startswith("c_ops")
            decay = float(rates[1:] @ np.diff(distances)) if is_lindblad else 0.0
            what = (
                f"the function of time in {name} diverges as |t − t₀|^−{power:.2g} at t₀={time:.6g}"
            )
            cure = f"Keep it finite, as by adding {1e-6 * span:.1g} to |t − t₀|"
            if power > tuned.STEEPEST_POWER or (
                power > _FASTER_THAN_A_ROOT and decay > tuned.MOST_SINGULAR_DECAY
            ):
                raise ValueError(f"{what}, which is too fast to be followed. {cure}.")
            # What is left of an amplitude after the decay that is followed, times what is not.
            missed = min(1.0, rates[0] * width / max(1 - 2 * power, 1e-300))
            decay += rates[0] * width / (1 - power) ** 2
            error = missed * math.exp(-decay / 2) if is_lindblad else missed_area
            if error > tuned.UNRESOLVED_DIVERGENCE:
                cause = "so weakly" if is_lindblad else "in several factors, so"
                warnings.warn(
                    f"{what}, and {cause} that the result may depend on times closer than "
                    f"{width:.1g}, which are not resolved. {cure}.",
                    AccuracyWarning,
                    stacklevel=2,
                )


def _shortfall(powers: Sequence[float]) -> float:
    """The mean of a product of x^(−power) over [0, 1], less the product of their means."""
    if sum(powers) >= 1:
        return math.inf
    return 1 / (1 - sum(powers)) - math.prod(1 / (1 - power) for power in powers)
