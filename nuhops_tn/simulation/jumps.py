"""When the atoms of `Emitters` decay, dephase and are pumped along one trajectory."""

import cmath
import hashlib
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from nuhops_tn.accuracy import jump_steps
from nuhops_tn.accuracy.factors import SHORTEST_MEAN_SPIN
from nuhops_tn.accuracy.rare_events import ENOUGH_EVENTS
from nuhops_tn.accuracy.steps import equal_steps
from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.accuracy.work import of_jumps
from nuhops_tn.algebra.sites import Emitters, Space, lossy
from nuhops_tn.equation import slots
from nuhops_tn.equation.fastest_rate import FastestRate
from nuhops_tn.equation.local_channels import Atoms, Thresholds, candidate_rate, dissipate
from nuhops_tn.noise.streams import Uniforms
from nuhops_tn.propagators.base import LevelPropagator, SiteState
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.signals.paths import Paths
from nuhops_tn.signals.sources import JUMP_STREAM
from nuhops_tn.support.errors import Breakdown

CHANNELS = 3  # of a clump: decay, pump and dephasing
_DRAWN_AT_ONCE = 1024


def require_few_jumps(sites: Sequence[Space], duration: float) -> None:
    counts = {clump.name: candidate_rate(Atoms.of(clump)) * duration for clump in lossy(sites)}
    if (total := sum(counts.values())) > jump_steps.MOST_JUMPS:
        raise ValueError(
            f"the Emitters {max(counts, key=counts.__getitem__)!r} would bring each trajectory to "
            f"about {total:.3g} jumps, and the limit is {jump_steps.MOST_JUMPS:g}; shorten times, "
            "or lower N, decay, pump or dephasing"
        )


