"""The initial Wigner function: a Gaussian for each site, with the state's means and covariances.

A coherent spin has the length j along its direction, and the variance j / 2 across it. So the mean
of its squared length is j (j + 1), and all first and second moments are exact.
"""

import math

import numpy as np
from scipy.special import xlogy

from nuhops_tn.accuracy.semiclassical import LEAST_COHERENT, LEAST_GAUSSIAN
from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.kets import Ket
from nuhops_tn.algebra.sites import Space, Spin
from nuhops_tn.equation.start import Start
from nuhops_tn.system.model import Model
from nuhops_tn.system.states import MatrixProduct, Mixture

_CURE = "; leave method out"


class WignerStart:
    """A site's coordinates are its mean, plus its spread times two standard normal numbers."""

    def __init__(self, model: Model, mixtures: list[Mixture]) -> None:
        if isinstance(mixtures[0].members[0], MatrixProduct):
            raise ValueError(
                f"nh.Semiclassical starts only from {{site: state}}, not from a joint state{_CURE}"
            )
        parts = [
            (_of_spin if site.spin_length else _of_boson)(site, mixture)
            for site, mixture in zip(model.sites, mixtures, strict=True)
        ]
        self._means, self._spreads = (np.concatenate(x) for x in zip(*parts, strict=True))
        self._sites = np.repeat(np.arange(len(parts)), [len(mean) for mean, _ in parts])

    def draw(self, seed: int, index: int, at_rest: frozenset[Spin]) -> Start:
        """It has no ket and no frames. The propagator asks for a `point`."""
        return Start(MatrixProduct([], []), {})

    def point(self, normals: np.ndarray) -> np.ndarray:
        """From one circular Gaussian number for each site."""
        pairs = math.sqrt(2) * normals.view(float).reshape(-1, 2)
        return self._means + (self._spreads * pairs[self._sites]).sum(axis=1)


def _of_spin(site: Space, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    j, ket = site.spin_length, mixture.members[-1]
    if ket.direction:
        theta, phi = ket.direction
        length = j
    else:
        x, y, z = (site.mean((letter,), ket.levels, ket.amplitudes).real for letter in "xyz")
        theta, phi, length = math.atan2(math.hypot(x, y), z), math.atan2(y, x), math.hypot(x, y, z)
    if len(mixture.members) > 1 or j - length > LEAST_COHERENT + 1e-13 * j:
        raise ValueError(
            f"nh.Semiclassical needs a coherent state of the spin {site.name!r}, such as its .up, "
            f".down or .coherent(theta, phi), and no other level or mixture{_CURE}"
        )
    sin, cos = math.sin(theta), math.cos(theta)
    along = np.array([sin * math.cos(phi), sin * math.sin(phi), cos])
    across = np.array([cos * math.cos(phi), cos * math.sin(phi), -sin])
    return j * along, math.sqrt(j / 2) * np.column_stack([across, np.cross(along, across)])


def _of_boson(site: Space, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    weights, kets = mixture.probabilities, mixture.members
    mean = complex(weights @ [site.mean(("a",), ket.levels, ket.amplitudes) for ket in kets])
    number, square = weights @ [_about(mean, ket) for ket in kets]
    covariance = (number.real + 0.5) * np.eye(2)
    covariance += [[square.real, square.imag], [square.imag, -square.real]]
    # Of all states with this covariance, only the Gaussian one has the largest entropy.
    quanta = max(0.0, math.sqrt(np.linalg.det(covariance)) - 0.5)
    largest = xlogy(quanta + 1, quanta + 1) - xlogy(quanta, quanta)
    if largest + xlogy(weights, weights).sum() > LEAST_GAUSSIAN:
        raise ValueError(
            f"nh.Semiclassical needs a coherent, squeezed or thermal state of {site.name!r}, and "
            f"no Fock state, cat state or matrix that is cut off too early{_CURE}"
        )
    return math.sqrt(2) * np.array([mean.real, mean.imag]), np.linalg.cholesky(covariance)


def _about(mean: complex, ket: Ket) -> tuple[complex, complex]:
    """<c†c> and <cc> for c = a − mean. Shifting the ket first avoids a difference of large sums."""
    levels = ket.levels
    near = np.unique(np.concatenate([levels[levels > 0] - 1, levels, levels + 1]))
    psi = relevel(ket.amplitudes, 0, levels, near)
    down = np.sqrt(near + 1) * relevel(psi, 0, near, near + 1) - mean * psi
    up = np.sqrt(near) * relevel(psi, 0, near, near - 1) - mean.conjugate() * psi
    return complex(np.vdot(down, down)), complex(np.vdot(up, down))
