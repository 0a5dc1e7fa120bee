"""A fixed truncation makes a trajectory jump, after Fig. 2 of arXiv:2503.03368.

    H = S_z + a†a + g S_z (a + a†),    N = 25,  g = 0.5,  field decay rate κ = 1

One trajectory follows a prescribed noise z(t) that turns negative and stays so. With all spin
levels and 15 Fock states, the nearly empty levels far from <S_z> lose their damping, and the noise
amplifies them until they take over. Adaptive levels, the default, drop them before they can grow.
The reference is the original HOPS with 100 Fock states. One trajectory has no error bands.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__)
N, t_max, points = options.pick((25, 20, 201), full=(25, 30, 1201), tiny=(4, 2, 5))

spin = nh.Spin("spin", N / 2)
cavity = nh.Cavity(spin.z, g=0.5, omega=1.0, kappa=1.0)
model = nh.Model(spin.z, [cavity])
times = np.linspace(0, t_max, points)


def noise(t):
    return 0.5 * np.cos(np.pi * np.clip(t - 2, 0, 4) / 4)


def follow(**accuracy):
    e_ops = {"z": spin.z, "rho": nh.ReducedState(spin)}
    state = {spin: spin.coherent(np.pi / 4)}
    return nh.trajectory(model, state, times, e_ops=e_ops, noise={cavity: noise}, **accuracy)


with warnings.catch_warnings():
    # The package warns that 15 Fock states are too few. Here that is the point.
    warnings.simplefilter("ignore", nh.AccuracyWarning)
    runs = {"15 Fock states, all levels": follow(method=nh.Dense(fock_states=15))}
runs["adaptive levels"] = adaptive = follow()
reference = follow(method=nh.Dense(fock_states=100), shift="none", tol=1e-5)

figure, axes = plt.subplot_mosaic(
    [["z", "fixed", "noise"], ["z", "adaptive", "sizes"]],
    figsize=(13, 5.2),
    layout="constrained",
    width_ratios=[1.5, 1, 1],
    gridspec_kw={"wspace": 0.04},
)
for (name, run), ax in zip(runs.items(), [axes["fixed"], axes["adaptive"]], strict=True):
    miss = abs(run.expect["z"] - reference.expect["z"]).max()
    print(f"{name}: <S_z> is off by up to {miss:.2g}")
    axes["z"].plot(times, run.expect["z"], label=name)
    populations = np.einsum("tmm->mt", run.expect["rho"]).real.clip(1e-40)
    mesh = ax.pcolormesh(times, spin.j - np.arange(spin.dim), np.log10(populations), clim=(-40, 0))
    figure.colorbar(mesh, label="log₁₀ population", extend="min")
    ax.set(xlabel="time", ylabel="spin level m", title=name)
axes["z"].plot(times, reference.expect["z"], "k:", label="HOPS, 100 Fock states")
axes["z"].set(xlabel="time", ylabel="$⟨S_z⟩$")
axes["z"].legend(loc="center right", fontsize="small")
axes["noise"].plot(times, noise(times), "k")
axes["noise"].set(xlabel="time", ylabel="prescribed noise z")
axes["sizes"].plot(times, adaptive.diagnostics["oscillator_dim"], "C2", label="Fock states")
axes["sizes"].plot(times, adaptive.diagnostics["site_dim"], "C4", label="spin levels")
axes["sizes"].set(xlabel="time", ylabel="kept by the adaptive run", ylim=(0, None))
axes["sizes"].legend()
figure.suptitle(f"One trajectory of {N} dephasing emitters: the jump and its cure")
options.save(figure)
