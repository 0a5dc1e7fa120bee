"""A superradiant laser of 10⁴ atoms, against the rate w at which each atom is pumped.

    H = g (S⁻ a† + S⁺ a),    field decay rate κ = 2,    each atom decays at γ = 0.05

The unit of rates is the collective decay rate 2 N g² / κ. The atoms lase from w ≈ γ, where they are
inverted, to w ≈ 1, where the pump destroys their coherence. In between g²(0) falls from 2 to 1, and
the line is thousands of times narrower than an atom's. Eight atoms show none of this sharply. If
QuTiP is installed, they are drawn over its permutation-invariant master equation, PIQS.

The linewidth is twice the rate at which the field's correlation finally decays. `nh.correlation`
would need some N trajectories to resolve so slow a decay. The autocorrelation of <a> along a
trajectory is another function, but it ends with the same rate, and every time is a new sample. For
eight atoms its faster parts have not quite died at the delays used, and add 10 to 20%.
"""

import importlib.util

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__)
many, few, kappa, decay = options.pick(10**4, full=10**4, tiny=300), 8, 2.0, 0.05
pumps = [0.03, 0.12, 0.2, 0.35, 0.55, 0.75, 1.4]
pumps = options.pick(pumps, full=np.geomspace(0.025, 2, 25), tiny=[0.35])
ntraj, tol = options.pick((4, 3e-2), full=(32, 1e-2), tiny=(2, 0.1))
settling, step = 8, 0.25  # in an atom's lifetimes; between output times


def mean_field(N, w):
    """The inversion, the photon number and the linewidth of phase diffusion, for N → ∞."""
    rate = w + decay
    inversion = np.minimum(rate, (w - decay) / rate)
    photons = N * (w - decay - rate * inversion) / (4 * kappa) * (inversion == rate)
    lasing = np.where(photons > 0, photons, np.nan)
    return inversion, lasing, kappa * rate * (1 + rate) / (2 * lasing * (2 * kappa + rate) ** 2)


def autocorrelation(field, lag):
    """Normalised so that a drift of the intensity does not count as decay."""
    early, late = field[:, : field.shape[1] - lag], field[:, lag:]
    return 2 * np.sum(early.conj() * late).real / np.sum(abs(early) ** 2 + abs(late) ** 2)


def laser(N, w, duration):
    """The photon number, g²(0) and the linewidth, and their errors."""
    atoms = nh.Emitters("atoms", N, decay=decay, pump=w)
    cavity = nh.Cavity(atoms.minus, g=np.sqrt(kappa / (2 * N)), omega=0, kappa=kappa)
    model, a = nh.Model(0 * atoms.z, [cavity]), cavity.a
    inversion, photons, _ = mean_field(N, w)
    start = np.arccos(inversion if photons > 0 else np.sign(inversion))
    state = {atoms: atoms.coherent(start)}
    times = np.append(0, settling / (w + decay) + np.arange(0, duration, step))
    e_ops = [a, a.dag() * a, a.dag() ** 2 * a**2]
    run = {"ntraj": ntraj, "seed": 1, "tol": tol, "keep_trajectories": True, **options.running}
    paths = nh.solve(model, state, times, e_ops=e_ops, **run).trajectories
    # Halves of trajectories are nearly independent, and give the errors.
    field, n, pairs = (paths[k][:, 1:].reshape(2 * ntraj, -1) for k in range(3))
    if pairs.mean() < 1.2 * n.mean() ** 2:  # a steady amplitude would only add noise
        field = field / abs(field)
    lags = range(2, min(10, field.shape[1] // 2))
    lag = next((k for k in lags if autocorrelation(field, k) < 0.6), lags[-1])

    def estimates(kept):
        ratio = autocorrelation(field[kept], lag) / autocorrelation(field[kept], 2 * lag)
        photons = n[kept].mean()
        return photons, pairs[kept].mean() / photons**2, 2 * np.log(abs(ratio)) / (lag * step)

    jackknife = [estimates(np.arange(len(n)) != k) for k in range(len(n))]
    return estimates(slice(None)), np.std(jackknife, axis=0) * np.sqrt(len(n) - 1)


def by_piqs(N, w, fock_states=6):
    import qutip
    from qutip import piqs
    from scipy.sparse.linalg import eigs

    one = qutip.qeye(fock_states)
    minus, z = (piqs.jspin(N, axis).to("csr") & one for axis in "-z")
    a = qutip.qeye(piqs.num_dicke_states(N)) & qutip.destroy(fock_states)
    H = np.sqrt(kappa / (2 * N)) * (minus * a.dag() + minus.dag() * a)
    local = piqs.Dicke(N, emission=decay, pumping=w).liouvillian()
    generator = qutip.super_tensor(local, qutip.to_super(one))
    generator += qutip.liouvillian(H, [np.sqrt(2 * kappa) * a])
    generator, n = generator.to("csr").data_as("csr_matrix"), (a.dag() * a).diag()
    quanta, spin = z.diag() + n, (minus.dag() * minus + z * z - z).diag()

    def slowest(difference):
        """Among the elements with one j, whose two sides differ by so many quanta."""
        same_j = np.isclose(spin[:, None], spin)
        rows, columns = np.nonzero(same_j & np.isclose(quanta[:, None] - quanta, difference))
        kept = rows + len(n) * columns
        (rate,), vector = eigs(generator[kept][:, kept].tocsc(), 1, sigma=1e-3)
        return -rate.real, vector[rows == columns, 0]

    populations = slowest(0)[1]
    photons, pairs = (np.array([n, n * (n - 1)]) @ populations / populations.sum()).real
    return photons, pairs / photons**2, 2 * slowest(1)[0]


figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for N, colour in ((many, "C0"), (few, "C1")):
    found = []
    for w in pumps:
        # Thermal light fluctuates far more than a laser's, and takes longer to average.
        is_laser = many == N and mean_field(N, w)[1] > 0
        duration = options.pick(40 if is_laser else 100 if N * w > 1e3 else 200, full=400, tiny=6)
        found.append(laser(N, w, duration))
        numbers = (f"{value:.3g} ± {error:.1g}" for value, error in zip(*found[-1], strict=True))
        print("N = {:>5}, w = {:.3g}: {} photons, g² = {}, linewidth {}".format(N, w, *numbers))
    for ax, values, errors in zip(axes, *np.transpose(found, (1, 2, 0)), strict=True):
        ax.errorbar(pumps, values, errors, fmt="o", color=colour, label=f"{N} atoms")

fine = np.geomspace(0.025, 2, 2000)
for ax, curve in zip(axes[::2], mean_field(many, fine)[1:], strict=True):
    ax.plot(fine, curve, "C0--", lw=1, label="mean field and phase diffusion")
if importlib.util.find_spec("qutip"):
    coarse = np.geomspace(0.025, 2, options.pick(14, full=40, tiny=2))
    for ax, curve in zip(axes, np.transpose([by_piqs(few, w) for w in coarse]), strict=True):
        ax.plot(coarse, curve, "C1-", lw=1, label="PIQS")
for ax, name in zip(axes, ["photons", "g²(0)", "linewidth"], strict=True):
    ax.set(xscale="log", xlabel="pump rate w", ylabel=name)
axes[0].set_yscale("log")
axes[1].axhline(2, color="0.6", lw=0.8)
axes[2].set_yscale("log")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.suptitle("A superradiant laser (bars: ±1 standard error)")
options.save(figure)
