"""The Ohmic spin-boson model, cold and hot.

    H = S_x + ε S_z + S_z (B + B†),    J(ω) = 2α ω exp(−ω/ω_c),    α = 0.1,  ω_c = 5,  ε = 0.5

The spin starts up, beside a thermal bath. In the cold bath it tunnels back and forth, and settles
in the lower well. The hot bath damps the oscillation, and fills the wells more evenly.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
ntraj, t_max = options.pick((300, 20), full=(10000, 30), tiny=(3, 1))

J = nh.densities.power_law(alpha=2 * 0.1, s=1, cutoff=5.0)
times = np.linspace(0, t_max, 81)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for temperature, colour in [(0.1, "C0"), (2.0, "C3")]:
    bath = partial(nh.Bath.from_spectral_density, J=J, temperature=temperature, t_max=t_max)
    model = nh.models.spin_boson(tunneling=1.0, bias=0.5, bath=bath)
    (spin,), (fitted,) = model.sites, model.baths
    e_ops = {"$⟨S_z⟩$": spin.z, "$⟨S_x⟩$": spin.x}
    result = nh.solve(
        model, {spin: spin.up}, times, e_ops=e_ops, ntraj=ntraj, seed=1, **options.running
    )
    for ax, name in zip(axes, e_ops, strict=True):
        label = f"T = {temperature:g}"
        band(ax, times, result.expect[name], result.stderr[name], color=colour, label=label)
        ax.set(xlabel="time", ylabel=name)
    print(
        f"T = {temperature:g}: {len(fitted.W)} exponentials (fit error {fitted.fit_error:.0e}), "
        f"final <S_z> = {result.expect['$⟨S_z⟩$'][-1]:.3f} ± {result.stderr['$⟨S_z⟩$'][-1]:.3f}"
    )
axes[0].legend()
figure.suptitle(f"Ohmic spin-boson model, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
