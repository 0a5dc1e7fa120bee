"""The photon pairs and the spectrum of a driven quantum dot in a cavity, with phonons.

    H = Ω S_x + g (S⁻ a† + S⁺ a) + S_z (B + B†),    Ω = 2,  g = 0.8,  field decay rate κ = 3

in 1/ps, in the frame of the laser, which is resonant with the dot and the cavity. The phonons have
J = 0.027 ps² ω³ exp(−ω²/2.2²) and a temperature of 4 K. The light is antibunched, and its spectrum,
here without the elastic line, is Mollow's triplet. Phonons damp the Rabi oscillations in g². They
also take the dot to its lower dressed state, so the red sideband outgrows the blue one.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh
from nuhops_tn.units import kelvin, ps

options = Options(__file__, __doc__)
ntraj, origins = options.pick((120, 8), full=(5000, 8), tiny=(2, 1))
running = {"ntraj": ntraj, "seed": 1, "tol": options.pick(1e-2, full=1e-3, tiny=0.1)}
running |= options.running

rabi, g, kappa, settled = 2.0, 0.8, 3.0, 20.0
t = settled + 5.0 * np.arange(origins)  # each trajectory serves all these origins
taus, omega = np.linspace(0, 25, 101), np.linspace(-4, 4, 321)

dot = nh.Spin("dot")
cavity = nh.Cavity(dot.minus, g=g, omega=0, kappa=kappa)
J = nh.densities.power_law(alpha=0.027 * 2.2**2, s=3, cutoff=2.2, shape="gaussian")
phonons = nh.Bath.from_spectral_density(
    dot.z, J, temperature=4 * kelvin * ps, t_max=t[-1] + taus[-1], tol=running["tol"], omega_max=4
)
start, a = {dot: dot.down}, cavity.a

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
for label, baths in {"no phonons": [cavity], "phonons at 4 K": [cavity, phonons]}.items():
    model = nh.Model(rabi * dot.x, baths)
    field, photons = nh.TimeAverage(a, since=settled), nh.TimeAverage(cavity.n, since=settled)
    e_ops = {"n": photons, "elastic": nh.Derived(lambda a: abs(a) ** 2, field)}
    steady = nh.solve(model, start, [0, t[-1] + taus[-1]], e_ops=e_ops, **running | {"seed": 2})
    n, n_error = steady.expect["n"][-1], steady.stderr["n"][-1]
    elastic = steady.expect["elastic"][-1]

    pairs = nh.correlation(model, start, taus[:41], cavity.n, a, t=t, left=a.dag(), **running)
    g2 = pairs.expect["correlation"].real / n**2
    error = np.hypot(pairs.stderr["correlation"] / n**2, 2 * g2 * n_error / n)
    band(left, pairs.times, g2, error, label=label)

    coherence = nh.correlation(model, start, taus, a.dag(), a, t=t, **running)
    nh.plot_spectrum(coherence, omega, coherent=elastic, ax=right, label=label)
    print(
        f"{label}: {n:.4f} ± {n_error:.4f} photons, {elastic / n:.0%} of them in the elastic "
        f"line, and g²(0) = {g2[0]:.3f} ± {error[0]:.3f}"
    )

left.axhline(1, color="0.7", lw=0.8, zorder=0)
left.set(xlabel="delay τ (ps)", ylabel="g²(τ)")
right.set(xlabel="frequency, measured from the laser's (1/ps)", ylabel="spectrum of the field (ps)")
left.legend()
figure.suptitle(
    f"A driven quantum dot, {ntraj} trajectories with {origins} origins (bands: ±1 standard error)"
)
options.save(figure)
