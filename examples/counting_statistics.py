"""A domain wall melts in a dephasing XX chain, seen as a quantum gas microscope would see it.

    H = Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1) + Σ_i S_z,i (B_i + B_i†),    α(τ) = 0.5 exp(−τ)

The left half starts up and the right half down. Two functions in `e_ops` measure each trajectory
with quimb. One draws a snapshot of all spins. The other gives the full counting statistic: the
probability that N up spins have crossed, from the generating function <exp(iλN)>. The snapshots'
histogram estimates the same probabilities, with shot noise. Dephasing slows the transfer.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
n, ntraj, t_max = options.pick((12, 60, 6), full=(24, 1000, 12), tiny=(4, 2, 0.3))
tol = options.pick(1e-2, full=3e-3, tiny=1e-2)

times, half = np.linspace(0, t_max, options.pick(13, full=25, tiny=2)), n // 2
counts = np.arange(half + 1)


def snapshot(t, psi, rng):
    """1 for a spin found up, which is its level 0."""
    levels, _ = psi.sample_configuration(seed=rng)
    return 1 - np.array(levels)


def crossed(t, psi):
    generating = []
    for angle in 2 * np.pi * counts / len(counts):
        turned = psi.copy()
        for i in range(half, n):
            turned[i].gate_(np.diag([np.exp(1j * angle), 1]), psi.site_ind(i))
        generating.append(psi.H @ turned)
    return np.fft.fft(generating).real / len(counts)


def melt(bath, ntraj):
    model = nh.models.xxz_chain(n, delta=0, bath=bath)
    wall = {s: s.up if i < half else s.down for i, s in enumerate(model.sites)}
    settings = {"ntraj": ntraj, "seed": 1, "tol": tol, "keep_trajectories": True}
    e_ops = {"snapshot": snapshot, "P": crossed}
    return nh.solve(model, wall, times, e_ops=e_ops, **settings, **options.running)


closed, result = melt(None, 1), melt(partial(nh.Bath, G=[0.5], W=[1.0]), ntraj)
shots = result.trajectories["snapshot"][..., -1]
P, errors = result.expect["P"], result.stderr["P"]

figure, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
axes[0].imshow(shots[:60], cmap="Greys", aspect="auto", interpolation="nearest")
axes[0].axvline(half - 0.5, color="C3")
axes[0].set(xlabel="spin", ylabel="trajectory", title=f"snapshots at t = {t_max} (black: up)")

histogram = np.bincount(shots[:, half:].sum(axis=1).astype(int), minlength=len(counts)) / ntraj
axes[1].bar(counts, histogram, color="0.8", label="from the snapshots")
axes[1].errorbar(counts, P[:, -1], errors[:, -1], fmt="o-", label="from ⟨exp(iλN)⟩")
axes[1].plot(counts, closed.expect["P"][:, -1], "kx:", label="no baths")
axes[1].set(xlabel="spins that have crossed, N", ylabel="probability", title=f"t = {t_max}")
axes[1].legend()

for count in counts[:4]:
    colour = band(axes[2], times, P[count], errors[count], label=f"N = {count}")
    axes[2].plot(times, closed.expect["P"][count], ":", color=colour)
axes[2].set(xlabel="time", ylabel="probability", ylim=(0, 1.15), title="dotted: no baths")
axes[2].legend(ncols=4, loc="upper center", fontsize="small")

print(
    f"By t = {t_max}, {counts @ P[:, -1]:.2f} spins have crossed on average, "
    f"{counts @ histogram:.2f} in the snapshots, and {counts @ closed.expect['P'][:, -1]:.2f} "
    "without baths."
)
figure.suptitle(f"Domain wall in {n} spins, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
