"""Four clumps of atoms in four modes are ramped through threshold, and choose a pattern.

    H = Σ_i S_z,i + ω Σ_k a_k†a_k + (g(t)/√N) Σ_ki u_ki S_x,i (a_k + a_k†)

Each clump has 1,000 atoms, and N counts them all. The modes have ω = 3 and the field decay rate
κ = 3. As in a confocal cavity, each mode is bright at one clump and has weak wings of either sign
at its neighbours. Above threshold quantum noise tips each clump's S_x up or down, and the wings
bind neighbours like an Ising chain whose ground states are + − − + and − + + −. The ramp is fast,
so about a third of the trajectories freeze into other patterns, with broken bonds. By symmetry a
pattern and its negative are equally likely.

The cost is set by the entanglement between clumps while they are unstable. Modes that couple
equally to all clumps make a trajectory many times as expensive.
"""

from collections import Counter
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__)
ntraj, t_max, tol = options.pick((64, 12, 3e-2), full=(400, 20, 1e-2), tiny=(2, 0.3, 1e-1))

size, omega, kappa = 1000, 3.0, 3.0
bonds = np.array([-1, 1, -1])  # whether neighbours prefer equal or opposite signs
count = len(bonds) + 1
u = np.eye(count) + 0.1 * (np.diag(bonds, 1) + np.diag(bonds, -1))
threshold = np.sqrt(count * (omega**2 + kappa**2) / omega) / np.linalg.norm(u, 2)


def ramp(t):
    return 2 * np.tanh(t / 2)


def name(pattern):
    return " ".join("+" if sign > 0 else "−" for sign in pattern)


def broken(pattern):
    return np.count_nonzero(np.multiply(pattern[:-1], pattern[1:]) != bonds)


model = nh.models.clumps_in_modes(
    [size] * count, g=threshold * u, omega=omega, kappa=kappa, ramp=ramp
)
times = np.linspace(0, t_max, 61)
result = nh.solve(
    model,
    {clump: clump.down for clump in model.sites},
    times,
    e_ops={"x": [clump.x / clump.j for clump in model.sites]},
    ntraj=ntraj,
    seed=1,
    tol=tol,
    keep_trajectories=True,
    **options.running,
)
x = result.trajectories["x"]  # [trajectory, clump, time]
finals = [tuple(np.where(final > 0, 1, -1)) for final in x[:, :, -1]]
found = Counter(finals)
print(f"{ntraj} trajectories by {result.method} end in {len(found)} patterns:")
for defects in sorted({broken(pattern) for pattern in found}):
    listed = [f"{name(p)} ({n})" for p, n in found.most_common() if broken(p) == defects]
    print(f"  broken bonds {defects}: {', '.join(listed)}")

figure, axes = plt.subplot_mosaic(
    [["modes", "one"], ["patterns", "all"]],
    figsize=(11, 6.6),
    layout="constrained",
    width_ratios=[1, 1.7],
)
numbers = np.arange(1, count + 1)
axes["modes"].pcolormesh(numbers, numbers, u, cmap="RdBu_r", clim=(-1, 1))
for (k, i), value in np.ndenumerate(u):
    colour = "white" if i == k else "black"
    label = f"{value:g}".replace("-", "−")
    axes["modes"].text(i + 1, k + 1, label, ha="center", va="center", color=colour)
axes["modes"].set(xlabel="clump", ylabel="mode", xticks=numbers, yticks=numbers)
axes["modes"].set(title="couplings u", ylim=(count + 0.5, 0.5))

colours = ["#31688e", "#35b779", "#e69f00", "#cc3311"]  # by the number of broken bonds
for i, colour in enumerate(plt.cm.plasma(np.linspace(0, 0.8, count))):
    axes["one"].plot(times, x[0, i], color=colour, label=f"clump {i + 1}")
axes["one"].set(xlabel="time", ylabel="$⟨S_x⟩$ / j", title=f"one trajectory: {name(finals[0])}")
ground = np.cumprod([1, *bonds])
for path, pattern in zip(x, finals, strict=True):
    axes["all"].plot(times, ground @ path / count, color=colours[broken(pattern)], linewidth=0.8)
axes["all"].set(xlabel="time", ylabel=f"overlap with {name(ground)}", title="every trajectory")
for ax in axes["one"], axes["all"]:
    ax.axvline(np.interp(1, ramp(times), times), color="0.5", linestyle=":", label="threshold")
axes["one"].legend(loc="center right", ncols=2, fontsize="small")

for defects in range(max(map(broken, found)) + 1):
    patterns = [p for p in product([1, -1], repeat=count) if broken(p) == defects]
    names, shares = list(map(name, patterns)), np.array([found[p] for p in patterns]) / ntraj
    errors = np.sqrt(shares * (1 - shares) / ntraj)
    axes["patterns"].barh(names, shares, xerr=errors, color=colours[defects], label=str(defects))
axes["patterns"].invert_yaxis()
axes["patterns"].tick_params(axis="y", length=0, pad=6)  # a tick would read as a minus
axes["patterns"].set(xlabel="share of trajectories, ±1 standard error")
axes["patterns"].set(title="final signs of the clumps' $⟨S_x⟩$")
axes["patterns"].legend(title="broken bonds", loc="lower right")
figure.suptitle(f"Four clumps of {size} atoms in four modes, {ntraj} trajectories")
options.save(figure)
