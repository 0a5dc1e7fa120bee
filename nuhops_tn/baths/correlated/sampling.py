"""From a matrix J and a temperature to what the modes must fit, and to the ports' noises.

The error is that of `fit/bath_fit.py`, with matrices in place of numbers. The noises follow J
itself, since a fit's spectrum dips below zero wherever J has an eigenvalue of zero.
"""

from functools import cached_property

import numpy as np

from nuhops_tn.accuracy import bath_fits as tuned
from nuhops_tn.baths.asked import Asked
from nuhops_tn.baths.correlated.matrices import MatrixDensity, adjoints, with_eigenvalues
from nuhops_tn.baths.correlated.modes import Modes, Target
from nuhops_tn.baths.fit.bath_fit import occupation
from nuhops_tn.baths.fit.laplace import transform_of_samples
from nuhops_tn.baths.fit.plotting import Comparison
from nuhops_tn.baths.spectral_density import SpectralDensity
from nuhops_tn.noise import Process
from nuhops_tn.noise.correlated import noises_of_lines
from nuhops_tn.noise.quadrature import panel_rule, weight_below

_FLOOR = 0.5  # the F at which Φ = 1, for operators of sensitivity 1


class SampledDensity:
    """J_ab scales[a] scales[b], on panels that resolve it. `edges` resolve its `probe`."""

    def __init__(
        self,
        J: MatrixDensity,
        probe: SpectralDensity,
        edges: np.ndarray,
        scales: np.ndarray,
        asked: Asked,
    ) -> None:
        self._J, self._probe, self._coarse = J, probe, edges
        self._scales, self._asked, self._unit = scales, asked, 2 / asked.t_max
        self.as_given = J(panel_rule(edges)[0].ravel())

    @cached_property
    def _end(self) -> float:
        """The frequency above which the noises are left out."""
        temperature, t_max, tol, omega_max = self._asked[:4]
        nodes, weights = map(np.ravel, panel_rule(self._coarse))
        cold = np.einsum("kaa,a->k", self.as_given, self._scales**2).real
        spectrum = cold * (1 + occupation(nodes, temperature))
        # A weak bath's effect is wanted to within the tolerance too.
        exponents = np.pi * spectrum / self._unit
        resolved = (spectrum * weights / (self._unit + nodes) / self._unit).sum()
        least = tuned.UNSEEN_SPECTRUM * tol * min(_FLOOR, resolved)
        end = nodes[exponents > least].max(initial=self._unit)
        if omega_max:
            # Far above every transition z acts by its integral alone, but ξ also shifts levels.
            effects = spectrum / nodes**2 + (spectrum - cold) * t_max / nodes
            tails = np.cumsum((effects * weights)[::-1])[::-1]
            end = min(end, max(4 * omega_max, nodes[tails > least].max(initial=0)))
        if end * t_max > tuned.WIDEST_CORRELATED_SPECTRUM:
            raise ValueError(
                f"J reaches to ω = {end:.3g}, which is too far for correlated noise over "
                f"t_max={t_max:g}; give omega_max, cut J off more sharply, or shorten t_max"
            )
        return float(self._coarse[self._coarse >= end][0])

    @cached_property
    def _edges(self) -> np.ndarray:
        coarse, step = self._coarse, tuned.WIDEST_PANEL / self._asked.t_max
        halved = np.union1d(coarse, (coarse[1:] + coarse[:-1]) / 2)
        return np.union1d(halved, np.arange(step, self._end, step))

    @cached_property
    def _spectra(self) -> list[np.ndarray]:
        """J, and at a temperature n J, as [panel, node, a, b]."""
        nodes, weights = panel_rule(self._edges)
        values = self._J(nodes.ravel()) * np.outer(self._scales, self._scales)
        values = with_eigenvalues(values, lambda x: x).reshape(*nodes.shape, *values.shape[1:])
        spectra = [values]
        if T := self._asked.temperature:
            spectra.append(values * occupation(nodes, T)[:, :, None, None])
        for spectrum, warm in zip(spectra, (0, T), strict=False):
            # What lies below the lowest panel joins its first node.
            def probe(nu: np.ndarray, warm: float = warm) -> np.ndarray:
                return self._probe(nu) * (occupation(nu, warm) if warm else 1)

            rest = (np.einsum("pkaa->pk", spectrum).real * weights).sum()
            if below := weight_below(probe, self._edges[0], rest):
                spectrum[0, 0] *= 1 + below / (probe(nodes[0, :1])[0] * weights[0, 0])
        return spectra

    def noises(self) -> list[tuple[Process, ...]]:
        """For each operator its z, and at a temperature its ξ."""
        nodes, weights = panel_rule(self._edges)
        kept = nodes <= self._end
        factors = weights[kept][:, None, None] / np.outer(self._scales, self._scales)
        t_max = self._asked.t_max
        kinds = [noises_of_lines(nodes[kept], x[kept] * factors, t_max) for x in self._spectra]
        return list(zip(*kinds, strict=True))

    def targets(self, is_hermitian: bool) -> list[Target]:
        """The first is that of the bath at zero temperature, which trajectories use.

        A warm bath has more, for nh.HEOM: one for the quanta that L emits, and one for those that
        L† absorbs. Hermitian operators need only the sum of these two.
        """
        inside = self._edges[self._edges <= self._end] / self._unit
        beyond = self._end / self._unit * np.geomspace(1, 1e3, 60)
        positive = np.unique(np.round(2 * np.append(inside, beyond))) / 2
        omega = np.union1d(positive, -positive)
        z = (omega + 1j) * self._unit
        cold, *warm = (transform_of_samples(self._edges, x, z) / self._unit for x in self._spectra)
        transforms = [cold]
        for heat in warm:
            emitted, absorbed = cold + heat, heat[::-1].conj()
            transforms += [emitted + absorbed] if is_hermitian else [emitted, absorbed]
        floor = min(_FLOOR, np.linalg.eigvalsh(cold + adjoints(cold)).max() / 2)
        leniency = np.maximum(1, abs(omega) * self._unit / (self._asked.omega_max or np.inf))

        def metric(F: np.ndarray) -> np.ndarray:
            decay = (F + F[::-1].conj()) / 2 if is_hermitian else F  # a transition goes both ways
            return with_eigenvalues(decay, lambda x: ((floor + x) * leniency[:, None]) ** -0.5)

        return [Target(omega, F, metric(F)) for F in transforms]

    def comparison(self, target: Target, fit: Modes) -> Comparison:
        """The eigenvalues of both spectra, in the user's units."""
        factors = self._unit / (2 * np.pi * np.outer(self._scales, self._scales))
        wanted, found = (
            np.linalg.eigvalsh((F + adjoints(F)) * factors)
            for F in (target.values, target.values + target.misfit(fit))
        )
        return Comparison(target.omega * self._unit, wanted, found, target.errors(fit))
