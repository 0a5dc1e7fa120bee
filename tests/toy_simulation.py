"""A cheap stand-in for a simulation, with known statistics and faults on request."""

from copy import copy

import numpy as np

from nuhops_tn.observables.cumulants import C3_PARTS, C3Values, CumulantValues
from nuhops_tn.observables.g2 import G2Values
from nuhops_tn.observables.moments import subsequences
from nuhops_tn.observables.phase_space import PlaneValues, SphereValues
from nuhops_tn.observables.quantity import Values
from nuhops_tn.observables.reduced_state import DensityMatrices
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.records import Record

TIMES = np.linspace(0, 1, 4)
GRID = {
    "sphere": {
        "snapshot": TIMES[[1, 3]],
        "theta": np.linspace(0, np.pi, 5),
        "phi": np.linspace(0, 2 * np.pi, 6),
    },
    "plane": {"snapshot": TIMES[[3]], "im": np.linspace(-1, 1, 3), "re": np.linspace(-2, 2, 5)},
}


def value(name, real=True):
    return Values(name, ("time",), TIMES.shape, real)


def cumulant(name, labels, real=False):
    return CumulantValues(name, ("time",), TIMES.shape, real, labels=labels)


EVERY_KIND = [
    value("x"),
    cumulant("c3", (0, 1, 1)),
    value("a", real=False),
    G2Values("g2", ("time",), TIMES.shape, True),
    C3Values("C3", ("time",), TIMES.shape, True),
    Values("profile", ("row", "time"), (9, 4), True),
    Values("pairs", ("row", "column", "time"), (3, 3, 4), False),
    DensityMatrices("rho", ("time", "row", "column"), (4, 2, 2), False),
    SphereValues("Q", tuple(GRID["sphere"]), (2, 5, 6), True, GRID["sphere"]),
    PlaneValues("husimi", tuple(GRID["plane"]), (1, 3, 5), True, GRID["plane"]),
]


class Toy:
    """Samples are standard normal. `hook(index)` runs first, and may return losses."""

    def __init__(self, quantities=None, hook=None, **fingerprint):
        self.times = TIMES
        self.quantities = quantities or [value("x"), value("a", False), cumulant("c3", (0, 1, 1))]
        self.settings = {"tol": 1e-3, "method": "Toy", "shift": "mean-field"}
        self.fingerprint = Fingerprint(
            {}, ({"model": "m", "state": "s", "accuracy": "a", **fingerprint},)
        )
        self.hook = hook

    def prior(self):
        return None

    def warm_up(self):
        pass

    def run(self, seed, index):
        losses = self.hook(index) if self.hook else None
        rng = np.random.default_rng([seed, index])
        samples = [self.sample(quantity, rng) for quantity in self.quantities]
        diagnostics = {"bond_dim": rng.integers(1, 1000, 4), "truncation_error": rng.random(4)}
        return Record(samples, diagnostics, losses or {})

    def sample(self, quantity, rng):
        if quantity.kind == "g2":  # a thermal mixture of coherent states, dark at first
            photons = rng.exponential(size=4) * self.times
            return np.array([photons, photons**2])
        if quantity.kind == "c3":
            return np.concatenate([self.sample(cumulant("", part), rng) for part in C3_PARTS])
        shape = quantity.shape
        if quantity.kind == "cumulant":
            shape = (max(quantity.labels) + 1 + len(subsequences(quantity.labels)), 4)
        real, imaginary = rng.normal(size=(2, *shape))
        return real if quantity.real else real + 1j * imaginary


class LadderToy(Toy):
    """At each tol a sample is `bias` times tol too high, and in `parting` of them another one."""

    def __init__(self, quantities=None, hook=None, bias=0.0, parting=0.0, **fingerprint):
        super().__init__(quantities or [value("x")], hook, **fingerprint)
        self.bias, self.parting, self.tol = bias, parting, 0.3

    def at(self, tol, max_bond):
        other = copy(self)
        other.tol = tol
        return other

    def scales(self):
        return {}

    def run(self, seed, index):
        own = np.random.default_rng([seed, index, int(1e12 * self.tol)])
        record = super().run(
            seed + 10**6 * int(own.integers(1, 1000)) * (own.random() < self.parting), index
        )
        record.samples = [x + self.bias * self.tol for x in record.samples]
        record.work, record.diagnostics["bond_dim"] = 1 / self.tol, np.ones(len(TIMES))
        return record


def assert_identical(first, second):
    assert first.members == second.members
    assert first.losses == second.losses
    for part in ("expect", "stderr", "bias", "diagnostics"):
        assert list(getattr(first, part)) == list(getattr(second, part))
        for name, values in getattr(first, part).items():
            np.testing.assert_array_equal(values, getattr(second, part)[name], strict=True)
