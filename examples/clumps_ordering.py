"""Four clumps of atoms in three modes are ramped through threshold, and choose a pattern.

    H = Σ_i S_z,i + ω Σ_k a_k†a_k + (g(t)/√N) Σ_ki u_ki S_x,i (a_k + a_k†)

Each clump has 1,000 atoms, and N counts them all. The modes have ω = 2 and the field decay rate
κ = 2, and favour the patterns u = ++−−, +−+− and +−−+. All three reach their threshold
g² = (ω² + κ²)/ω together. Quantum noise then decides which one wins, and with which sign, so the
trajectories order into six patterns while the ensemble keeps the symmetry.
"""

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
ntraj, t_max, tol = options.pick((1, 14, 3e-2), full=(300, 25, 3e-3), tiny=(2, 0.3, 1e-1))

size, omega, kappa = 1000, 2.0, 2.0
patterns = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
threshold = np.sqrt((omega**2 + kappa**2) / omega)


def ramp(t):
    return 1.6 * np.tanh(t / 3)


def signs(values):
    return "".join("+" if value > 0 else "−" for value in values)


model = nh.models.clumps_in_modes(
    [size] * 4, g=threshold * patterns, omega=omega, kappa=kappa, ramp=ramp
)
times = np.linspace(0, t_max, 41)
e_ops = {
    "x": [clump.x / clump.j for clump in model.sites],
    "photons": [mode.a.dag() * mode.a for mode in model.baths],
}
result = nh.solve(
    model,
    {clump: clump.down for clump in model.sites},
    times,
    e_ops=e_ops,
    ntraj=ntraj,
    seed=1,
    tol=tol,
    keep_trajectories=True,
    **options.running,
)
x = result.trajectories["x"]  # [trajectory, clump, time]
found = Counter(signs(final) for final in x[:, :, -1])
print(f"{ntraj} trajectories by {result.method} end in the patterns")
print("  " + ", ".join(f"{pattern} ({count})" for pattern, count in found.most_common()))
print({k: v[::4] for k, v in result.diagnostics.items()}, x[0, :, ::4].round(2))

figure, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
colours = {}
for k, pattern in enumerate(patterns):
    photons = result.expect["photons"][k], result.stderr["photons"][k]
    colour = band(axes[0], times, *photons, label=f"mode {signs(pattern)}")
    colours[signs(pattern)] = colours[signs(-pattern)] = colour
    axes[1].plot(times, (pattern @ x).T / 4, color=colour, linewidth=0.9)
for ax in axes[:2]:
    ax.axvline(np.interp(1, ramp(times), times), color="0.5", linestyle=":", label="threshold")
axes[0].set(xlabel="time", ylabel="mean photons (bands: ±1 standard error)")
axes[0].legend()
axes[1].set(xlabel="time", ylabel="each trajectory's overlap with each mode")
colours |= {pattern: "0.6" for pattern in found if pattern not in colours}
shares = np.array([found[pattern] for pattern in colours]) / ntraj
errors = np.sqrt(shares * (1 - shares) / ntraj)
axes[2].bar(list(colours), shares, yerr=errors, color=list(colours.values()), capsize=3)
axes[2].set(xlabel="final signs of the clumps' $⟨S_x⟩$", ylabel="share of trajectories")
figure.suptitle(f"Four clumps of {size} atoms in three modes, {ntraj} trajectories")
options.save(figure)
