"""Everything that enters the equation as a given function of time: drives and noises.

Times here count from the first output time. Signals are numbered: the user's functions and
prescribed noises, which are tabulated once, and then the random noises.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nuhops_tn.algebra.operators import Drive, Operator
from nuhops_tn.baths.baths import Bath
from nuhops_tn.noise import WhiteNoise
from nuhops_tn.signals.drives import DriveTable, sample, tabulate
from nuhops_tn.system.model import Model

STATE_STREAM, _NOISE_STREAM, _THERMAL_STREAM, _WHITE_STREAM, START_STREAM = range(5)


class Sources:
    """The signals of a model, and which channel each belongs to."""

    def __init__(
        self,
        model: Model,
        observed: Sequence[Operator],
        prescribed: Mapping[Bath, Callable[[float], complex]],
        times: np.ndarray,
    ) -> None:
        self.start = float(times[0])
        self.baths = sorted(model.baths, key=lambda bath: listing_key(bath.L, bath))
        self.c_ops = sorted(model.c_ops, key=listing_key)
        named = {
            id(drive.function): (drive.function, f"the function of time in {name}")
            for name, operator in [*(("e_ops", A) for A in observed), *model.operators.items()]
            for product in operator.terms
            for drive in product.drives
        }
        self.functions = [function for function, _ in named.values()]
        self.observed = {id(d.function) for A in observed for p in A.terms for d in p.drives}
        given = [bath for bath in self.baths if bath in prescribed]
        self.table: DriveTable = tabulate(
            self.functions + [prescribed[bath] for bath in given],
            times[0],
            times[-1],
            [name for _, name in named.values()] + ["a function in noise"] * len(given),
            hints=times,
            smooth=[False] * len(named) + [True] * len(given),
        )
        self.edges = self.table.edges - self.start

        # A stream is named after the channel's sites, so other channels do not change its path.
        self.streams = _streams([bath.L for bath in self.baths])
        self.random: list[tuple[Any, tuple[int, ...]]] = []
        self.z, self.xi = np.full((2, len(self.baths) + len(self.c_ops)), -1)
        for c, (bath, stream) in enumerate(zip(self.baths, self.streams, strict=True)):
            if bath in prescribed:
                self.z[c] = len(named) + given.index(bath)
            else:
                self.z[c] = self._add(bath.noise, _NOISE_STREAM, stream)
            if bath.thermal_noise is not None:
                self.xi[c] = self._add(bath.thermal_noise, _THERMAL_STREAM, stream)
        for c, (C, stream) in enumerate(zip(self.c_ops, _streams(self.c_ops), strict=True)):
            rate = sum(abs(coefficient) ** 2 for coefficient in C.terms.values()) or 1.0
            self.z[len(self.baths) + c] = self._add(WhiteNoise(1 / rate), _WHITE_STREAM, stream)

    @property
    def tabulated(self) -> int:
        return self.table.coefficients.shape[1]

    @property
    def count(self) -> int:
        return self.tabulated + len(self.random)

    def _add(self, process: Any, kind: int, stream: tuple[int, int]) -> int:
        self.random.append((process, (kind, *stream)))
        return self.count - 1

    def drive_values(self) -> Callable[[Drive], np.ndarray]:
        """Samples of each function, at several times in every panel of the table."""
        edges = self.table.edges
        times = (edges[:-1] + np.outer(np.linspace(0.03, 0.96, 12), np.diff(edges))).ravel()
        samples = dict(zip(map(id, self.functions), sample(self.table, times), strict=False))
        return lambda d: samples[id(d.function)].conj() if d.conjugated else samples[id(d.function)]


def listing_key(operator: Operator, bath: Bath | None = None) -> tuple[Any, ...]:
    """Sorts channels in a way that depends on neither their listed order nor the energy unit."""
    terms = sorted(
        ([(site.name, [*map(str, word)]) for site, word in factors], len(drives), c.real, c.imag)
        for (drives, factors), c in operator.terms.items()
    )
    rates = [] if bath is None else [(x.real, x.imag) for x in (*bath.W, *bath.G)]
    return [site.name for site in operator.sites], rates, terms


def _streams(operators: list[Operator]) -> list[tuple[int, int]]:
    seen: Counter[int] = Counter()
    streams = []
    for operator in operators:
        label = zlib.crc32("\0".join(site.name for site in operator.sites).encode())
        streams.append((label, seen[label]))
        seen[label] += 1
    return streams
