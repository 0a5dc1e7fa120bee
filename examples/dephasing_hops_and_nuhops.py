"""HOPS beside nuHOPS for a dephasing spin, after Fig. 1 of arXiv:2503.03368.

    H = S_z + a†a + g S_z (a + a†),    N = 25,  g = 0.5,  field decay rate κ = 1

The spin starts coherent, at θ = −π/4. The two methods give the same physical trajectory for the
same noise. But nuHOPS moves the auxiliary oscillator's origin along with the field, which keeps
that oscillator near its vacuum, so it needs far fewer Fock states.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
N, ntraj, t_max = options.pick((25, 500, 6), full=(25, 5000, 10), tiny=(4, 3, 1))

g, omega, kappa, theta = 0.5, 1.0, 1.0, -np.pi / 4
spin = nh.Spin("spin", N / 2)
cavity = nh.Cavity(spin.z, g=g, omega=omega, kappa=kappa)
model = nh.Model(spin.z, [cavity])
state = {spin: spin.coherent(theta)}
times = np.linspace(0, t_max, 61)
e_ops = {"x": spin.x, "y": spin.y, "z": spin.z, "photons": cavity.n}
husimi = nh.Husimi(cavity, at=times, re=np.linspace(-7, 7, 101))

figure, axes = plt.subplot_mosaic(
    [["spin", "photons", "HOPS"], ["spin", "occupation", "nuHOPS"]],
    figsize=(12.5, 5.8),
    layout="constrained",
    width_ratios=[1.2, 1.2, 1],
)
results = {}
for name, shift in {"HOPS": "none", "nuHOPS": "mean-field"}.items():
    results[name] = nh.solve(
        model, state, times, e_ops=e_ops, ntraj=ntraj, seed=1, shift=shift, **options.running
    )
    single = nh.trajectory(model, state, times, e_ops={"Q": husimi}, seed=1, shift=shift)
    occupation = single.diagnostics["oscillator_occupation"]
    axes["occupation"].plot(times, occupation, label=name)
    peak = occupation.argmax()
    mesh = axes[name].pcolormesh(husimi.re, husimi.im, single.expect["Q"][peak], cmap="Blues")
    axes[name].plot(0, 0, "+", color="C1", label="vacuum")
    axes[name].legend(loc="upper right", fontsize="small")
    axes[name].set(xlabel="Re β", ylabel="Im β", aspect="equal")
    axes[name].set_title(f"{name} oscillator at its peak, t = {times[peak]:.1f}", fontsize="medium")
    figure.colorbar(mesh, label="Husimi function")
    fock_states = single.diagnostics["oscillator_dim"].max()
    print(f"{name:>6}: occupation up to {occupation[peak]:.2f}, in {fock_states:.0f} Fock states")

hops, nuhops = results["HOPS"], results["nuHOPS"]
gap = max(abs(hops.expect[name] - nuhops.expect[name]).max() for name in e_ops)
print(f"Over {ntraj} trajectories, their observables differ by at most {gap:.1e}.")

for name in e_ops:
    ax, label = (axes["spin"], f"$S_{name}$") if name != "photons" else (axes[name], "$a^†a$")
    band(ax, times, nuhops.expect[name], nuhops.stderr[name], label=f"{label}, nuHOPS")
    (dots,) = ax.plot(times[::2], hops.expect[name][::2], "k.", markersize=4)
    if name in ("z", "photons"):
        dots.set_label("HOPS")
        ax.legend()
axes["spin"].set(xlabel="time", ylabel="mean spin")
axes["photons"].set(xlabel="time", ylabel="photons in the cavity")
axes["occupation"].set(xlabel="time", ylabel="auxiliary $⟨b^†b⟩$")
axes["occupation"].legend(title="one trajectory")
figure.suptitle(f"Dephasing of {N} emitters, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
