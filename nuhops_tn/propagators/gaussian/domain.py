"""What the Gaussian frame can represent, and where a trajectory starts in it."""

import numpy as np

from nuhops_tn.accuracy.windows import relevel
from nuhops_tn.algebra.operators import Matrix
from nuhops_tn.algebra.sites import lossy
from nuhops_tn.propagators.problem import Problem
from nuhops_tn.system.states import MatrixProduct


def obstacle(problem: Problem, start: MatrixProduct) -> str | None:
    """Why this problem is not for the Gaussian frame, if it is not."""
    equation = problem.equation
    if clumps := lossy(equation.sites):
        return f"the j of {clumps[0]!r} jumps"
    for site in equation.sites:
        if site.has_letters and not (site.spin_length or site.is_harmonic):
            return f"site {site.name!r} is a {type(site).__name__}, and not a Spin or a Boson"
    if any(len(tensor) > 1 for tensor in start.tensors):
        return "it starts only from {site: ket}, and not from an entangled state"
    acting = [factor for term in equation.generator for factor in term.factors]
    observed = [factor for factors in problem.readout.products.factors for factor in factors]
    idle = [site for site in equation.sites if not site.has_letters]
    if len(idle) > 1 or len(idle) == len(equation.sites) or any((s.dim or 0) > 3 for s in idle):
        return f"site {idle[0].name!r} is neither a large Spin nor a Boson"
    for position, _ in acting:
        if (site := equation.spaces[position]) in idle:
            return f"site {site.name!r} is neither a large Spin nor a Boson"
    for position, word in acting + observed:
        site = equation.spaces[position]
        if site not in idle and any(isinstance(letter, Matrix) for letter in word):
            return f"an operator on {site.name!r} is a matrix, not a polynomial in x, y, z or a"
    moving = [spin for spin, moves in equation.frames.items() if moves]
    for site, levels, tensor in zip(equation.sites, start.levels, start.tensors, strict=True):
        if site.spin_length and site not in moving:
            return f"spin {site.name!r} is too small, has no mean direction, or too high a power"
        if site in idle:
            is_gaussian = not tensor.ravel()[levels > 0].any()
        else:
            is_gaussian = squeezed_start(levels, tensor)[3] <= problem.budget.level_weight
        if not is_gaussian:
            return f"the state of {site.name!r} is neither coherent nor squeezed"
    return None


def squeezed_start(levels: np.ndarray, tensor: np.ndarray) -> tuple[float, complex, complex, float]:
    """The u, w and r of a mode's ket, and about the weight that they leave out.

    A state is Gaussian if some combination of c − r and its adjoint annihilates it.
    """
    near = np.unique(np.concatenate([levels[levels > 0] - 1, levels, levels + 1]))
    ket = relevel(tensor.ravel() / np.linalg.norm(tensor), 0, levels, near)
    down = np.sqrt(near + 1) * relevel(ket, 0, near, near + 1)
    up = np.sqrt(near) * relevel(ket, 0, near, near - 1)
    r = complex(np.vdot(ket, down))
    down, up = down - r * ket, up - r.conjugate() * ket
    ratio = complex(np.vdot(up, down) / np.vdot(up, up))
    u = max(1 - abs(ratio) ** 2, 1e-300) ** -0.5
    rounding = 1e-14 * (1 + abs(r)) ** 3  # amplitudes of n quanta are known to about n ln n ulps
    return u, u * ratio, r, max(0.0, float(u * np.linalg.norm(down - ratio * up)) - rounding) ** 2
