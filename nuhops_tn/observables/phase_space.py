"""Functions on phase space: `SpinQ` and `Husimi`."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from nuhops_tn.algebra.rotations import spin_q
from nuhops_tn.algebra.sites import Spin
from nuhops_tn.baths.baths import Bath, require_single
from nuhops_tn.observables import panels
from nuhops_tn.observables.base import Describer, DriveValues, Needs, Snapshot
from nuhops_tn.observables.laboratory import Instant, removed_energies
from nuhops_tn.observables.partial_traces import site_factor
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.support.inputs import increasing_times, real_vector, whole_number
from nuhops_tn.support.memory import require_memory
from nuhops_tn.support.sketching import SEARCHED, probes, relative

_MOST_PANELS = 6
_COPIES = 4  # of the coherent states on a grid, while they are contracted


class GridValues(Quantity):
    """Real arrays [snapshot, y, x], with a grid in `coords` for each axis."""

    style: ClassVar[dict[str, Any]]  # of the axes

    def panels(
        self, values: np.ndarray, errors: np.ndarray, label: str, axis: panels.TimeAxis
    ) -> list[panels.Panel]:
        shown = np.linspace(0, len(values) - 1, min(len(values), _MOST_PANELS)).astype(int)
        return [partial(self._draw, values[k], label, self.coords["snapshot"][k]) for k in shown]

    def _draw(self, values: np.ndarray, label: str, time: float, ax: Any) -> None:
        _, y, x = (self.coords[dim] for dim in self.dims)
        panels.heat_map(ax, x, y, values, label)
        ax.set(title=f"t = {time:.4g}", **self.style)


class SphereValues(GridValues):
    kind = "sphere"
    style: ClassVar = {"xlabel": "azimuth φ", "ylabel": "polar angle θ"}

    def _draw(self, values: np.ndarray, label: str, time: float, ax: Any) -> None:
        super()._draw(values, label, time, ax)
        ax.invert_yaxis()  # north is up


class PlaneValues(GridValues):
    kind = "plane"
    style: ClassVar = {"xlabel": "Re β", "ylabel": "Im β", "aspect": "equal"}


class OnGrid(Snapshot):
    """A function on a grid, at the output times `at`, or else at the last."""

    time_axis = 0
    values: ClassVar[type[GridValues]]
    at: np.ndarray | None

    def set_grid(self, **axes: np.ndarray) -> None:
        times, at = self.times, self.times[-1:] if self.at is None else self.at
        nearest = np.searchsorted(times[:-1] + np.diff(times) / 2, at)
        if abs(times[nearest] - at).max() > 1e-6 * np.ptp(times) or len(set(nearest)) < len(at):
            raise ValueError(
                f"{self.label} has at={at}, but each must be one of times; add it there"
            )
        self.outputs, self.shape = nearest.tolist(), tuple(map(len, axes.values()))
        self._coords = {"snapshot": times[nearest], **axes}

    def quantity(self, drive_values: DriveValues) -> Quantity:
        shape = len(self.outputs), *self.shape
        return self.values(self.name, tuple(self._coords), shape, True, self._coords)

    def describe_grid(self) -> list[Any]:
        return [relative(probes(grid)) for grid in self._coords.values()]


class SpinQ(OnGrid):
    """A spin's Q function (2j + 1)/(4π) <θ, φ|ρ|θ, φ>, as an array [snapshot, theta, phi].

    It integrates to one over the sphere. `at` lists the output times of the snapshots, by default
    the last. The default grid covers the sphere; give a finer, local one for j above about 2000.
    """

    values = SphereValues

    def __init__(self, spin: Spin, *, at: Any = None, theta: Any = None, phi: Any = None) -> None:
        if not isinstance(spin, Spin):
            raise TypeError(f"spin must be a Spin, got {type(spin).__name__}")
        self.spin = spin
        self.at = None if at is None else increasing_times(at, "at")
        points = int(np.clip(4 * np.sqrt(spin.j), 40, 180))
        self.theta = real_vector(
            np.linspace(0, np.pi, points + 1) if theta is None else theta, "theta"
        )
        self.phi = real_vector(
            np.linspace(-np.pi, np.pi, 2 * points + 1) if phi is None else phi, "phi"
        )

    def __repr__(self) -> str:
        return f"SpinQ({self.spin.name})"

    def prepare(self) -> None:
        (self._place,) = self.places_of([self.spin])
        self.set_grid(theta=self.theta, phi=self.phi)

    def read(self, now: Instant) -> np.ndarray:
        spin, rotation = self.spin, np.eye(3)
        if now.equation.of_density:
            weights, vectors = np.linalg.eigh(now.density_matrix([self._place], [spin.dim]))
            levels, factor = np.arange(spin.dim), vectors * np.sqrt(weights.clip(0))
        else:
            state, rotations, _ = now.view()
            levels, factor = state.levels[self._place], site_factor(state, self._place)
            rotation = rotations.get(spin, rotation)
        overlaps = spin_q(spin.j, rotation, levels, factor, self.theta, self.phi)
        return overlaps * spin.dim / (4 * np.pi)

    def describe(self, describer: Describer) -> list[Any]:
        return ["SpinQ", self.spin.name, self.describe_grid()]


class Husimi(OnGrid):
    """The Husimi function <β|ρ|β>/π of an auxiliary oscillator, as an array [snapshot, im, re].

    ρ is the oscillator's state in the hierarchy's vector Φ, so it shows what the chosen `shift`
    must represent. It is not the physical cavity's state. `exponential` picks the bath's term,
    and `at` lists the output times of the snapshots, by default the last.
    """

    needs, needs_trajectories = Needs(oscillator_states=True), True
    values = PlaneValues

    def __init__(
        self, bath: Bath, exponential: int = 0, *, at: Any = None, re: Any = None, im: Any = None
    ) -> None:
        require_single(bath, "Husimi")
        if not isinstance(bath, Bath):
            raise TypeError(f"bath must be a Bath or a Cavity, got {type(bath).__name__}")
        self.bath = bath
        self.exponential = whole_number(exponential, "exponential", at_least=0)
        if self.exponential >= len(bath.G):
            raise ValueError(f"exponential must be below {len(bath.G)}, the bath's number of terms")
        self.at = None if at is None else increasing_times(at, "at")
        self.re = real_vector(np.linspace(-6, 6, 97) if re is None else re, "re")
        self.im = self.re if im is None else real_vector(im, "im")

    def __repr__(self) -> str:
        return f"Husimi({self.bath!r}, {self.exponential})"

    def prepare(self) -> None:
        self.require_bath(self.bath)
        self.set_grid(im=self.im, re=self.re)

    def read(self, now: Instant) -> np.ndarray:
        propagator, equation = now.propagator, now.equation
        states: dict[int, np.ndarray] = {}
        propagator.visit_oscillators(states.__setitem__)
        j = equation.oscillator_number(self.bath, self.exponential)
        energies = removed_energies(equation, equation.oscillators[j], np.arange(len(states[j])))
        rho = states[j] * np.exp(-1j * propagator.t * (energies[:, None] - energies))
        return husimi(rho, self.re, self.im)

    def describe(self, describer: Describer) -> list[Any]:
        # Another fit of the same J may have other oscillators.
        rate = relative(self.bath.W[self.exponential], SEARCHED)
        bath = describer.bath_number(self.bath)
        return ["Husimi", bath, self.exponential, rate, self.describe_grid()]


def husimi(rho: np.ndarray, re: np.ndarray, im: np.ndarray) -> np.ndarray:
    """<β|ρ|β>/π on the grid [im, re], for ρ on the first Fock states."""
    require_memory(
        _COPIES * len(re) * len(im) * len(rho), "a Husimi in e_ops", "use a coarser grid"
    )
    beta = (re + 1j * im[:, None]).reshape(-1, 1)
    ratios = np.hstack([np.exp(-(abs(beta) ** 2) / 2), beta / np.sqrt(np.arange(1, len(rho)))])
    kets = np.cumprod(ratios, axis=1)
    return ((kets.conj() @ rho) * kets).sum(axis=1).real.reshape(len(im), len(re)) / np.pi
