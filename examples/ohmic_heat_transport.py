"""Heat flows through an XXZ chain between a hot and a cold Ohmic bath, without any sampling.

    H = Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1 + Δ S_z,i S_z,i+1 + h_i S_z,i)
        + S_x,first B_hot + S_x,last B_cold,    Δ = 1/2

Both baths have J = α ω exp(−ω/ω_c). The staggered field h_i = ±0.6 scatters the heat, so the
steady energy falls along the chain. A warm chain has little operator entanglement, and `nh.HEOM`
holds its density operator at small bonds.

Expect a warning about `max_bond`. Nothing damps the bulk, so fine correlations pile up there, and
the bonds would keep growing. This script caps them, and fixes the step. To see what that costs,
run it with `--full`, which doubles the cap. A steady current is also the same all along the chain,
so its range shows what is left of the transient and of that error.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__)
n, t_max, max_bond = options.pick((16, 320, 24), full=(16, 640, 48), tiny=(4, 0.2, 16))
HOT, COLD, DELTA, FIELD = 5.0, 1.0, 0.5, 0.6
times = np.linspace(0, t_max, 41)

spins = [nh.Spin(f"s{i:02}") for i in range(n)]
bonds = [a.x * b.x + a.y * b.y + DELTA * a.z * b.z for a, b in pairwise(spins)]
fields = [FIELD * (-1) ** i * s.z for i, s in enumerate(spins)]
energies = [bond + (a + b) / 2 for bond, (a, b) in zip(bonds, pairwise(fields), strict=True)]
e_ops = {"bonds": bonds, "currents": [1j * (a * b - b * a) for a, b in pairwise(energies)]}


def ohmic(spin, alpha, temperature):
    J = nh.densities.power_law(alpha=alpha, cutoff=4.0)
    return nh.Bath.from_spectral_density(spin.x, J, temperature=temperature, t_max=t_max, tol=0.01)


baths = [ohmic(spins[0], 0.05, HOT), ohmic(spins[-1], 0.2, COLD)]
model = nh.Model(sum(bonds) + sum(fields), baths, order=spins)
mixed = {s: np.eye(2) / 2 for s in spins}
method = nh.HEOM(nh.TEBD(dt=0.2, max_bond=max_bond))
result = nh.solve(model, mixed, times, e_ops=e_ops, method=method, tol=0.02, **options.running)

currents = result.expect["currents"].real
mean, spread = currents[:, -1].mean(), currents[:, -1].std()
print(f"A last heat current of {mean:.4f}, which varies by {spread:.4f} along the chain")
print(f"The bonds were capped at {max_bond} on purpose, so a warning about max_bond is expected.")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for k in 2, 5, 10, 30, 40:
    axes[0].plot(np.arange(1, n), result.expect["bonds"][:, k], "o-", label=f"{times[k]:g}")
axes[1].plot(times, currents.mean(axis=0), label="mean along the chain")
axes[1].fill_between(times, currents.min(axis=0), currents.max(axis=0), alpha=0.2, label="range")
axes[0].set(xlabel="bond, from the hot end", ylabel="exchange energy")
axes[1].set(xlabel="time", ylabel="heat current")
axes[0].legend(title="time", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
axes[1].legend()
figure.suptitle(f"{n} spins between Ohmic baths at T = {HOT:g} and {COLD:g}")
options.save(figure)
