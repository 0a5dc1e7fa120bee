"""A spin glass as in experiments on confocal cavities, by the truncated Wigner approximation.

    H = Σ_i S_z,i + ω Σ_k a_k†a_k + g(t) Σ_ki u_ki S_x,i (a_k + a_k†)

25 clumps of 2 × 10⁵ atoms sit in 25 modes. In units of the atoms' splitting, the modes are detuned
by ω = 5000 and lose their field at only κ = 17, about the ratio of arXiv:2505.22658. Each atom also
decays on its own, at the rate 0.002. No exact method reaches this, so `nh.Semiclassical` is used.

uᵀu is, apart from its diagonal and a factor, a matrix J of Gaussian random numbers. g rises to
twice its threshold, in a time of 4 or 60, and stays there. Quantum noise picks the signs s_i of
the clumps' S_x, which have the Ising energy E = −Σ_(i<j) J_ij s_i s_j. Two trajectories are
replicas, with the overlap q = mean(s_i s'_i). With so little loss the spins go on swinging, so
these are their signs at the last instant. The slow ramp ends at lower energies, and its overlaps
reach to ±1.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__, takes_ntraj=True)
count, ntraj = options.pick((25, 200), full=(25, 5000), tiny=(3, 3))
ntraj = options.ntraj or ntraj
durations = options.pick((4, 60), full=(4, 60), tiny=(0.1, 0.2))
hold = options.pick(10, full=10, tiny=0.1)

atoms, omega, kappa, decay = 200_000, 5000.0, 17.0, 0.002
J = np.triu(np.random.default_rng(2).normal(size=(count, count)), 1)
J += J.T
values, vectors = np.linalg.eigh(J)
u = vectors * np.sqrt((values - values[0]) / np.ptp(values)) @ vectors.T  # of norm 1
threshold = np.sqrt((omega**2 + kappa**2) / (omega * atoms))
clumps = [nh.Emitters(f"clump{i}", atoms, decay=decay) for i in range(count)]


def freeze(duration):
    def ramp(t):
        return 2 * np.sin(np.pi / 2 * min(t / duration, 1))

    couplings = [sum(weight * c.x for weight, c in zip(row, clumps, strict=True)) for row in u]
    modes = [nh.Cavity(L * ramp, g=threshold, omega=omega, kappa=kappa) for L in couplings]
    return nh.solve(
        nh.Model(sum(clump.z for clump in clumps), modes, order=clumps),
        {clump: clump.down for clump in clumps},
        np.linspace(0, duration + hold, options.pick(141, full=141, tiny=3)),
        e_ops={"x": [clump.x / clump.j for clump in clumps]},
        ntraj=ntraj,
        seed=1,
        method=nh.Semiclassical(),
        keep_trajectories=True,
        **options.running,
    )


figure, rows = plt.subplots(2, 3, figsize=(13, 7), layout="constrained", sharey="col")
for axes, name, duration, colour in zip(
    rows, ["fast", "slow"], durations, ["C1", "C2"], strict=True
):
    result = freeze(duration)
    x = result.trajectories["x"]  # [trajectory, clump, time]
    patterns = np.sign(x[:, :, -1])
    energies = -0.5 * np.sum(patterns @ J * patterns, axis=-1)
    overlaps = (patterns @ patterns.T)[np.triu_indices(ntraj, 1)] / count
    mean, error = energies.mean(), energies.std(ddof=1) / np.sqrt(ntraj)
    print(f"{name} ramp: E = {mean:.1f} ± {error:.1f}, mean q² = {np.mean(overlaps**2):.2f}")

    axes[0].set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 0.9, count)))
    axes[0].plot(result.times, x[0].T, linewidth=0.8)
    axes[0].axvline(duration / 3, color="0.5", linestyle=":", label="threshold")
    axes[0].set(xlabel="time", ylabel="each clump's $S_x$ / j", ylim=(-1.05, 1.05))
    axes[0].set_title(f"{name} ramp, lasting {duration}: one trajectory")
    axes[0].legend(loc="upper left", fontsize="small")

    q, pairs = np.unique(overlaps, return_counts=True)
    axes[1].bar(q, pairs / len(overlaps), 1.6 / count, color=colour)
    axes[1].set(xlabel="overlap q", ylabel="share of pairs", xlim=(-1.08, 1.08))
    axes[1].set_title("overlaps between trajectories")

    bins = np.linspace(-0.8 * count**1.5, 0, 41)
    axes[2].hist(energies, bins, weights=np.full(ntraj, 1 / ntraj), color=colour)
    axes[2].set(xlabel="Ising energy E", ylabel="share of trajectories")
    axes[2].set_title(f"final energies, mean {mean:.1f} ± {error:.1f}".replace("-", "−"))

figure.suptitle(
    f"{count} clumps of {atoms:,} decaying atoms in {count} far-detuned modes: "
    f"{ntraj} truncated Wigner trajectories a ramp"
)
options.save(figure)
