"""Excitations flow along a spin chain from a hot bath to a cold one.

    H = Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1) + (S⁻_first B_hot† + S⁻_last B_cold† + h.c.)

in the frame that rotates with the spins. Each bath is a resonant lossy mode, that is, a Lorentzian
line. The hot one is broad and holds one thermal quantum, and the cold one is narrow and empty. The
chain starts empty too. A front crosses it, and then the currents of all bonds approach one value.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
n, ntraj, t_max = options.pick((8, 800, 40), full=(11, 3000, 60), tiny=(3, 3, 1))

chain = nh.models.xxz_chain(n, delta=0)
spins = chain.sites
hot = nh.Cavity(spins[0].minus, g=0.5, omega=0, kappa=2.0, n_thermal=1.0)
cold = nh.Cavity(spins[-1].minus, g=0.4, omega=0, kappa=0.5)
model = nh.Model(chain.H, [hot, cold], order=spins)

times = np.linspace(0, t_max, 51)
e_ops = {
    "excited population": [s.plus * s.minus for s in spins],
    "current": [a.x * b.y - a.y * b.x for a, b in pairwise(spins)],
}
empty = {s: s.down for s in spins}
result = nh.solve(
    model, empty, times, e_ops=e_ops, ntraj=ntraj, seed=1, tol=1e-2, **options.running
)
current, error = result.expect["current"], result.stderr["current"]

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
figure.get_layout_engine().set(wspace=0.05)
result.plot("excited population", ax=axes[0])
axes[0].set(ylabel="spin (0 is at the hot bath)")
print(f"{n} spins, {ntraj} trajectories by {result.method}. Currents at t = {t_max}:")
for bond in sorted({0, (n - 1) // 2, n - 2}):
    print(f"  from spin {bond} to {bond + 1}: {current[bond, -1]:.3f} ± {error[bond, -1]:.3f}")
    band(axes[1], times, current[bond], error[bond], label=f"spin {bond} → {bond + 1}")
axes[1].set(xlabel="time", ylabel="current")
axes[1].legend()
profile, error = result.expect["excited population"], result.stderr["excited population"]
for k in (3, 10, -1):
    band(axes[2], np.arange(n), profile[:, k], error[:, k], marker="o", label=f"t = {times[k]:g}")
axes[2].set(xlabel="spin", ylabel="excited population")
axes[2].set_ylim(top=1.25 * profile.max())
axes[2].legend(loc="upper center", ncols=3, fontsize="small")
figure.suptitle(f"Transport through {n} spins, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
