"""How the one tolerance is shared among the sources of error.

Every limit is a pure number or a share of the run's duration, so no unit enters.
"""

from dataclasses import dataclass

MOST_FOCK_STATES = 600  # beyond this, the vacuum's share of Φ nears the end of floating point
MOST_LEVELS = 200_000


@dataclass(frozen=True)
class Budget:
    tol: float
    duration: float
    dt: float | None = None
    max_dim: int | None = None
    max_bond: int | None = None
    fock_states: int | None = None  # given: no local dimension adapts
    resolve_fluctuations: bool = False  # classical errors count against √j rather than j

    @property
    def level_weight(self) -> float:
        """A site's level is kept if its population is above this."""
        return (0.1 * self.tol) ** 2

    @property
    def fock_weight(self) -> float:
        """The weight that may be lost to missing Fock states over the whole run."""
        return min(30 * self.tol**2, 0.1 * self.tol)

    def tier_weight(self, tiers: int) -> float:
        """The same for a dense state. The errors of many missing tiers have unrelated phases."""
        return min(self.fock_weight * max(1.0, tiers / 300), max(self.fock_weight, 0.5 * self.tol))

    @property
    def fock_cap(self) -> int:
        return self.fock_states or self.max_dim or MOST_FOCK_STATES

    @property
    def unresolved_noise(self) -> float:
        """The limit on Var(L) times the mean square of the integrated noise left out of a step."""
        return self.tol

    @property
    def cells_per_step(self) -> float:
        return min(128.0, max(8.0, 8 * (1e-3 / self.tol) ** 0.4))

    def likely_step(self, rate: float) -> float:
        """A first guess, for a scheme of second order and a generator of this size."""
        return min(self.duration / 8, 2 * self.tol**0.4 / (rate or 1e-300))

    def share(self, step: float) -> float:
        """A step's part of the tolerance."""
        return self.tol * step / self.duration

    @property
    def step_loss(self) -> str:
        return f"dt={self.dt:g} is too long for tol={self.tol:g}; lower dt, or leave it out"

    @property
    def fock_loss(self) -> str:
        return f"an oscillator needs more than {self.fock_cap} Fock states; {self.cure('max_dim')}"

    def cure(self, option: str) -> str:
        if self.fock_states:
            return "raise fock_states, or leave it out so that dimensions adapt"
        if getattr(self, option):
            return f"raise {option}, or leave it out"
        return f"set a larger {option} in the method, or check the model's parameters"
