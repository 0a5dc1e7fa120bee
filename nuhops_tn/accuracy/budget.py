"""How the one tolerance is spent. Every other threshold is a factor on one of these.

| source of error      | what is limited                        | by                       |
|----------------------|----------------------------------------|--------------------------|
| a dense step         | the state's error, summed over the run | `dense_error_rate`       |
| a Gaussian step      | the same, of its frame too             | `gaussian_error_rate`    |
| a chain's sweeps     | the same                               | `sweep_error`            |
| its forecast of <L>  | the state's error in one step          | `forecast_error`         |
| its bonds            | the norm that each loses over the run  | `chain_cutoffs`          |
| noise within a step  | the variance that is left out          | `unresolved_noise`       |
| a site's levels      | the population of a dropped one        | `level_weight`           |
| a Gaussian's degree  | the error in an observable, to tol     | `degrees.py`             |
| Fock states          | the weight that is missing             | `fock_weight`            |

The shares add up to more than one, since observables err far less than the state's norm and the
errors partly cancel. They were tuned together on random models, against a dense run at tol = 1e-5.
The benchmark `errors` measures what they yield. Each limit is a pure number or a share of the
run's duration, so no unit enters.
"""

import math
from dataclasses import dataclass, replace

TIGHTEST_TOL, LOOSEST_TOL = 1e-12, 0.3
MOST_FOCK_STATES = 600  # beyond this, the vacuum's share of Φ nears the end of floating point
MOST_LEVELS = 200_000
LARGEST_CAP = 2**30  # on a dimension: no memory holds more, and compiled integers end somewhere

# In units of tol.
_DENSE_STEPS = 0.3  # steps of high order make a wide margin cheap
_GAUSSIAN_STEPS = 1.5  # its defect is that of whole operators, of which the state feels little
_LARGEST_GAIN = 400  # that of eight quanta; a step's error hardly reaches more
_SWEEPS = 1.5
_FORECAST = 0.1
_BOND = 2.0  # for each bond
_SERIES = 0.05  # for each local exponential, where a further term costs little
_LEVEL_AMPLITUDE = 0.1  # noise can amplify a level that was dropped
_FLUCTUATIONS = 1.0  # in units of √tol; most of a frame's error is common to all trajectories
# A prescribed noise can steer several large spins into chaos, which amplifies errors that a mean
# would not show. The dense state then spends a looser tol as if it were this one.
_LOOSEST_STEERED_TOL = 1e-3
_FIXED_STEP_WARNING = 10  # the estimate of a fixed step's error is a sum of moduli

# A missing weight w shifts an observable by about w itself, so at a loose tol it is linear.
_FOCK_QUADRATIC, _FOCK_LINEAR = 30, 0.1
# The errors of many missing tiers have unrelated phases, so the allowance grows with their number.
_COHERENT_TIERS, _TIERS_LINEAR = 300, 0.5
_DENSITY_TIERS, _DENSITY_GROWTH = 0.3, 6  # after `heom.forgiveness`; benchmark `heom`
_FORECASTS_THAT_ADD_UP = 50  # each is mostly made up for by the next step
_BONDS_OF_A_LONG_CHAIN = 8  # strong coupling amplifies a loss; on fewer bonds a margin is cheap
# What a bond or a series loses among co-moving spins is damped. Longer ones squeeze and amplify it.
_SMALL_CLUMP, _SMALL_CLUMP_BOND = (10, 100), 4
_SMALLEST_BOND_CUTOFF, _SMALLEST_SERIES_CUTOFF = 1e-14, 1e-16  # rounding errors

# Steps go as this power of tol: between the 1/2 of second order and the 1/4 of fourth.
_STEP_EXPONENT = 0.4
_FIRST_STEP, _FEWEST_STEPS = 2, 8
_FEWEST_CELLS, _MOST_CELLS, _TOL_OF_FEWEST_CELLS = 8.0, 128.0, 1e-3


