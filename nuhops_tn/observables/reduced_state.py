"""`ReducedState`."""

import math
from functools import partial
from typing import Any

import numpy as np

from nuhops_tn.algebra.sites import Space, system_sites
from nuhops_tn.baths.baths import Cavity
from nuhops_tn.observables import panels
from nuhops_tn.observables.base import Describer, DriveValues, Snapshot
from nuhops_tn.observables.laboratory import Instant
from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.support.inputs import whole_number

_MOST_ROWS = 4096


class ReducedState(Snapshot):
    """The density matrix of `sites`, as an array [time, row, column].

    The sites are joined in the order given, as by `np.kron`. For a `Boson` or a `Cavity`,
    `boson_dim` says how many Fock states to report. A cavity is then followed as a site of its own,
    with its loss as a Lindblad operator.
    """

    time_axis = 0

    def __init__(self, *sites: Space | Cavity, boson_dim: int | None = None) -> None:
        self.cavities = [x for x in sites if isinstance(x, Cavity)]
        others = [x for x in sites if not isinstance(x, Cavity)]
        system_sites(others, "the arguments of ReducedState, apart from any Cavity,")
        if len(set(self.cavities)) < len(self.cavities):
            raise ValueError("the arguments of ReducedState must list each cavity once")
        self.sites: tuple[Any, ...] = tuple(x.mode if isinstance(x, Cavity) else x for x in sites)
        if not sites:
            raise ValueError("ReducedState needs at least one site")
        if all(site.dim for site in self.sites):
            boson_dim = 1
        elif boson_dim is None:
            raise ValueError("ReducedState of a boson needs boson_dim, the Fock states to report")
        fock_states = whole_number(boson_dim, "boson_dim", at_least=1)
        self.dims = tuple(site.dim or fock_states for site in self.sites)

    def __repr__(self) -> str:
        return f"ReducedState({', '.join(site.name for site in self.sites)})"

    def prepare(self) -> None:
        self.require_sites(self.sites)
        dim = math.prod(self.dims)
        if dim > _MOST_ROWS:
            raise ValueError(
                f"{self.label} has {dim} rows, and the limit is {_MOST_ROWS}; "
                "ask for fewer sites, or for nh.SpinQ"
            )
        self.shape = dim, dim

    def read(self, now: Instant) -> np.ndarray:
        return now.density_matrix([*map(now.place_of, self.sites)], self.dims)

    def quantity(self, drive_values: DriveValues) -> Quantity:
        shape = len(self.times), *self.shape
        return DensityMatrices(self.name, ("time", "row", "column"), shape, False)

    def describe(self, describer: Describer) -> list[Any]:
        return ["ReducedState", [self.saved_name(x, describer) for x in self.sites], self.dims]

    def scale(self) -> float:
        return 1.0


class DensityMatrices(Quantity):
    kind = "state"

    def panels(
        self, values: np.ndarray, errors: np.ndarray, label: str, axis: panels.TimeAxis
    ) -> list[panels.Panel]:
        populations = np.einsum("tii->it", values).real, np.einsum("tii->it", errors)
        return [
            partial(panels.rows, axis, *populations, f"populations of {label}", "level"),
            partial(panels.matrix, values[-1], label, axis.times[-1]),
        ]
