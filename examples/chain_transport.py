"""Heat flows along a spin chain from a hot bath to a cold one.

    H = Σ_i (S_x,i S_x,i+1 + S_y,i S_y,i+1 + Δ S_z,i S_z,i+1 + ω S_z,i)
        + (S⁻_first B_hot† + S⁻_last B_cold† + h.c.),    ω = 10

Each bath is a resonant lossy mode, that is, a Lorentzian line. The hot one is broad and holds one
thermal quantum, and the cold one is empty. The chain starts empty too. A front crosses it, and then
the cold bath gains what the hot one loses. For Δ = 0 the excitations are free, and the steady
current does not depend on the length. For Δ = 1.5 they scatter, and it falls.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options, band

import nuhops_tn as nh

options = Options(__file__, __doc__)
lengths, ntraj = options.pick(([2, 3, 4, 5, 6], 60), full=(range(2, 11), 1000), tiny=([2], 3))
running = {"ntraj": ntraj, "seed": 1, "tol": 1e-2, **options.running}


def transport(n, delta, in_detail=False):
    chain = nh.models.xxz_chain(n, delta=delta)
    spins = chain.sites
    hot = nh.Cavity(spins[0].minus, g=0.7, omega=10, kappa=2.0, n_thermal=1.0)
    cold = nh.Cavity(spins[-1].minus, g=0.7, omega=10, kappa=1.0)
    model = nh.Model(chain.H + 10 * sum(s.z for s in spins), [hot, cold], order=spins)
    settled = 10 + n * n * (0.5 + delta / 2)
    e_ops = {"current": nh.TimeAverage(nh.Heat(cold), since=settled)}
    times = [0, settled + options.pick(60, full=200, tiny=2)]
    if in_detail:
        e_ops = {"hot": nh.Heat(hot), "cold": nh.Heat(cold)}
        e_ops["excited population"] = [s.plus * s.minus for s in spins]
        times = np.linspace(0, 1.5 * settled, 41)
    return nh.solve(model, {s: s.down for s in spins}, times, e_ops=e_ops, **running)


figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
figure.get_layout_engine().set(wspace=0.05)
for delta in 1.5, 0:
    results = [transport(n, delta) for n in lengths]
    currents = [result.expect["current"][-1] for result in results]
    errors = [result.stderr["current"][-1] for result in results]
    axes[2].errorbar(lengths, currents, errors, marker="o", capsize=3, label=f"Δ = {delta:g}")
    for n, current, error in zip(lengths, currents, errors, strict=True):
        print(f"Δ = {delta:g}, {n} spins: a steady heat current of {current:.3f} ± {error:.3f}")

result, title = transport(lengths[-1], 0, in_detail=True), f"{lengths[-1]} spins, Δ = 0"
result.plot("excited population", ax=axes[0])
axes[0].set(title=title + " (0 is at the hot bath)")
band(axes[1], result.times, -result.expect["hot"], result.stderr["hot"], label="from the hot bath")
band(axes[1], result.times, result.expect["cold"], result.stderr["cold"], label="into the cold one")
axes[1].set(xlabel="time", ylabel="heat", title=title)
axes[1].legend()
axes[2].set(xlabel="spins", ylabel="steady heat current", xticks=lengths, ylim=(0, None))
axes[2].legend()
figure.suptitle(f"Heat transport, {ntraj} trajectories (bands and bars: ±1 standard error)")
options.save(figure)
