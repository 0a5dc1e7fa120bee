"""What was simulated, and where each of its numbers lies in one flat vector.

One vector per trajectory is cheap to send, to average and to store, however many observables
there are. Complex numbers lie in it as (real, imaginary) pairs.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from nuhops_tn.legacy import files as older_files
from nuhops_tn.observables.quantity import FunctionOfMeans, Quantity
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.prior import Prior
from nuhops_tn.results.statistics.records import UNRECORDED, Record
from nuhops_tn.support.errors import TrajectoryError

Name = str | int


class Description(Protocol):
    """What a result remembers of its simulation."""

    @property
    def times(self) -> np.ndarray: ...
    @property
    def quantities(self) -> Sequence[Quantity]: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def fingerprint(self) -> Fingerprint: ...


class Sample(NamedTuple):
    """A `Record` whose samples are packed into one vector."""

    values: np.ndarray
    diagnostics: dict[str, np.ndarray]
    losses: dict[str, float]
    work: float = 1.0
    coarser: "Sample | None" = None
    method: str = UNRECORDED
    jumps_due: np.ndarray | None = None
    excess_tol: float = 0.0


class Layout:
    """A `Description` that packs records. Plain averages come first, in `[:linear_size]`."""

    def __init__(
        self,
        times: np.ndarray,
        quantities: Sequence[Quantity],
        settings: Mapping[str, Any],
        fingerprint: Fingerprint,
        prior: Prior | None = None,
    ) -> None:
        self.times = np.array(times, dtype=float)
        self.quantities = list(quantities)
        # Through JSON now, so that saving cannot fail after the work, and changes nothing.
        self.settings: dict[str, Any] = json.loads(json.dumps(dict(settings), default=_plain))
        self.fingerprint, self.prior = fingerprint, prior
        self.has_batches = any(q.batched for q in self.quantities)
        self.linear = [q for q in self.quantities if q.is_linear]
        self.nonlinear = [cast(FunctionOfMeans, q) for q in self.quantities if not q.is_linear]
        self._places: dict[Name, tuple[slice, tuple[int, ...], type]] = {}
        self.size = self.linear_size = 0
        for quantity in self.linear + self.nonlinear:
            shape, dtype = quantity.sample_form()
            stop = self.size + math.prod(shape) * (2 if dtype is complex else 1)
            self._places[quantity.name] = slice(self.size, stop), shape, dtype
            self.size = stop
            if quantity.is_linear:
                self.linear_size = stop

    @classmethod
    def of(cls, source: Description, prior: Prior | None = None) -> "Layout":
        return cls(source.times, source.quantities, source.settings, source.fingerprint, prior)

    @property
    def is_sampled(self) -> bool:
        """False if one run is the whole ensemble."""
        return bool(self.settings.get("sampled", True))

    def shown(self, quantity: Quantity, values: np.ndarray) -> np.ndarray:
        """The part of an array over a sample's entries that a user sees."""
        if not quantity.averaged:
            return values
        values = values[..., : len(self.times)].copy()
        values[..., : quantity.undefined] = np.nan
        return values

    def view(self, quantity: Quantity, values: np.ndarray) -> np.ndarray:
        """The quantity's part of a packed vector."""
        place, shape, dtype = self._places[quantity.name]
        return values[place].view(dtype).reshape(shape)

    def pack(self, record: Record, seed: int, index: int) -> Sample:
        """Pack a record, and refuse one that would poison the averages."""
        values = np.empty(self.size)
        for quantity, sample in zip(self.quantities, record.samples, strict=True):
            target = self.view(quantity, values)
            if sample.shape != target.shape:
                raise ValueError(
                    f"the sample of {quantity.name!r} has shape {sample.shape}, not {target.shape}"
                )
            target[...] = sample if target.dtype.kind == "c" else sample.real
        if not np.isfinite(values).all():
            raise self._non_finite(values, seed, index)
        diagnostics = {name: np.array(v, dtype=float) for name, v in record.diagnostics.items()}
        losses = {cause: float(t) for cause, t in record.losses.items()}
        coarser = self.pack(record.coarser, seed, index) if record.coarser else None
        work, excess, due = float(record.work), float(record.excess_tol), record.jumps_due
        return Sample(values, diagnostics, losses, work, coarser, record.method, due, excess)

    def _non_finite(self, values: np.ndarray, seed: int, index: int) -> TrajectoryError:
        quantity = next(q for q in self.quantities if not np.isfinite(self.view(q, values)).all())
        where = np.nonzero(~np.isfinite(self.view(quantity, values)))
        if not quantity.is_linear or quantity.averaged:
            time = self.times.take(where[-1].min(), mode="clip")
        elif "time" in quantity.dims:
            time = self.times[where[quantity.dims.index("time")].min()]
        else:
            time = quantity.coords["snapshot"][where[0].min()]
        reason = f"observable {quantity.name!r} is not finite. Check it, or lower tol."
        return TrajectoryError(seed, index, float(time), reason)

    def differences(self, other: "Layout") -> list[str]:
        """The parts in which two simulations differ. Only if none do may their samples be mixed."""
        if older_files.is_of_first_release(self, other):
            found = older_files.differences(self, other)
        else:
            found = self.fingerprint.differences(other.fingerprint)
        if not _same_times(self.times, other.times):
            found.append("times")
        elif self._signature() != other._signature():
            found.append("e_ops")
        return list(dict.fromkeys(found))

    def joined(self, other: "Layout") -> "Layout":
        """The layout of trajectories from both, which must not differ. It names every method."""
        settings = other.settings | self.settings
        if "method" in settings:
            methods = {name for x in (self, other) for name in x.settings["method"].split("+")}
            settings["method"] = "+".join(sorted(methods))
        fingerprint = self.fingerprint.joined(other.fingerprint)
        pairs = zip(self.quantities, other.quantities, strict=True)
        quantities = [own.joined(theirs) for own, theirs in pairs]
        return Layout(self.times, quantities, settings, fingerprint, self.prior or other.prior)

    def _signature(self) -> list[tuple[Any, ...]]:
        return [(q.name, q.kind, q.shape, q.real, q.labels) for q in self.quantities]


def _same_times(first: np.ndarray, second: np.ndarray) -> bool:
    """Up to the rounding by which `np.geomspace` may differ between processors."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-14, atol=0)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else repr(value)