@dataclass(frozen=True)
class Budget:
    tol: float
    duration: float
    dt: float | None = None
    max_dim: int | None = None
    max_bond: int | None = None
    fock_states: int | None = None  # given: no local dimension adapts
    degree: int | None = None
    is_steered: bool = False  # a prescribed noise drives several large spins
    highest_cumulant: int = 0
    resolve_fluctuations: bool = False  # classical errors count against √j rather than j
    tightening: float = 1.0  # the user's tol over this one, which faint light has lowered
    of_density: bool = False  # for the hierarchy of density operators

    def share(self, step: float) -> float:
        """A step's part of the tolerance."""
        return self.tol * step / self.duration

    @property
    def dense_error_rate(self) -> float:
        return _DENSE_STEPS * self._for_dense.share(1.0)

    @property
    def _for_dense(self) -> "Budget":
        return replace(self, tol=min(self.tol, _LOOSEST_STEERED_TOL)) if self.is_steered else self

    def gaussian_error_rate(self, gain: float) -> float:
        """`gain` is how much an observable magnifies the error of an amplitude."""
        gain = min(max(1.0, gain), _LARGEST_GAIN, self.tol / TIGHTEST_TOL)
        return _GAUSSIAN_STEPS * self.share(1.0) / gain

    def sweep_error(self, step: float) -> float:
        return _SWEEPS * self.share(step)

    def forecast_error(self, step: float) -> float:
        crowding = min(1.0, math.sqrt(_FORECASTS_THAT_ADD_UP * step / self.duration))
        return _FORECAST * crowding * self.tol

    def chain_cutoffs(
        self, step: float, bonds: int, vacuum_share: float, j: float
    ) -> tuple[float, float]:
        """The norm that a bond, and that a local exponential, may lose in one step.

        ψ is only `vacuum_share` of the weight of Φ, and errors in Φ count relative to it. `j`
        is the longest of the system's spins if there are several and all move, and else 0.
        """
        share = self.share(step) * math.sqrt(vacuum_share)
        per_bond = _BOND * min(1.0, max(1, bonds) / _BONDS_OF_A_LONG_CHAIN)
        if _SMALL_CLUMP[0] <= j <= _SMALL_CLUMP[1]:
            share *= _SMALL_CLUMP_BOND
        return (
            max(per_bond * share, _SMALLEST_BOND_CUTOFF),
            max(_SERIES * share, _SMALLEST_SERIES_CUTOFF),
        )

    @property
    def unresolved_noise(self) -> float:
        """The limit on Var(L) times the mean square of the integrated noise left out of a step."""
        return self.tol

    @property
    def cells_per_step(self) -> float:
        """How finely the noise is drawn."""
        cells = _FEWEST_CELLS * (_TOL_OF_FEWEST_CELLS / self.tol) ** _STEP_EXPONENT
        return min(_MOST_CELLS, max(_FEWEST_CELLS, cells))

    @property
    def level_weight(self) -> float:
        """A site's level is kept if its population is above this."""
        return (_LEVEL_AMPLITUDE * self.tol / self.tightening**self.of_density) ** 2

    @property
    def fock_weight(self) -> float:
        """The weight that may be lost to missing Fock states over the whole run."""
        return min(_FOCK_QUADRATIC * self.tol**2, _FOCK_LINEAR * self.tol)

    def tier_weight(self, tiers: int) -> float:
        """The same for a dense state of so many joint Fock states."""
        if self.of_density:  # faint amplitudes are those of kets squared, and weights square again
            growth = min(max(1.0, tiers / _COHERENT_TIERS), _DENSITY_GROWTH)
            return _DENSITY_TIERS * growth * self.tol / self.tightening**3
        weight, tol = self._for_dense.fock_weight, self._for_dense.tol
        grown = weight * max(1.0, tiers / _COHERENT_TIERS)
        return min(grown, max(weight, _TIERS_LINEAR * tol))

    def fluctuation_weight(self, size: float = 1.0) -> float:
        """What an error of a frame or shift counts for, if fluctuations are observed.

        `size` is its unit over those fluctuations. Such errors differ from one trajectory to the
        next, so their square adds to a variance.
        """
        return _FLUCTUATIONS * math.sqrt(self.tol) * size if self.resolve_fluctuations else 0.0

    def likely_step(self, rate: float) -> float:
        """A first guess, for a scheme of second order and a generator of this size."""
        step = _FIRST_STEP * self.tol**_STEP_EXPONENT / (rate or 1e-300)
        return min(self.duration / _FEWEST_STEPS, step)

    @property
    def fock_cap(self) -> int:
        return min(self.fock_states or self.max_dim or MOST_FOCK_STATES, LARGEST_CAP)

    # When an override has cost accuracy. `losses` says so in words.

    def fixed_step_is_too_long(self, summed_error: float) -> bool:
        return bool(self.dt) and summed_error > _FIXED_STEP_WARNING * self.tol

    def bond_cap_is_too_low(self, lost_norm: float, vacuum_share: float) -> bool:
        return lost_norm > 2 * _BOND * self.tol * math.sqrt(vacuum_share)
