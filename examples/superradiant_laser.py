"""A superradiant laser of 10⁴ atoms, against the rate w at which each atom is pumped.

    H = g (S⁻ a† + S⁺ a),    field decay rate κ = 2,    each atom decays at γ = 0.05

The unit of rates is the collective decay rate 2 N g² / κ. The atoms lase from w ≈ γ, where they are
inverted, to w ≈ 1, where the pump destroys their coherence. In between g²(0) falls from 2 to 1, and
the line is thousands of times narrower than an atom's. Eight atoms show none of this sharply. If
QuTiP is installed, they are drawn over its permutation-invariant master equation, PIQS.

The linewidth is twice the rate at which the field's correlation <a†(τ) a> decays, once the cavity's
own decay is over. For eight atoms, `nh.correlation` and PIQS both give it between τ = 1.5 and 4.5.
For many it would take some N trajectories to resolve so slow a decay. The autocorrelation of <a>
along a trajectory is another function, but it ends with the same rate, and every time is a new
sample. That needs one rate far below the others, which eight atoms lack.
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
delays = 1.5, 4.5  # for few atoms; at the first, the cavity's own decay is over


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


def width(early, late):
    """From the field's correlation at the two `delays`."""
    return 2 * np.log(abs(early.real / late.real)) / (delays[1] - delays[0])


def jackknife(estimate, *samples):
    """The estimate from these independent rows, and its standard error."""
    count = len(samples[0])
    without_one = [estimate(*(np.delete(x, k, axis=0) for x in samples)) for k in range(count)]
    return estimate(*samples), np.std(without_one) * np.sqrt(count - 1)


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
    if few == N:
        origins = times[1] + 5 * np.arange(options.pick(16, full=16, tiny=1))
        run["ntraj"] = options.pick(32, full=256, tiny=2)
        found = nh.correlation(model, state, delays, a.dag(), a, t=origins, **run)
        linewidth = jackknife(lambda x: width(*x.sum(axis=0)), found.trajectories["correlation"])
    else:
        if pairs.mean() < 1.2 * n.mean() ** 2:  # a steady amplitude would only add noise
            field = field / abs(field)
        lags = range(2, min(10, field.shape[1] // 2))
        lag = next((k for k in lags if autocorrelation(field, k) < 0.6), lags[-1])

        def late_width(field):
            ratio = autocorrelation(field, lag) / autocorrelation(field, 2 * lag)
            return 2 * np.log(abs(ratio)) / (lag * step)

        linewidth = jackknife(late_width, field)
    g2 = jackknife(lambda n, pairs: pairs.mean() / n.mean() ** 2, n, pairs)
    return np.transpose([jackknife(np.mean, n), g2, linewidth])


def by_piqs(N, w, fock_states=6):
    import qutip
    from qutip import piqs
    from scipy.sparse.linalg import eigs, expm_multiply

    one = qutip.qeye(fock_states)
    minus, z = (piqs.jspin(N, axis).to("csr") & one for axis in "-z")
    a = qutip.qeye(piqs.num_dicke_states(N)) & qutip.destroy(fock_states)
    H = np.sqrt(kappa / (2 * N)) * (minus * a.dag() + minus.dag() * a)
    local = piqs.Dicke(N, emission=decay, pumping=w).liouvillian()
    generator = qutip.super_tensor(local, qutip.to_super(one))
    generator += qutip.liouvillian(H, [np.sqrt(2 * kappa) * a])
    generator, n = generator.to("csr").data_as("csr_matrix"), (a.dag() * a).diag()
    quanta, spin = z.diag() + n, (minus.dag() * minus + z * z - z).diag()

    def block(difference):
        """The elements with one j, whose two sides differ by so many quanta."""
        same_j = np.isclose(spin[:, None], spin)
        rows, columns = np.nonzero(same_j & np.isclose(quanta[:, None] - quanta, difference))
        kept = rows + len(n) * columns
        return (rows, columns), generator[kept][:, kept].tocsc()

    places, part = block(0)
    rho, a = np.zeros((len(n), len(n)), complex), a.full()
    rho[places] = eigs(part, 1, sigma=1e-3)[1][:, 0]
    rho /= rho.trace()
    photons, pairs = (np.array([n, n * (n - 1)]) @ rho.diagonal()).real
    places, part = block(-1)
    later = (expm_multiply(tau * part, (a @ rho)[places]) for tau in delays)
    return photons, pairs / photons**2, width(*(np.vdot(a[places], x) for x in later))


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
