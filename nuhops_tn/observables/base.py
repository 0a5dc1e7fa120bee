"""What every observable says of itself. docs/architecture.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.algebra.sites import Space, require_fixed_j
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.readout import on_hierarchy
from nuhops_tn.equation.start import Start
from nuhops_tn.observables.faint_light import FaintLight
from nuhops_tn.observables.laboratory import Instant
from nuhops_tn.observables.quantity import Quantity, Values
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.model import Model

DriveValues = Callable[[Drive], np.ndarray]  # samples of the functions of time


class Needs(NamedTuple):
    """What observables ask of a method, besides the means of operators."""

    state_for: str | None = None  # names the first entry that reads the state itself
    oscillator_states: bool = False
    highest_cumulant: int = 0
    fluctuations: bool = False  # they must be accurate, and not only the means
    phase: bool = False  # that of a closed system's state

    def joined(self, other: "Needs") -> "Needs":
        most: Any = map(max, self[1:], other[1:])
        return Needs(self.state_for or other.state_for, *most)


class Describer(Protocol):
    """Puts parts of the model in the words of docs/file-format.md."""

    def operator(self, operator: Operator) -> list[Any]: ...
    def bath_number(self, bath: Bath) -> int: ...


class Readings(NamedTuple):
    """What one trajectory has measured, for each observable that asked."""

    means: dict["Observable", np.ndarray]  # [row, time]
    snapshots: dict["Observable", list[np.ndarray]]
    # The marks, and the integral and the integrand [row, mark] there.
    integrals: dict["Observable", tuple[np.ndarray, np.ndarray, np.ndarray]]


class Observable(ABC):
    """An entry of `e_ops`. By default a trajectory reads the means of the `observed` operators.

    The user's object may serve many runs, so a run calls its methods on a `bound` copy.
    """

    needs = Needs()
    needs_trajectories = False  # True if the ensemble's density matrix does not determine it
    heated: Bath | None = None  # the bath whose heat it reads
    cavities: Sequence[Cavity] = ()  # those whose own state it reads, which must become sites
    observed: Sequence[Operator] = ()
    shape: tuple[int, ...] = ()  # of what is read at one time
    outputs: Sequence[int] = ()  # the numbers of the output times at which it reads the state
    marks: Sequence[float] = ()  # where its integral over time begins, and is read besides

    name: str | int
    label: str  # how messages refer to it
    model: Model
    times: np.ndarray

    def bound(self, name: str | int, model: Model, times: np.ndarray) -> Self:
        """A copy for one request, checked against its model and its output times."""
        own = copy(self)
        own.name, own.label, own.model, own.times = name, f"e_ops[{name!r}]", model, times
        own.prepare()
        for site in (site for operator in own.observed for site in operator.sites):
            if site.field_of:
                own.require_bath(site.field_of)
            else:
                own.place_of(site)
        return own

    @abstractmethod
    def prepare(self) -> None:
        """Set the attributes above, and refuse what does not suit `model` or `times`."""

    @abstractmethod
    def quantity(self, drive_values: DriveValues) -> Quantity:
        """How its samples are combined, saved and plotted."""

    @abstractmethod
    def describe(self, describer: Describer) -> list[Any]:
        """All that tells it from other observables. Files hold this, so it must never change."""

    def try_on(self, start: Start, problem: Problem) -> None:  # noqa: B027
        """Look at the initial state, before `quantity` is asked for."""

    @property
    def parts(self) -> Sequence["Observable"]:
        """The observables that are measured for it."""
        return [self]

    def rows(self, equation: Equation) -> list[Operator]:
        """The operators on Φ whose means are read."""
        return [on_hierarchy(equation, operator) for operator in self.observed]

    def sample(self, readings: Readings) -> np.ndarray:
        """What one trajectory adds to the `quantity`."""
        return readings.means[self]

    def scale(self) -> float | None:
        """Its typical size, if that is known. `target_error` uses it where the mean vanishes."""
        return None

    def report_light(self, sample: np.ndarray, light: FaintLight) -> None:  # noqa: B027
        """Tell `light` of any photon numbers in the sample, since faint ones need a lower tol."""

    def place_of(self, site: Space) -> int:
        if site not in self.model.sites:
            raise ValueError(
                f"{self.label} acts on {site!r}, which is not in the model; "
                "list idle sites in Model(order=...)"
            )
        return self.model.sites.index(site)

    def require_bath(self, bath: Bath) -> None:
        if bath not in self.model.baths:
            raise ValueError(
                f"{self.label} refers to a cavity or bath that is not in the model; add it to baths"
            )


class Snapshot(Observable):
    """An observable that is computed from the state itself. By default it is real `Values`."""

    time_axis = -1  # of its sample

    def bound(self, name: str | int, model: Model, times: np.ndarray) -> Self:
        own = super().bound(name, model, times)
        own.needs = own.needs._replace(state_for=f"{own.label}, {self!r}")
        own.outputs = own.outputs or range(len(times))
        return own

    @abstractmethod
    def read(self, now: Instant) -> np.ndarray:
        """Its value at one of the `outputs`, which by default are all output times."""

    def quantity(self, drive_values: DriveValues) -> Quantity:
        axes = ["row", "column", *(f"axis_{k}" for k in range(2, len(self.shape)))]
        dims = *axes[: len(self.shape)], "time"
        return Values(self.name, dims, (*self.shape, len(self.times)), True)

    def sample(self, readings: Readings) -> np.ndarray:
        return np.stack(readings.snapshots[self], self.time_axis)

    def require_sites(self, sites: Sequence[Space]) -> None:
        """Each is a site whose state can be read, or the mode of one of the model's cavities."""
        self.places_of([site for site in sites if not site.field_of])
        for cavity in (site.field_of for site in sites if site.field_of):
            self.require_bath(cavity)

    @staticmethod
    def saved_name(site: Space, describer: Describer) -> str | int:
        """A cavity has no name, so files know it by its number."""
        return describer.bath_number(site.field_of) if site.field_of else site.name

    def places_of(self, sites: Sequence[Space]) -> list[int]:
        """Where these sites are in the model. Each must have a state that can be read."""
        require_fixed_j(sites, f"{self.label}, an nh.{type(self).__name__},")
        return [*map(self.place_of, sites)]
