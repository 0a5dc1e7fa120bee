"""The digests by which release 0.1.0 told requests apart. Its files hold nothing else.

This is frozen: the texts must stay as they are, so the names that they took from that release's
classes are written out. They also hold derived numbers: a fit's G and W, the first values of
thermal noises, the panels of drives, and the factors of a state. Code that changes one of those
must still hand the old ones to this file.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.operators import Drive, Matrix, Operator
from nuhops_tn.algebra.sites import Boson, Site, Spin, lossy
from nuhops_tn.baths.asked import asked_of
from nuhops_tn.baths.baths import Bath, CavityMode
from nuhops_tn.baths.fit.bath_fit import fit_bath
from nuhops_tn.baths.spectral_density import Density, SpectralDensity
from nuhops_tn.baths.tables import interpolant
from nuhops_tn.legacy.files import known_settings
from nuhops_tn.observables.cumulants import C3, Cumulant
from nuhops_tn.observables.entropy import Entropy
from nuhops_tn.observables.g2 import G2
from nuhops_tn.observables.means import Mean
from nuhops_tn.observables.phase_space import Husimi, SpinQ
from nuhops_tn.observables.reduced_state import ReducedState
from nuhops_tn.signals.paths import seed_of
from nuhops_tn.signals.sources import THERMAL_STREAM, Sources, channel_streams, listing_key
from nuhops_tn.system.states import MatrixProduct, Mixture

# Each type's name and fields, as they were called.
_RECORDS: dict[type, tuple[str, tuple[str, ...]]] = {
    Ket: ("Ket", ("amplitudes", "dim", "direction", "levels")),
    MatrixProduct: ("Chain", ("levels", "tensors")),
    Mixture: ("Mixture", ("members", "probabilities")),
    ReducedState: ("ReducedState", ("dims", "sites")),
    Entropy: ("Entropy", ("sites",)),
    SpinQ: ("SpinQ", ("at", "phi", "spin", "theta")),
    Husimi: ("Husimi", ("at", "bath", "exponential", "im", "re")),
}
# The observables that were one class, "Averages", and the kind that each had in it.
_AVERAGES: dict[type, str] = {Mean: "value", Cumulant: "cumulant", G2: "g2", C3: "c3"}
_BATH_FIELDS = ("L", "G", "W", "g", "initial", "n_thermal", "initial_thermal")


def digests(request: Any, settings: Mapping[str, Any], refit: bool = False) -> dict[str, str]:
    """Of a `Request`. Most fits are as in that release. With `refit`, which is slow, all are."""
    model, times, sources = request.model, request.times, request.sources
    twins = {bath: format_1_twin(bath) if refit else bath for bath in model.baths}
    twins = dict(sorted(twins.items(), key=lambda pair: listing_key(pair[1].L, pair[1])))
    digest = _Digester(sources, list(twins))
    baths = [[getattr(bath, name, None) for name in _BATH_FIELDS] for bath in twins.values()]
    streams = channel_streams([bath.L for bath in twins])
    warmth = [
        bath.thermal_noise.sample(seed_of(0, 0, THERMAL_STREAM, *stream)).values(
            times[:3] - times[0]
        )
        for bath, stream in zip(twins.values(), streams, strict=True)
        if bath.thermal_noise is not None
    ]
    observed = [x if type(x) in _AVERAGES else [x.name, x] for x in request.observables.entries]
    return {
        "model": digest([model.sites, model.H, baths, warmth, sources.c_ops]),
        "state": digest([mixture.format_1 or mixture for mixture in request.mixtures]),
        "times": digest([times[0], times - times[0]]),
        "e_ops": digest(observed),
        "accuracy": digest(sorted(known_settings(settings).items())),
    }


def of_correlation(own: dict[str, str], origins: Any, has_left: bool) -> dict[str, str]:
    return own | {"t": repr(origins) + " with left" * has_left}


def is_portable(mixtures: Sequence[Mixture]) -> bool:
    """Whether every processor gives the same digest: no factorisation has rounded the state."""
    return not any(x.from_mps for x in mixtures) and all(
        (len(x.members) == 1 and isinstance(member, Ket)) or _is_basis_state(member)
        for x in mixtures
        for member in x.members
    )


def _is_basis_state(member: Ket | MatrixProduct) -> bool:
    parts = [member.amplitudes] if isinstance(member, Ket) else member.tensors
    return all(np.count_nonzero(part) == 1 for part in parts)


def format_1_twin(bath: Bath) -> Bath:
    """The bath as that release fitted it."""
    J, asked = getattr(bath, "_J", None), bath._asked
    if J is None or asked is None:
        return bath
    options = asked.temperature, asked.t_max, asked.tol, asked.omega_max
    if callable(J) and not asked.same_as(asked_of(SpectralDensity(J), *options)):
        return bath  # the function has changed since
    if not callable(J):  # as a function, a table is neither cleaned nor shortened
        J = Density(interpolant(*J), J[0].tolist(), "a table")
    return type(bath)(bath.L, fit_bath(bath.L, SpectralDensity(J), *options, format_1=True), asked)


class _Digester:
    """Writes each value as that release did. What it could not have written matches no file."""

    def __init__(self, sources: Sources, baths: list[Bath]) -> None:
        self._baths, self._edges = {bath: k for k, bath in enumerate(baths)}, sources.edges
        self._drive_values = sources.drive_values()

    def __call__(self, value: Any) -> str:
        return hashlib.sha256(self._text(value).encode()).hexdigest()[:32]

    def _text(self, value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"({','.join(map(self._text, value))})"
        if isinstance(value, str | int | None):
            return repr(value)
        if isinstance(value, np.ndarray | float | complex | np.number):
            return _numbers(np.asarray(value))
        if isinstance(value, Operator):
            terms = (((p.drives, p.factors), c) for p, c in value.terms.items())
            return "+".join(sorted(map(self._text, terms)))
        if isinstance(value, Drive):
            return self._text([self._edges, self._drive_values(value)])
        if isinstance(value, Matrix):
            rows, columns, elements = value.entries
            by_row = np.argsort(rows, kind="stable")
            return self._text([(rows[by_row], columns[by_row]), elements])
        if isinstance(value, CavityMode):
            return f"mode of {self._text(value.cavity)}"
        if isinstance(value, Bath):
            return f"bath {self._baths[value]}"
        if isinstance(value, Spin) and not lossy([value]):
            return f"Spin({value.name!r}, j={value.j:.10g})"
        if isinstance(value, Site):
            return f"Site({value.name!r}, dim={value.dim})"
        if isinstance(value, Boson):
            return f"Boson({value.name!r})"
        if type(value) in _AVERAGES:
            own = {"kind": _AVERAGES[type(value)], "labels": getattr(value, "labels", ())}
            own |= {"name": value.name, "operators": value.observed, "shape": value.shape}
            return "Averages" + self._text(list(own.items()))
        for kind, (name, fields) in _RECORDS.items():
            if isinstance(value, kind):
                return name + self._text([(field, getattr(value, field)) for field in fields])
        return "unknown to format 1"


def _numbers(array: np.ndarray) -> str:
    """Ten digits of the largest entry."""
    if array.dtype.kind in "fc":
        size = float(abs(array).max(initial=0))
        if not 0 < size < np.inf:
            return f"{array.shape}{size}"
        exponent = np.floor(np.log2(size) + 0.37)
        array = np.round(array.astype(complex) * 2 ** (33 - exponent)) + 0.0
        return f"{array.shape}{exponent}{hashlib.sha256(array.tobytes()).hexdigest()}"
    return f"{array.shape}{hashlib.sha256(array.astype(np.int64).tobytes()).hexdigest()}"
