"""A result as labelled arrays: the form that files and xarray share."""

import json
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nuhops_tn.observables.quantity import Quantity
from nuhops_tn.results.estimates import Estimates
from nuhops_tn.results.statistics.layout import Name
from nuhops_tn.results.statistics.levels import Multilevel
from nuhops_tn.support.errors import import_extra


class Variable(NamedTuple):
    dims: tuple[str, ...]
    data: np.ndarray
    attrs: dict[str, str]


def portable_name(name: str) -> str:
    """A name that every netCDF tool accepts."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_")[:100]
    return plain if plain[:1].isalpha() else f"observable_{plain}".rstrip("_")


class LabelledArrays:
    """The `variables` of a result under distinct names, and an index of which is which.

    Observables get first choice of names, so they keep their own wherever `spell` allows it.
    """

    def __init__(self, result: Estimates, spell: Callable[[str], str]) -> None:
        self._spell = spell
        self._taken = {"time", "complex", "trajectory", "resume"}
        self._axes: dict[tuple[str, int, bytes], str] = {}
        self.variables = {"time": Variable(("time",), result.times, {})}
        quantities = result._tally.layout.quantities
        unchanged_first = sorted(quantities, key=lambda q: spell(str(q.name)) != q.name)
        names = {q.name: self._claim(q.name) for q in unchanged_first}
        self.observables = [self._add_observable(result, q, names[q.name]) for q in quantities]
        self.diagnostics = {
            name: self._add(name, ("time",), values, f"largest {name} in any trajectory")
            for name, values in result.diagnostics.items()
        }

    def _claim(self, wanted: Name) -> str:
        name = self._spell(wanted) if isinstance(wanted, str) else f"observable_{wanted}"
        stem, number = name, 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name

    def _add(self, wanted: str, dims: tuple[str, ...], data: np.ndarray, meaning: str) -> str:
        name = self._claim(wanted)
        self.variables[name] = Variable(dims, data, {"long_name": meaning})
        return name

    def _axis(self, dim: str, size: int, grid: np.ndarray | None) -> str:
        """Observables share an axis only if its size and grid agree."""
        if dim == "time":
            return dim
        key = dim, size, b"" if grid is None else np.asarray(grid, float).tobytes()
        if key not in self._axes:
            name = self._axes[key] = self._claim(dim)
            if grid is not None:
                self.variables[name] = Variable((name,), np.asarray(grid, float), {})
        return self._axes[key]

    def _add_observable(self, result: Estimates, quantity: Quantity, name: str) -> dict[str, Any]:
        key, shape = quantity.name, quantity.shape
        dims = tuple(
            self._axis(dim, size, quantity.coords.get(dim))
            for dim, size in zip(quantity.dims, shape, strict=True)
        )
        # HDF5 text holds neither NUL nor lone surrogates.
        label = str(key) if str(key).isprintable() else ascii(key)
        self.variables[name] = Variable(dims, result.expect[key], {"long_name": label})
        error = self._add(f"{name}_stderr", dims, result.stderr[key], f"standard error of {label}")
        singles, measured = None, {}
        if isinstance(result._tally, Multilevel):
            meaning = f"estimated numerical error of {label}"
            measured["bias"] = self._add(f"{name}_bias", dims, result.bias[key], meaning)
        if result.trajectories is not None:
            values = result.trajectories[key]
            singles = self._add(f"{name}_trajectories", ("trajectory", *dims), values, label)
        return {
            "name": key,
            "kind": quantity.kind,
            "dims": list(quantity.dims),
            "shape": [int(size) for size in shape],
            "real": bool(quantity.real),
            "labels": [int(label) for label in quantity.labels],
            **({"undefined": quantity.undefined} if quantity.averaged else {}),
            **quantity.file_entry(),
            "expect": name,
            "stderr": error,
            **measured,
            "trajectories": singles,
            "coords": {
                dim: axis
                for dim, axis in zip(quantity.dims, dims, strict=True)
                if dim in quantity.coords
            },
        }


def attributes(result: Estimates) -> dict[str, Any]:
    """What a reader wants to see first. The seed is text, since it may exceed 64 bits."""
    return {
        "package_version": result.version,
        "ntraj": result.ntraj,
        "seed": " ".join(dict.fromkeys(str(part.seed) for part in result.members)),
        "settings": json.dumps(result.settings),
        "losses": json.dumps({cause: loss._asdict() for cause, loss in result.losses.items()}),
    }


def to_xarray(result: Estimates) -> Any:
    xarray = import_extra("xarray", "xarray")
    variables = LabelledArrays(result, spell=str).variables
    content = {name: (v.dims, v.data.copy(), v.attrs) for name, v in variables.items()}
    return xarray.Dataset(content, attrs=attributes(result))
