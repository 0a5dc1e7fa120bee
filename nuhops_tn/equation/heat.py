"""The rate at which a bath gains energy.

A bath's field acts on Φ as B = ξ + Σ_j √G_j (b_j + β_j). Its energy changes at the rate
−2 Re <L† dB/dt>, where

    dB/dt = dξ/dt − Σ_j W_j √G_j (b_j + β_j) − i α(0) L.

The last term drops out if α(0) is real. For a tail like Drude's, and for most fits, it is not, and
the term cancels the large slopes of the fastest exponentials. With it, the heat balances the
energies of the system and the coupling exactly, and depends only on α integrated once.
"""

from nuhops_tn.algebra.operators import Operator, one_site
from nuhops_tn.baths.baths import Bath, Cavity
from nuhops_tn.equation import slots
from nuhops_tn.equation.density import DensityEquation
from nuhops_tn.equation.equation import Equation
from nuhops_tn.equation.terms import variable


def heat_rows(equation: Equation, bath: Bath) -> list[Operator]:
    """Operators X and Y on Φ, for the rate Re (<X> + <Y> dξ/dt).

    A conserved energy turns L and b alike, so no phase is left. The W are those before detuning.
    A bath with ξ is never detuned.
    """
    if isinstance(equation, DensityEquation):
        return [_rate_in_density(equation, bath), Operator()]
    L, adjoint = equation.in_frames(bath.L), equation.in_frames(bath.L.dag())
    slope = Operator()
    for k, W in enumerate(bath.W):
        j = equation.oscillator_number(bath, k)
        oscillator, shift = equation.oscillators[j], equation.oscillator_slot(j, slots.FIELD)
        slope += W * oscillator.root * (one_site(oscillator, "a") + variable(shift))
    if jump := bath.G.sum().imag:
        slope -= jump * L
    return [2 * adjoint * slope, -2 * adjoint]


def _rate_in_density(equation: DensityEquation, bath: Bath) -> Operator:
    """The same, summed over the memories. Those of B and of B† each give half."""
    rate = Operator()
    for oscillator in (o for o in equation.oscillators if o.bath is bath):
        X, memory = oscillator.X, oscillator.memory
        rate += oscillator.W * oscillator.root * X.dag() * one_site(oscillator, "a")
        rate += memory.G_bra.imag * X * X.dag() - memory.G_ket.imag * X.dag() * X
    return rate


def leakage(cavity: Cavity) -> Operator:
    """What the reservoir's Lindblad terms take from ω a†a + g (L a† + L† a) per unit time."""
    coupling = cavity.g * (cavity.L * cavity.a.dag() + cavity.L.dag() * cavity.a)
    return cavity.kappa * (2 * cavity.omega * (cavity.n - cavity.n_thermal) + coupling)
