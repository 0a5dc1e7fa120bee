"""A superradiant burst from disordered emitters in a cavity, with spontaneous emission.

    H = Σ_i δ_i S_z,i + g Σ_i sin(π x_i) (S⁻_i a† + S⁺_i a),    Lindblad operators √γ S⁻_i

with g = 0.4, γ = 0.1 and the field decay rate κ = 2. The emitters start excited, at random
positions x_i and with Gaussian detunings δ_i. Those near resonance lock their phases and radiate
together. A wider spread of detunings weakens the burst, and leaves more to spontaneous emission.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
count, ntraj, t_max = options.pick((24, 24, 4), full=(32, 300, 5), tiny=(3, 2, 0.3))

g, kappa, decay = 0.4, 2.0, 0.1
generator = np.random.default_rng(1)
positions = generator.uniform(0.25, 0.75, count)
offsets = np.sort(generator.normal(size=count))  # similar emitters become neighbours in the MPS
times = np.linspace(0, t_max, 41)

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for spread in (0.3, 2.0):
    model = nh.models.emitters_in_cavity(
        positions, g=g, omega=0, kappa=kappa, omega_atom=spread * offsets, decay=decay
    )
    emitters, (cavity,) = model.sites, model.baths
    excited = [s.plus * s.minus for s in emitters]
    e_ops = {"flux": 2 * kappa * cavity.n, "each": excited}
    e_ops["all"] = sum(excited) / count
    state = {s: s.up for s in emitters}
    result = nh.solve(
        model, state, times, e_ops=e_ops, ntraj=ntraj, seed=1, tol=1e-2, **options.running
    )
    mean, error = result.expect, result.stderr
    band(axes[0], times, mean["flux"], error["flux"], label=f"{spread:g}")
    band(axes[1], times, mean["all"], error["all"])
    axes[2].errorbar(spread * offsets, mean["each"][:, -1], error["each"][:, -1], fmt="o", ms=4)
    peak = mean["flux"].argmax()
    print(
        f"spread {spread:g}: the flux peaks at {mean['flux'][peak]:.1f} ± {error['flux'][peak]:.1f}"
        f", by {result.method} with bonds up to {result.diagnostics['bond_dim'].max():.0f}"
    )

axes[1].plot(times, np.exp(-decay * times), "k:", label="without the cavity")
axes[2].axhline(np.exp(-decay * t_max), color="k", linestyle=":")
axes[0].set(xlabel="time", ylabel="photon flux from the cavity")
axes[1].set(xlabel="time", ylabel="excited fraction")
axes[2].set(xlabel="emitter's detuning", ylabel=f"excited population at t = {t_max}")
axes[0].legend(title="spread of detunings", loc="lower center", ncols=2)
axes[1].legend()
figure.suptitle(f"{count} disordered emitters, {ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
