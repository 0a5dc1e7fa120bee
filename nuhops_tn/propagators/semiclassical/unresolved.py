"""What a step sees of the noises and of the oscillators, and what it misses.

It sees the nearest cubic to each field B, whose integral over the step is exact. The rest, with the
integral R(t), makes a site quiver by about R ∇L. If the operators L do not commute, a field that
turns at the frequency ω also shifts the levels by about ω |R ∇L|². Steps are shortened until both
are small. That depends on the noises' spectra and not on their paths, so it favours no path.
"""

import numpy as np

from nuhops_tn.accuracy.semiclassical import LIGHT_SHIFT, QUIVER, SYSTEM_TURN, UNALIASED_TURN
from nuhops_tn.equation.flow import END_OSCILLATOR, FIRST_OSCILLATOR
from nuhops_tn.propagators.semiclassical.motion import Stages, fill_operators, slope
from nuhops_tn.propagators.semiclassical.nodes import COUNT, PROJECTORS
from nuhops_tn.propagators.semiclassical.tables import WHITE_RESIDUE, Control, Terms
from nuhops_tn.signals.paths import Cells
from nuhops_tn.support.jit import compiled, inlined

_SMOOTH_RESIDUE = 2.6e-10  # of exp(−wτ) on [0, 1], over |w|⁸, from its fourth Legendre coefficient
_FIRST_MISSED = 20.0  # about the radians a step of the slowest oscillation that a cubic misses


@inlined
def project_noise(cells: Cells, t: float, h: float, out: np.ndarray) -> None:
    """Each noise's nearest cubic over a step, at the nodes."""
    for k in range(len(cells.grids)):
        origin, width, offset = cells.grids[k, 0], cells.grids[k, 1], cells.bounds[k]
        size = cells.bounds[k + 1] - offset
        first = min(max(int((t - origin) / width), 0), size - 1)
        last = min(max(int((t + h - origin) / width), first), size - 1)
        start, stride = (origin + width - t) / h, width / h
        for n in range(COUNT):
            total, before = 0j, 0.0
            for i in range(first, last + 1):
                x = 1.0 if i == last else min(max(start + i * stride, 0.0), 1.0)
                reached = 0.0
                for power in range(COUNT, 0, -1):
                    reached = (reached + PROJECTORS[n, power]) * x
                value, share = cells.averages[offset + i], reached - before
                total += complex(share * value.real, share * value.imag)
                before = reached
            out[k, n] = total


@inlined
def _square(x: complex) -> float:
    return x.real**2 + x.imag**2


@inlined
def _residue(square: float) -> float:
    """The mean of |R|² for B = exp(−wτ) on [0, 1], where `square` is |w|²."""
    slow = _SMOOTH_RESIDUE * square**4
    return slow / (1 + slow * square)


@compiled
def unresolved_excess(
    terms: Terms, control: Control, at: Stages, shifts: np.ndarray, h: float
) -> float:
    """What a step of length `h` would miss, over its allowance. `at` holds the present point."""
    fill_operators(terms, at)
    # For each channel, monomial and coordinate in turn: |R|², and ω |R|² if it shifts levels.
    of_channels = np.zeros((len(terms.channels), 2))
    for line in range(len(control.line_rates)):
        c, w = control.line_channels[line], control.line_rates[line] * h
        variance, square = control.line_variances[line] * h * h, _square(w)
        rough = 2 * WHITE_RESIDUE * w.real / (square + _FIRST_MISSED**2)
        smooth = _residue(square) * (w.imag**2 / square if square else 0.0)
        # Sampled by cells that are too wide, a line may look slow, and drive the system resonantly.
        beating = control.line_beats[line] * (SYSTEM_TURN / h) ** 2
        gain = 1 + beating if abs(w.imag) > UNALIASED_TURN else 1.0
        of_channels[c, 0] += variance * (rough + gain * smooth)
        of_channels[c, 1] += variance * smooth * abs(w.imag) / h
    for c in range(len(terms.channels)):
        for j in range(terms.channels[c, FIRST_OSCILLATOR], terms.channels[c, END_OSCILLATOR]):
            W, root = terms.rates[j], terms.roots[j]
            if W:  # the part of β that does not follow L rings freely
                free = _square(root * (shifts[j] + 1j * root * at.operators[c, 0] / W))
                missed = free * h * h * _residue(_square(W * h)) / (1 + 2 * W.real * h)
                of_channels[c, 0] += missed
                of_channels[c, 1] += missed * abs(W.imag)
    of_monomials = np.zeros((len(terms.factors), 2))
    for c in range(len(terms.channels)):
        quiver, shift = of_channels[c, 0], of_channels[c, 1] * control.has_light_shift[c]
        for e in range(terms.starts[c], terms.starts[c + 1]):
            of_monomials[terms.monomials[e], 0] += quiver * _square(terms.coefficients[e])
            of_monomials[terms.monomials[e], 1] += shift * _square(terms.coefficients[e])
    of_coordinates = np.zeros((len(at.points), 2))
    for k in range(len(terms.factors)):
        size = 0.0
        for n in range(COUNT):
            size = max(size, 2 * _square(at.prefactors[k, n]))
        for f in range(terms.factors.shape[1]):
            weight = size * slope(terms, at, k, f, 0) ** 2
            for part in range(2):
                of_coordinates[terms.factors[k, f], part] += weight * of_monomials[k, part]
    excess = 0.0
    for site in range(len(terms.lengths)):
        quiver, shift, action = 0.0, 0.0, 1.0
        for i in range(terms.bounds[site], terms.bounds[site + 1]):
            quiver, shift = quiver + of_coordinates[i, 0], shift + of_coordinates[i, 1]
            action += 0.0 if terms.lengths[site] else at.points[i, 0] ** 2
        quiver *= 2 * max(1.0, terms.lengths[site])
        excess = max(excess, quiver / QUIVER, shift / action * control.duration / LIGHT_SHIFT)
    return excess / control.tol
