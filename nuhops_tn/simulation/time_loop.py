"""The one time loop, which drives every propagator."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nuhops_tn.accuracy.steps import INSTANT
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.frames import Frame
from nuhops_tn.equation.shifts import centring_map
from nuhops_tn.propagators.base import Propagator
from nuhops_tn.simulation.jumps import Jumps
from nuhops_tn.support.errors import FrameOutgrown, Outgrown


def visit_times(
    propagator: Propagator,
    equation: Equation,
    frames: dict[Spin, Frame],
    times: Iterable[float],
    optimal_shift: bool,
    may_give_up: bool,
    watch: Callable[[Propagator], None] | None = None,
    jumps: Jumps | None = None,
) -> Iterator[int]:
    """Advance to each of `times` in turn and yield its number. No step crosses a drive's edge."""
    edges = equation.sources.edges.tolist()
    instant = INSTANT * edges[-1]
    limits = [
        (equation.sites.index(spin), spin, frame.most_levels) for spin, frame in frames.items()
    ]
    panel = 0

    def centre(j: int, rho: np.ndarray) -> np.ndarray:
        c, matrix = centring_map(rho)
        propagator.classical[j] -= c
        return matrix

    for number, time in enumerate(times):
        if jumps and propagator.t < time - instant:
            jumps.head_for(time)
        while (t := propagator.t) < time - instant:
            if jumps and jumps.due <= t + instant:
                jumps.act()
                continue
            while edges[panel + 1] <= t + instant and panel + 2 < len(edges):
                panel += 1
            edge, stop = edges[panel + 1], min(time, jumps.due) if jumps else time
            propagator.advance(edge if edge < stop - instant else stop, panel, optimal_shift)
            if optimal_shift and propagator.t > t:
                propagator.visit_oscillators(centre)
            if may_give_up and propagator.has_outgrown:
                raise Outgrown
            if watch:
                watch(propagator)
            for place, spin, most in limits:
                if propagator.site_dims[place] > most:
                    raise FrameOutgrown(spin)
        yield number
