"""The spectrum of the light that a driven emitter sends out through a cavity.

    H = Ω S_x + Δ a†a + g (S⁻ a† + S⁺ a),    Ω = 4,  g = 1.5,  field decay rate κ = 4

in the frame of the laser, which is resonant with the emitter. The output is 2κ times the spectrum
of <a†(t + τ) a(t)> in the steady state, here without its elastic line. A resonant cavity passes
Mollow's triplet, at 0 and ±Ω. Tuned to Δ = Ω it dims the central line. The sidebands keep about
equal weights even then, because the dressed emitter must emit into them in turn.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
batches, ntraj = options.pick((8, 600), full=(10, 2000), tiny=(2, 12))

rabi, g, kappa, settled = 4.0, 1.5, 4.0, 10.0
taus = np.linspace(0, 14, 101)
omega = np.linspace(-8, 8, 321)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
for detuning in options.pick([0, rabi], full=[0, rabi], tiny=[0]):
    emitter = nh.Spin("emitter")
    cavity = nh.Cavity(emitter.minus, g=g, omega=detuning, kappa=kappa)
    model, start, a = nh.Model(rabi * emitter.x, [cavity]), {emitter: emitter.down}, cavity.a

    # The mean field of the steady state makes the elastic line.
    late = np.linspace(settled, 3 * settled, 41)
    steady = nh.solve(model, start, [0, *late], e_ops=[a], ntraj=ntraj, seed=0, **options.running)
    elastic = abs(steady.expect[0][1:].mean()) ** 2

    # Errors at different delays are correlated, so the spectrum's come from independent batches.
    runs = [
        nh.correlation(
            model, start, taus, a.dag(), a, t=settled, ntraj=ntraj, seed=seed, **options.running
        )
        for seed in range(1, batches + 1)
    ]
    spectra = 2 * kappa * np.array([nh.spectrum(run, omega, coherent=elastic) for run in runs])
    stderr = spectra.std(axis=0, ddof=1) / np.sqrt(batches)
    band(right, omega, spectra.mean(axis=0), stderr, label=f"Δ = {detuning:g}")

    merged = nh.merge(runs)
    correlation, error = merged.expect["correlation"].real, merged.stderr["correlation"]
    band(left, taus, correlation, error)
    print(
        f"Δ = {detuning:g}: {correlation[0]:.4f} ± {error[0]:.4f} photons in the cavity, "
        f"{elastic / correlation[0]:.0%} of them in the elastic line"
    )

left.set(xlabel="delay τ", ylabel="Re ⟨a†(t + τ) a(t)⟩")
right.set(xlabel="frequency, measured from the laser's", ylabel="output spectrum")
right.legend(title="cavity detuning")
figure.suptitle(f"A driven emitter, {batches * ntraj} trajectories (bands: ±1 standard error)")
options.save(figure)
