"""A spin glass: clumps of atoms in a multimode cavity are ramped through threshold, and freeze.

    H = Σ_i S_z,i + ω Σ_k a_k†a_k + (g(t)/√N) Σ_ki u_ki S_x,i (a_k + a_k†)

There are 8 clumps of 10⁵ atoms, or with --full 25 of 10⁷, and as many modes. N counts all atoms.
The modes have ω = 3 and the field decay rate κ = 1.5. Every mode sees every clump, and uᵀu is,
apart from its diagonal and a factor, a matrix J of Gaussian random numbers. The light thus gives
the signs s_i of the clumps' <S_x> the Ising energy of the Sherrington-Kirkpatrick model,

    E = −Σ_(i<j) J_ij s_i s_j

g rises to twice its threshold, in a time of 4 or 60, and stays there. Quantum noise picks a pattern
s in each trajectory. Two trajectories are replicas, with the overlap q = mean(s_i s'_i). A pattern
and its negative are equally likely, and so are q and −q.

The slow ramp ends at lower energies, in fewer patterns. It need not find the ground state: the
clumps first order along J's leading eigenvector, and for some J that leads into another valley.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__, takes_ntraj=True)
count, size, ntraj = options.pick((8, 10**5, 160), full=(25, 10**7, 40), tiny=(3, 10**5, 2))
ntraj = options.ntraj or ntraj
durations = options.pick((4, 60), full=(4, 60), tiny=(0.1, 0.2))
hold = options.pick(16, full=16, tiny=0.1)

omega, kappa = 3.0, 1.5
J = np.triu(np.random.default_rng(1).normal(size=(count, count)), 1)
J += J.T
values, vectors = np.linalg.eigh(J)
u = vectors * np.sqrt((values - values[0]) / np.ptp(values)) @ vectors.T  # of norm 1
threshold = np.sqrt(count * (omega**2 + kappa**2) / omega)


def freeze(duration):
    def ramp(t):
        return 2 * np.sin(np.pi / 2 * min(t / duration, 1))

    model = nh.models.clumps_in_modes(
        [size] * count, g=threshold * u, omega=omega, kappa=kappa, ramp=ramp
    )
    return nh.solve(
        model,
        {clump: clump.down for clump in model.sites},
        np.linspace(0, duration + hold, options.pick(101, full=101, tiny=3)),
        e_ops={"x": [clump.x / clump.j for clump in model.sites]},
        ntraj=ntraj,
        seed=1,
        tol=1e-2,
        # Named, it warns outside its domain. The default would go on as a chain, for hours.
        method=nh.Gaussian(),
        keep_trajectories=True,
        **options.running,
    )


def energy(patterns, couplings=J):
    return -0.5 * np.sum(patterns @ couplings * patterns, axis=-1)


def ising_spectrum():
    """The energies of all patterns with s_1 = +1. Joining two halves spares listing them."""
    half = (count + 1) // 2
    left = np.array([(1, *rest) for rest in product([1, -1], repeat=half - 1)])
    right = np.array(list(product([1, -1], repeat=count - half)))
    energies = -left @ J[:half, half:] @ right.T
    energies += energy(left, J[:half, :half])[:, None]
    energies += energy(right, J[half:, half:])
    return energies.ravel()


results = dict(zip(["fast", "slow"], map(freeze, durations), strict=True))
signs = {name: np.sign(result.trajectories["x"][:, :, -1]) for name, result in results.items()}
found = {name: energy(patterns) for name, patterns in signs.items()}
spectrum = ising_spectrum()
ground = spectrum.min()
print(f"{count} clumps of {size:,} atoms have Ising energies from {ground:.2f} upwards.")

figure = plt.figure(figsize=(13, 9), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=[2, 1.15])
rows = top.subplots(2, 3, width_ratios=[1.2, 1.2, 1])
axes = bottom.subplot_mosaic([["J", "found"], ["J", "all"]], width_ratios=[1, 2.6])
numbers = np.arange(1, count + 1)
bins = np.linspace(ground - 1e-6, max(0, *(e.max() for e in found.values())), 61)
centres, width = (bins[1:] + bins[:-1]) / 2, bins[1] - bins[0]

for row, (name, result) in enumerate(results.items()):
    x = result.trajectories["x"]  # [trajectory, clump, time]
    patterns, energies = signs[name], found[name]
    kinds = len(np.unique(patterns * patterns[:, :1], axis=0))
    mean, error = energies.mean(), energies.std(ddof=1) / np.sqrt(ntraj)
    print(
        f"{name} ramp: E = {mean:.2f} ± {error:.2f}, {kinds} patterns up to sign, "
        f"{np.isclose(energies, ground).sum()} of {ntraj} trajectories in the ground state"
    )

    ax, colour = rows[row, 0], ["C1", "C2"][row]
    ax.set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 0.9, count)))
    ax.plot(result.times, x[0].T, linewidth=1)
    ax.axvline(durations[row] / 3, color="0.5", linestyle=":", label="threshold")
    ax.set(xlabel="time", ylabel="each clump's $⟨S_x⟩$ / j", ylim=(-1.05, 1.05))
    ax.set_title(f"{name} ramp, lasting {durations[row]}: one trajectory")
    ax.legend(loc="upper left", fontsize="small")

    ax = rows[row, 1]
    # Of a pattern and its negative, show the one nearer to J's leading eigenvector.
    aligned = x[:, :, -1] * np.where(patterns @ vectors[:, -1] < 0, -1, 1)[:, None]
    image = aligned[np.argsort(energies, kind="stable")].T
    mesh = ax.pcolormesh(np.arange(1, ntraj + 1), numbers, image, cmap="PuOr", clim=(-1, 1))
    ax.set(xlabel="trajectories, by rising energy", ylabel="clump", ylim=(count + 0.5, 0.5))
    ax.set_title(f"{kinds} final patterns, up to sign")
    top.colorbar(mesh, label="$⟨S_x⟩$ / j", ticks=[-1, 0, 1])

    ax = rows[row, 2]
    overlaps = (patterns @ patterns.T)[np.triu_indices(ntraj, 1)] / count
    q, pairs = np.unique(overlaps, return_counts=True)
    ax.bar(q, pairs / len(overlaps), 1.6 / count, color=colour)
    ax.set(xlabel="overlap q", ylabel="share of pairs", title="overlaps between trajectories")

    shares = np.histogram(energies, bins)[0] / ntraj
    label = f"{name} ramp, mean {mean:.2f} ± {error:.2f}".replace("-", "−")
    axes["found"].bar(
        centres + (row - 0.5) * width / 2, shares, width / 2, color=colour, label=label
    )

rows[0, 2].sharex(rows[1, 2])
rows[0, 2].sharey(rows[1, 2])
rows[0, 2].autoscale()
axes["all"].bar(centres, np.histogram(spectrum, bins)[0], 0.9 * width, color="0.6")
axes["all"].set(xlabel="Ising energy E", ylabel="patterns")
if options.full:
    axes["all"].set(yscale="log", ylim=(0.5, None))
axes["all"].set_title(f"the true spectrum below 0, of {len(spectrum):,} patterns up to sign")
axes["found"].sharex(axes["all"])
axes["found"].set(ylabel="share", title="the trajectories' final energies")
axes["found"].tick_params(labelbottom=False)
axes["found"].legend()
largest = abs(J).max()
mesh = axes["J"].pcolormesh(numbers, numbers, J, cmap="RdBu_r", clim=(-largest, largest))
axes["J"].set(xlabel="clump", ylabel="clump", title="couplings J", ylim=(count + 0.5, 0.5))
bottom.colorbar(mesh)
figure.suptitle(f"{count} clumps of {size:,} atoms in {count} modes, {ntraj} trajectories a ramp")
options.save(figure)