class Candidates:
    """A Poisson process with a uniform number at each time, the same however it is read."""

    def __init__(self, rate: float, generator: np.random.Generator) -> None:
        self._rate, self._uniforms = rate, Uniforms(generator)
        self._times, self._draws, self._last, self._t = np.zeros(0), np.zeros(0), 0.0, 0.0

    def until(self, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The waits and draws since the last call, as `dissipate` takes them."""
        times, draws = [self._times], [self._draws]
        while self._last <= end:
            gaps = -np.log1p(-self._uniforms.take(_DRAWN_AT_ONCE)) / self._rate
            times.append(self._last + np.cumsum(gaps))
            draws.append(self._uniforms.take(_DRAWN_AT_ONCE))
            self._last = times[-1][-1]
        if len(times) > 1:
            self._times, self._draws = np.concatenate(times), np.concatenate(draws)
        count = self._times.searchsorted(end)
        marks, due = np.concatenate([[self._t], self._times[:count], [end]]), self._draws[:count]
        self._times, self._draws, self._t = self._times[count:], self._draws[count:], end
        return marks[1:] - marks[:-1], due


class Clump:
    """The channels of one `Emitters` along a trajectory. `work` is as in accuracy/work.py.

    `expected` counts the jumps that were due in each channel, for as long as they are few.
    """

    def __init__(self, site: Emitters, rate: FastestRate, problem: Problem, paths: Paths) -> None:
        equation, budget = problem.equation, problem.budget
        self._site, self._fastest, self._atoms = site, rate, Atoms.of(site)
        self._equation, self._budget, self.work = equation, budget, 0.0
        self._place, self._rate = equation.sites.index(site), candidate_rate(self._atoms)
        self._frame = list(equation.frames).index(site) if site in equation.frames else None
        self.expected, self._excited, self._t = [0.0] * CHANNELS, site.N / 2, 0.0
        name = hashlib.sha256(site.name.encode()).digest()[:8]
        self._candidates = Candidates(self._rate, paths.generator(JUMP_STREAM, *name))
        self._limits = Thresholds(
            jump_steps.EMPTY_LEVEL * budget.level_weight,
            jump_steps.series_error(budget, self._rate),
            jump_steps.JUMP_GUARD,
            jump_steps.LARGEST_TILT if equation.frames.get(site) else math.inf,
            SHORTEST_MEAN_SPIN,
        )

    def longest_stretch(self, propagator: LevelPropagator) -> float:
        atoms, fastest = self._atoms, self._fastest
        longest = jump_steps.longest_stretch(
            self._budget,
            atoms.decay + atoms.pump + atoms.dephasing / 2,
            fastest.now(propagator.classical, propagator.site_levels),
            fastest.cavity,
            fastest.modulation,
        )
        return min(longest, jump_steps.MOST_JUMPS_AT_ONCE / self._rate)

    def act_until(self, end: float, propagator: LevelPropagator) -> bool:
        """Returns whether there may have been a jump."""
        waits, draws = self._candidates.until(end)
        if len(draws) or self._atoms.decay != self._atoms.pump:
            change = partial(self._dissipated, waits, draws, propagator.classical)
            propagator.change_site(self._place, change)
        atoms, span, self._t = self._atoms, end - self._t, end
        self.expected[0] -= self._excited * math.expm1(-atoms.decay * span)
        self.expected[1] -= (atoms.N - self._excited) * math.expm1(-atoms.pump * span)
        self.expected[2] += atoms.N * atoms.dephasing * span / 4
        return len(draws) > 0

    def _count_excited(self, psi: np.ndarray, j: float, low: int, axis: np.ndarray) -> None:
        """From a factor of ψ's reduced state. Equal rates of decay and pump need no count."""
        atoms, (decays, pumps, _) = self._atoms, self.expected
        is_open = (atoms.decay and decays < ENOUGH_EVENTS) or (atoms.pump and pumps < ENOUGH_EVENTS)
        if atoms.decay == atoms.pump or not is_open:
            return
        k = np.arange(low, low + len(psi))[:, None]
        m = axis[2] * np.vdot(psi, (j - k) * psi).real
        if axis[0] or axis[1]:
            raising = np.vdot(psi[:-1], np.sqrt(k[1:] * (2 * j + 1 - k[1:])) * psi[1:])
            m += axis[0] * raising.real + axis[1] * raising.imag
        self._excited = min(max(atoms.N / 2 + m / np.vdot(psi, psi).real, 0.0), atoms.N)

    def _dissipated(
        self, waits: np.ndarray, draws: np.ndarray, classical: np.ndarray, state: SiteState
    ) -> SiteState:
        """The clump's new state. Its frame, in `classical`, is changed to match."""
        equation, site, frame = self._equation, self._site, self._frame
        levels, physical, whole = state
        # Other large sites make many rows, of which only a basis need go through each jump.
        basis = None
        if physical.shape[1] > len(levels):
            physical = np.asarray(np.linalg.qr(physical.T, mode="r")).T
        if whole.shape[1] > len(levels) and len(draws) > len(levels):
            basis, triangle = np.linalg.qr(whole.T)
            whole = triangle.T
        x, rows = np.concatenate([physical, whole], axis=1), physical.shape[1]
        if levels[-1] - levels[0] >= len(levels):
            x = relevel(x, 0, levels, np.arange(levels[0], levels[-1] + 1))
        self.work += of_jumps(len(draws), x.size)

        rotations = equation.rotation_view(classical)
        rotation = np.eye(3) if frame is None else rotations[frame].real.copy()
        j, low = site.j_and_k(levels[0])
        self._count_excited(x[:, :rows], j, low, rotation[2])
        x, low, j = dissipate(
            self._atoms, self._limits, waits, draws, np.ascontiguousarray(x), rows, low, j, rotation
        )
        if not cmath.isfinite(x.sum()):
            raise Breakdown(f"the state is not finite after a jump of {site.name!r}; lower tol")
        if frame is not None:
            rotations[frame], equation.length_view(classical)[frame] = rotation, j
        whole = x[:, rows:] if basis is None else x[:, rows:] @ basis.T
        first = site.number_of(j, low)
        return SiteState(np.arange(first, first + len(x)), x[:, :rows], whole)


class Jumps:
    """Cuts time into stretches, and lets the channels act for all of each at its middle.

    `due` is the next such middle, or infinity once the last before an output time has passed.
    `photons` is the most that the mean field of the faintest cavity has held at any jump.
    """

    def __init__(
        self,
        problem: Problem,
        fastest_rates: dict[Emitters, FastestRate],
        propagator: LevelPropagator,
        paths: Paths,
    ) -> None:
        self._clumps = [Clump(site, rate, problem, paths) for site, rate in fastest_rates.items()]
        self._propagator, self.photons, equation = propagator, 0.0, problem.equation
        self._fields = [
            slots.memory_at(equation.slots, equation.oscillator_number(bath))
            for bath in equation.sources.cavities
        ]
        self.due, self._end, self._output = math.inf, 0.0, 0.0
        self._expected = {0.0: [0.0] * CHANNELS * len(self._clumps)}  # by output time

    @property
    def work(self) -> float:
        return sum(clump.work for clump in self._clumps)

    def expected(self, times: np.ndarray) -> np.ndarray:
        """[channel, time]: how many jumps were due up to these times, which have been visited."""
        visited, counts = list(self._expected), np.array(list(self._expected.values()))
        return np.array([np.interp(times, visited, column) for column in counts.T])

    def head_for(self, output: float) -> None:
        """Plan the next stretch, so that one ends on this time."""
        self._output, self.due, start = output, math.inf, self._end
        if start < output:
            length, is_last = equal_steps(output - start, self._longest())
            self.due, self._end = start + length / 2, output if is_last else start + length

    def act(self) -> None:
        for clump in self._clumps:
            if clump.act_until(self._end, self._propagator) and self._fields:
                faintest = min(abs(self._propagator.classical[k]) for k in self._fields)
                self.photons = max(self.photons, faintest**2)
        if self._end == self._output:
            self._expected[self._end] = [x for clump in self._clumps for x in clump.expected]
        self.head_for(self._output)

    def _longest(self) -> float:
        return min(clump.longest_stretch(self._propagator) for clump in self._clumps)
