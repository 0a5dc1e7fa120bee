"""A Néel state melts in an XXZ chain whose spins each dephase in a bath of their own.

    H = Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1 + Δ S_z,i S_z,i+1) + Σ_i S_z,i (B_i + B_i†),    Δ = 0.5

The baths have the correlation α(τ) = (Γγ/2) exp(−γτ). They share the Markovian dephasing rate Γ = 1
and differ in their memory 1/γ. A short memory watches the spins and slows the melting. A long one
has hardly acted by the time the order has gone, so the closed chain's oscillation survives.
The speckle in the short memory's map is sampling noise, which averages out along the chain.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
n, ntraj, t_max = options.pick((32, 24, 4), full=(32, 200, 5), tiny=(3, 2, 0.3))
tol = options.pick(1e-2, full=5e-3, tiny=1e-2)

times = np.linspace(0, t_max, 41)
signs = (-1) ** np.arange(n)


def quench(bath, ntraj):
    model = nh.models.xxz_chain(n, delta=0.5, bath=bath)
    spins = model.sites
    neel = {s: s.up if sign > 0 else s.down for s, sign in zip(spins, signs, strict=True)}
    e_ops = {"$⟨S_z⟩$": [s.z for s in spins]}
    e_ops["staggered"] = sum(sign * s.z for s, sign in zip(spins, signs, strict=True)) / n
    return nh.solve(
        model, neel, times, e_ops=e_ops, ntraj=ntraj, seed=1, tol=tol, **options.running
    )


figure, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
axes[0].plot(times, quench(None, ntraj=1).expect["staggered"], "k:", label="no baths")
for ax, kind, memory in zip(axes[1:], ["short", "long"], [0.2, 5.0], strict=True):
    label = f"{kind} memory, 1/γ = {memory:g}"
    result = quench(partial(nh.Bath, G=[0.5 / memory], W=[1 / memory]), ntraj)
    mean, error = result.expect["staggered"], result.stderr["staggered"]
    band(axes[0], times, mean, error, label=label)
    result.plot("$⟨S_z⟩$", ax=ax)
    ax.set(ylabel="spin", title=label)
    print(
        f"{label}: staggered magnetisation {mean[-1]:.3f} ± {error[-1]:.3f} at t = {t_max}, "
        f"by {result.method} with bonds up to {result.diagnostics['bond_dim'].max():.0f}"
    )
axes[0].set(xlabel="time", ylabel="staggered magnetisation")
axes[0].legend()
figure.suptitle(f"Quench of {n} spins, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
