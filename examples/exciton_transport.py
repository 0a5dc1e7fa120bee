"""An excitation runs down a molecular aggregate, in cm⁻¹, femtoseconds and kelvin.

    H = Σ_n E_n |n><n| + V Σ_n (|n><n+1| + |n+1><n|) + Σ_n |n><n| (B_n + B_n†)

The energies E_n fall by 120 cm⁻¹ from one molecule to the next, and V = −80 cm⁻¹. Each molecule
has a Drude bath of its own at 300 K, with a reorganization energy of 35 cm⁻¹ and a memory of
100 fs. Alone, the excitation keeps returning to the first molecule. The vibrations let it move
downhill.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh
from nuhops_tn.units import fs, kelvin, per_cm

options = Options(__file__, __doc__)
count, ntraj, t_max = options.pick(
    (4, 150, 1500 * fs), full=(7, 2000, 2000 * fs), tiny=(2, 3, 50 * fs)
)

hamiltonian = np.diag(-120 * per_cm * np.arange(count))
hamiltonian += -80 * per_cm * (np.eye(count, k=1) + np.eye(count, k=-1))
temperature = 300 * kelvin
bath = partial(
    nh.Bath.from_spectral_density,
    J=nh.densities.drude(reorganization=35 * per_cm, rate=1 / (100 * fs)),
    temperature=temperature,
    t_max=t_max,
    omega_max=300 * per_cm,  # no strong transition lies higher, which saves exponentials
    tol=1e-2,
)
model = nh.models.holstein(hamiltonian, bath=bath)
(exciton,) = model.sites

times = np.linspace(0, t_max, 81)
start = {exciton: np.eye(count)[0]}
e_ops = {"populations": [vibrations.L for vibrations in model.baths]}
result = nh.solve(
    model, start, times, e_ops=e_ops, ntraj=ntraj, seed=1, tol=1e-2, **options.running
)
isolated = nh.trajectory(nh.Model(model.H), start, np.linspace(0, t_max, 401), e_ops=e_ops)
mean, error = result.expect["populations"], result.stderr["populations"]

print(f"{count} molecules, {len(model.baths[0].W)} exponentials each, by {result.method}")
for n in range(count):
    print(f"  molecule {n + 1} after {t_max / fs:.0f} fs: {mean[n, -1]:.3f} ± {error[n, -1]:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for n in range(count):
    axes[0].plot(isolated.times / fs, isolated.expect["populations"][n])
    band(axes[1], times / fs, mean[n], error[n], label=f"molecule {n + 1}")
axes[0].set(xlabel="time (fs)", ylabel="population", title="without vibrations")
axes[1].set(xlabel="time (fs)", title=f"with vibrations at {temperature / kelvin:.0f} K")
axes[1].legend()
figure.suptitle(f"Exciton transport, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
