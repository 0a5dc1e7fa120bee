"""Where a trajectory begins: a pure state drawn from the user's, its frames, and the shifts."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nuhops_tn.accuracy import rare_events as tuned
from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Operator
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.frames import Frame, frame_choosers
from nuhops_tn.noise.normals import normal, uniforms
from nuhops_tn.signals.paths import Paths, seed_of
from nuhops_tn.signals.sources import START_STREAM, STATE_STREAM
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import MatrixProduct, Mixture, thermal_ket


@dataclass
class Start:
    state: MatrixProduct
    frames: dict[Spin, Frame]


class Starts:
    def __init__(
        self, model: Model, mixtures: list[Mixture], observed: list[Operator], eager: bool
    ) -> None:
        self._sites, self._mixtures = model.sites, mixtures
        self._choosers = frame_choosers(model, observed, eager)
        self._frames: dict[tuple[int, int, bool], Frame | None] = {}

    def draw(self, seed: int, index: int, at_rest: frozenset[Spin]) -> Start:
        """A member of the mixture. The frames of the spins `at_rest` do not move."""
        picks = [0] * len(self._mixtures)
        if any(len(mixture.members) > 1 for mixture in self._mixtures):
            draws = uniforms(seed_of(seed, index, STATE_STREAM), len(self._mixtures))
            for i, mixture in enumerate(self._mixtures):
                picks[i] = mixture.pick(_stratified(mixture, i, seed, index, draws[i]))
        first, *others = (x.members[pick] for x, pick in zip(self._mixtures, picks, strict=True))
        if thermal := self._mixtures[0].thermal:
            # Its numbers follow those of the mixtures.
            numbers = uniforms(seed_of(seed, index, STATE_STREAM), len(picks) + len(thermal.sites))
            first = thermal_ket(thermal, numbers[len(picks) :])
        if isinstance(first, MatrixProduct):  # any others are cavities that have become sites
            modes = _product(others)
            return Start(
                MatrixProduct(first.levels + modes.levels, first.tensors + modes.tensors), {}
            )
        kets: list[Ket] = []
        frames = {}
        for i, (site, pick) in enumerate(zip(self._sites, picks, strict=True)):
            kets.append(self._mixtures[i].members[pick])
            if chooser := self._choosers.get(site):
                key = i, pick, site not in at_rest
                if key not in self._frames:
                    self._frames[key] = chooser.choose(kets[i], key[2])
                if frame := self._frames[key]:
                    frames[chooser.spin], kets[i] = frame, frame.ket
        return Start(_product(kets), frames)


def _product(kets: list[Ket]) -> MatrixProduct:
    tensors = [ket.amplitudes.reshape(1, -1, 1).astype(complex) for ket in kets]
    return MatrixProduct([ket.levels for ket in kets], tensors)


def _stratified(mixture: Mixture, number: int, seed: int, index: int, draw: float) -> float:
    """Another uniform number, which gives each rare component its share of every block of indices.

    The trajectories of a block take equal parts of [0, 1) in a random order, which is each
    mixture's own. So every trajectory still has the mixture's probabilities, and any set of them
    is unbiased. The common components are chosen independently, as their error bars assume.
    """
    rare = mixture.probabilities[mixture.probabilities < tuned.RARE_COMPONENT]  # they come first
    if not len(rare):
        return draw
    length = int(np.clip(np.ceil(1 / rare[0] - 1e-6), tuned.SHORTEST_BLOCK, tuned.LONGEST_BLOCK))
    block, place = divmod(index, length)
    own, weight = float(_parts(seed, block, number, length)[place]), float(rare.sum())
    if own >= weight:
        own = draw if draw >= weight else weight + (1 - weight) * draw / weight
    return min(own, 1 - 2.0**-53)


@lru_cache(maxsize=1024)
def _parts(seed: int, block: int, number: int, length: int) -> np.ndarray:
    keys, offsets = uniforms(seed_of(seed, block, STATE_STREAM, number), 2 * length).reshape(2, -1)
    return (np.argsort(keys, kind="stable") + offsets) / length


def classical_start(
    equation: Equation, start: Start, paths: Paths, seed: int, index: int
) -> np.ndarray:
    """The shifts and rotations at the first time. A cavity's field starts as μ = m = i g y₀."""
    if isinstance(equation, DensityEquation):
        return equation.first_classical_state()
    sources = equation.sources
    fields = np.zeros(len(equation.oscillators), complex)
    channels = {bath: c for c, bath in enumerate(sources.baths)}
    for bath in sources.cavities:
        c, field = channels[bath], bath.initial
        # In equilibrium with its reservoir, the thermal part of the field is all in ξ.
        if bath.initial_thermal != bath.n_thermal:
            stream = seed_of(seed, index, START_STREAM, *sources.streams[c])
            field += np.sqrt(bath.initial_thermal) * normal(stream.generate_state(1, np.uint64)[0])
            if bath.n_thermal:
                field -= paths.values(sources.xi[c], np.zeros(1))[0]
        fields[equation.oscillator_number(bath)] = field
    rotations = [start.frames[spin].rotation for spin in equation.frames]
    phase = sum(frame.phase for frame in start.frames.values())
    return equation.classical_state(fields, rotations, phase)
