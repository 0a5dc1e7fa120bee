"""Ten thousand atoms squeeze their collective spin by exchanging photons with a detuned cavity.

    H = ω a†a + g (S⁻ a† + S⁺ a)

with ω = 100, g √N = 10 and the field decay rate κ = 0.5. The spin starts along x, and the cavity
empty. The exchange twists the spin at the rate χ = g²/ω, and the photons that leak out add noise.

Wineland's parameter is ξ² = N V / |<S>|², where V is the least variance at right angles to the mean
spin. The dashed line is for H = χ S_z² without loss, from Kitagawa and Ueda, Phys. Rev. A 47, 5138
(1993).
"""

from itertools import combinations_with_replacement

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
ntraj, t_max, tol = options.pick((48, 30, 1e-2), full=(1000, 30, 1e-3), tiny=(2, 0.2, 1e-2))

N, omega, kappa = 10**4, 100.0, 0.5
g = 10 / np.sqrt(N)
atoms = nh.Spin("atoms", N / 2)
cavity = nh.Cavity(atoms.minus, g=g, omega=omega, kappa=kappa)
S = [atoms.x, atoms.y, atoms.z]
products = [(A * B + B * A) / 2 for A, B in combinations_with_replacement(S, 2)]


def wineland(x, y, z, xx, xy, xz, yy, yz, zz):
    mean, moments = np.array([x, y, z]), np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    across = np.linalg.svd(mean[None])[2][1:]
    return N * np.linalg.eigvalsh(across @ moments @ across.T)[0] / (mean @ mean)


def ideal_twisting(t):
    angle = g**2 / omega * t
    A, B = 1 - np.cos(2 * angle) ** (N - 2), 4 * np.sin(angle) * np.cos(angle) ** (N - 2)
    return (1 + (N - 1) / 4 * (A - np.hypot(A, B))) / np.cos(angle) ** (2 * N - 2)


times = np.linspace(0, t_max, options.pick(61, full=241, tiny=3))
result = nh.solve(
    nh.Model(0, [cavity]),
    {atoms: atoms.coherent(np.pi / 2, 0)},
    times,
    e_ops={
        "xi2": nh.Derived(wineland, *S, *products),
        "spin": [A / atoms.j for A in S],
        "photons": cavity.n,
    },
    ntraj=ntraj,
    seed=1,
    tol=tol,
    **options.running,
)
mean, error = result.expect, result.stderr
best = mean["xi2"].argmin()
print(
    f"The best is ξ² = {mean['xi2'][best]:.3f} ± {error['xi2'][best]:.3f}, at t = {times[best]:g}"
)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12.5, 4.1), layout="constrained")
band(left, times, mean["xi2"], error["xi2"], label="through the cavity")
left.plot(times, ideal_twisting(times), "--", color="0.4", label="ideal twisting")
left.set(title="squeezing", ylabel="ξ²", yscale="log")
for name, value, spread in zip("xyz", mean["spin"], error["spin"], strict=True):
    band(middle, times, value, spread, label=f"$⟨S_{name}⟩$ / j")
middle.set(title="mean spin")
band(right, times, mean["photons"], error["photons"])
right.set(title="cavity", ylabel="photons")
for ax in left, middle, right:
    ax.set(xlabel="time", xlim=(0, t_max))
left.legend()
middle.legend()
figure.suptitle(f"{N:,} atoms, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
