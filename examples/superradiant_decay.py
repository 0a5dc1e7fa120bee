"""Superradiant decay in the open Dicke model, after Fig. 3 of arXiv:2503.03368, up to N = 10⁶.

    H = S_z + 2.5 a†a + (g/√N) S_x (a + a†),    g = 1.129,  field decay rate κ = 0.5

C3 = |<aaa>_c| + |<a†aa>_c| measures how far the light is from Gaussian. The paper does not give its
initial state, and parity makes C3 vanish for the fully inverted one. Here the cavity starts empty
and the emitters in the spin coherent state θ = π/4, φ = 0. If QuTiP is installed, the smallest N is
drawn over its master equation.

C3 peaks where the spin's Q function has spread into an arc. Within the time shown that peak rises
with N up to about 1,000, and then falls as 1/√N. Its sampling noise does not fall, and at N = 10⁶
a plain average would need some 10⁵ trajectories. But that noise hardly depends on N either. From
N = 10⁴ on, the script therefore subtracts the cumulants of 10⁸ emitters, run with the same seed.
That also takes away their own small signal, √(N/10⁸) of the whole, which is put back.
"""

import importlib.util

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
shown = options.pick([25, 500, 1000], full=[25, 500, 1000], tiny=[2, 500, 1000])
further = options.pick(
    [100, 10**4, 10**6], full=[50, 100, 200, 3000, 10**4, 10**5, 10**6], tiny=[10**6]
)
ntraj, t_max, tol = options.pick((400, 36, 1e-2), full=(20000, 40, 1e-3), tiny=(3, 1, 1e-2))

g, omega, kappa, theta = 1.129, 2.5, 0.5, np.pi / 4
times = np.linspace(0, t_max, options.pick(181, full=401, tiny=3))
large, control_size = 10**4, 10**8


def moments(a):
    return [a, a * a, a.dag() * a, a * a * a, a.dag() * a * a]


def cumulants(mean, aa, n, aaa, naa):
    """<aaa>_c and <a†aa>_c, from the means of `moments`."""
    first = aaa - 3 * aa * mean + 2 * mean**3
    second = naa - mean.conj() * aa - 2 * n * mean + 2 * abs(mean) ** 2 * mean
    return np.array([first, second])


def decay(N, ntraj, snapshot=None):
    model = nh.models.dicke(N, g=g, omega=omega, kappa=kappa)
    (atoms,), (cavity,) = model.sites, model.baths
    e_ops = {"photons": cavity.n, "C3": nh.C3(cavity)}
    if large <= N:
        e_ops["moments"] = moments(cavity.a)
    else:
        e_ops |= {"$S_x$": atoms.x, "$S_y$": atoms.y, "$S_z$": atoms.z}
    if snapshot is not None:
        e_ops = {"Q": nh.SpinQ(atoms)}
    span = times if snapshot is None else times[: snapshot + 1]
    state = {atoms: atoms.coherent(theta)}
    settings = {"ntraj": ntraj, "seed": 1, "tol": tol, "keep_trajectories": large <= N}
    return nh.solve(model, state, span, e_ops=e_ops, **settings, **options.running)


def C3_with_error(N):
    """C3 over time. For a large N the control cancels its noise; the error is a jackknife's."""
    if large > N:
        return results[N].expect["C3"], results[N].stderr["C3"]

    def estimate(own, other):
        difference = cumulants(*own) - cumulants(*other)
        return abs(difference).sum(axis=0) / (1 - np.sqrt(N / control_size))

    samples = [run.trajectories["moments"] for run in (results[N], control)]
    means = [sample.mean(axis=0) for sample in samples]
    without_one = [m + (m - sample) / (ntraj - 1) for m, sample in zip(means, samples, strict=True)]
    return estimate(*means), np.sqrt(ntraj - 1) * np.std(list(map(estimate, *without_one)), axis=0)


def master_equation(N, fock_states=14):
    import qutip

    a = qutip.qeye(N + 1) & qutip.destroy(fock_states)
    x, z = (qutip.jmat(N / 2, name) & qutip.qeye(fock_states) for name in "xz")
    H = z + omega * a.dag() * a + g / np.sqrt(N) * x * (a + a.dag())
    start = qutip.spin_coherent(N / 2, theta, 0) & qutip.basis(fock_states, 0)
    loss = np.sqrt(2 * kappa) * a.to("csr")
    accuracy = {"method": "vern7", "atol": 1e-6, "rtol": 1e-4}
    run = qutip.mesolve(H.to("csr"), start, times, [loss], e_ops=moments(a), options=accuracy)
    return {"photons": run.expect[2], "C3": abs(cumulants(*run.expect)).sum(axis=0)}


results = {N: decay(N, ntraj) for N in sorted(shown + further)}
control = decay(control_size, ntraj)
C3 = {N: np.array(C3_with_error(N)) for N in results}  # [value or error, time]
peaks = {N: 1 + C3[N][0, 1:].argmax() for N in results}
largest = np.array([C3[N][:, peaks[N]] for N in results])
for (N, result), (value, error) in zip(results.items(), largest, strict=True):
    photons = result.expect["photons"].max()
    print(f"N = {N:>7}: up to {photons:8.1f} photons, and C3 up to {value:.3f} ± {error:.3f}")

figure = plt.figure(figsize=(14, 7.8), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[2.9, 1])
curves, maps = left.subfigures(2, 1, height_ratios=[1.9, 1])
sphere, scaling = right.subfigures(2, 1)
exact = master_equation(shown[0]) if importlib.util.find_spec("qutip") else None
for column, N in enumerate(shown):
    for row, name in enumerate(["photons", "C3"]):
        ax = curves.add_subplot(2, 3, 3 * row + column + 1, xlabel="time", ylabel=name)
        band(ax, times, results[N].expect[name], results[N].stderr[name], color=f"C{row}")
        if row == 0:
            ax.set_title(f"N = {N}")
        if column == 0 and exact:
            ax.plot(times, exact[name], "k:", label="master equation")
            if row == 0:
                ax.legend(fontsize="small")
    ax.axvline(times[peaks[N]], color="0.6", linestyle="--")
    ax = maps.add_subplot(1, 3, column + 1)
    decay(N, max(2, ntraj // 8), snapshot=peaks[N]).plot(ax=ax)
    ax.set_title(f"spin Q at the largest C3, t = {times[peaks[N]]:.1f}", fontsize="medium")
ax = sphere.add_subplot(projection="3d")
nh.plot_spin_path(results[shown[-1]], ["$S_x$", "$S_y$", "$S_z$"], j=shown[-1] / 2, ax=ax)
ax.view_init(elev=20, azim=35)
ax.set_title(f"mean spin, N = {shown[-1]}", pad=22)
ax = scaling.add_subplot(xlabel="N", ylabel=f"largest C3 until t = {t_max}", xscale="log")
sizes, (value, error) = np.array(list(results)), largest.T
for chosen, marker, label in [
    (sizes < large, "o", "plain average"),
    (sizes >= large, "s", "noise cancelled by N = 10⁸"),
]:
    ax.errorbar(sizes[chosen], value[chosen], error[chosen], fmt=marker, color="C1", label=label)
span = np.array([large / 4, 2 * sizes[-1]])
ax.plot(span, value[-1] * np.sqrt(sizes[-1] / span), ":", color="0.4", label="∝ 1/√N")
ax.set(yscale="log", ylim=(value.min() / 5, None))
ax.legend(loc="lower center", fontsize="small")
figure.suptitle(f"Superradiant decay, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
