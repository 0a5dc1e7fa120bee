"""Excited emitters at different positions radiate into three lossy modes of one cavity.

    H = Σ_k Δ_k a_k†a_k + g Σ_ki sin(π k x_i) (S⁻_i a_k† + S⁺_i a_k)

in the frame that rotates with the emitters. Each mode's field decays at the rate κ. The second
mode is resonant, so it takes most of the light, and the emitter at its node lags behind.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
count, ntraj, t_max = options.pick((6, 150, 8), full=(8, 2000, 12), tiny=(2, 3, 1))

positions = np.linspace(0.1, 0.77, count)
detunings = [-2.5, 0.0, 2.5]
emitters = [nh.Spin(f"emitter{i}") for i in range(count)]
modes = []
for k, detuning in enumerate(detunings, start=1):
    L = sum(np.sin(np.pi * k * x) * s.minus for x, s in zip(positions, emitters, strict=True))
    modes.append(nh.Cavity(L, g=0.5, omega=detuning, kappa=0.5))
model = nh.Model(0, modes, order=emitters)

times = np.linspace(0, t_max, 81)
result = nh.solve(
    model,
    {s: s.up for s in emitters},
    times,
    e_ops={
        "excited": [s.plus * s.minus for s in emitters],
        "photons": [mode.n for mode in modes],
    },
    ntraj=ntraj,
    seed=1,
    tol=1e-2,  # well below the sampling error
    **options.running,
)
mean, error = result.expect, result.stderr

print(f"{count} emitters in {len(modes)} modes: {result.ntraj} trajectories by {result.method}")
for k, peak in enumerate(mean["photons"].argmax(axis=1)):
    photons = f"{mean['photons'][k, peak]:.3f} ± {error['photons'][k, peak]:.3f}"
    print(f"  mode {k + 1} peaks at {photons} photons, at t = {times[peak]:.1f}")
print(f"  {mean['excited'][:, -1].sum():.2f} of {count} excitations remain at t = {t_max}")

figure, (layout, left, right) = plt.subplots(1, 3, figsize=(12.5, 4.1), layout="constrained")
x, rows = np.linspace(0, 1, 200), 2.4 * np.arange(len(modes))
for k, detuning in enumerate(detunings):
    label = f"mode {k + 1}, Δ = {detuning:g}".replace("-", "−")
    colour = band(right, times, mean["photons"][k], error["photons"][k], label=label)
    wave = np.sin(np.pi * (k + 1) * x)
    layout.plot(x, rows[k] + wave, color=colour)
    layout.fill_between(x, rows[k], rows[k] + wave, color=colour, alpha=0.15, linewidth=0)
for i, colour in enumerate(plt.cm.plasma(np.linspace(0, 0.85, count))):
    label = f"x = {positions[i]:.2f}"
    band(left, times, mean["excited"][i], error["excited"][i], color=colour, label=label)
    layout.plot([positions[i]] * len(modes), rows, "o:", color=colour, markersize=9, linewidth=0.8)
layout.set(title="emitters in the standing waves", xlabel="position x", xlim=(0, 1))
layout.set_yticks(rows, [f"mode {k + 1}" for k in range(len(modes))])
left.set(title="each emitter", xlabel="time", ylabel="excited population", xlim=(0, t_max))
right.set(title="each mode", xlabel="time", ylabel="photons", xlim=(0, t_max))
left.legend(fontsize="small")
right.legend(fontsize="small")
figure.suptitle(f"{count} emitters in 3 modes, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
