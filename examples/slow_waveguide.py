"""Three atoms pass one excitation along a chiral waveguide, in which light is slow.

    H = Ω Σ_a S_z,a + Σ_a (S⁻_a B_a† + S⁺_a B_a),    Ω = 5
    J_ab(ω) = 0.12 exp(−(ω − Ω)²/2) (0.8 exp(iω(x_a − x_b)) + 0.2 exp(−iω(x_a − x_b)))

The places x = 0, 1.5 and 4 are times of flight, and 80% of the light goes to the right. The first
atom starts excited, and each of the others waits for the light to arrive. The band's finite width
blurs that moment. A Lindblad equation with the same rates and phases has no delay.
"""

import matplotlib.pyplot as plt
import numpy as np
from example_tools import Options

import nuhops_tn as nh

options = Options(__file__, __doc__)
tol, t_max = options.pick((1e-2, 10), full=(1e-3, 10), tiny=(0.1, 2))
places, frequency, times = np.array([0, 1.5, 4]), 5.0, np.linspace(0, t_max, 101)
atoms, flights = [nh.Spin(f"atom {k + 1}") for k in range(3)], np.subtract.outer(places, places)


def density(omega):
    right = np.exp(1j * omega * flights)
    return 0.12 * np.exp(-((omega - frequency) ** 2) / 2) * (0.8 * right + 0.2 * right.conj())


guide = nh.Bath.from_spectral_density([s.minus for s in atoms], density, t_max=t_max, tol=tol)
H = frequency * sum(s.z for s in atoms)

# Without delays: light that goes either way is one jump operator, and its passage an exchange.
instant, jumps = H, []
for share, direction in (0.8, 1), (0.2, -1):
    order, rate = np.argsort(direction * places), 2 * np.pi * 0.12 * share
    emitted = [np.exp(-1j * direction * frequency * places[k]) * atoms[k].minus for k in order]
    jumps.append(np.sqrt(rate) * sum(emitted))
    passage = sum(b.dag() * a for k, a in enumerate(emitted) for b in emitted[k + 1 :])
    instant += -0.5j * rate * (passage - passage.dag())

start = {s: s.down if k else s.up for k, s in enumerate(atoms)}
running = {"e_ops": {"excited": [s.z + 0.5 for s in atoms]}, "method": nh.HEOM(), "tol": tol}
delayed, at_once = (
    nh.solve(model, start, times, **running | options.running).expect["excited"]
    for model in (nh.Model(H, [guide]), nh.Model(instant, c_ops=jumps))
)

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for k, (ax, atom) in enumerate(zip(axes, atoms, strict=True)):
    ax.plot(times, delayed[k], label="correlated bath")
    ax.plot(times, at_once[k], "--", label="Lindblad, without delay")
    ax.axvline(places[k], color="0.7", lw=0.8, zorder=0)
    ax.set(xlabel="time", title=f"{atom.name}, at x = {places[k]:g}")
    print(f"{atom.name}: at most {delayed[k].max():.3f}, at t = {times[delayed[k].argmax()]:.1f}")
axes[0].set_ylabel("excitation")
axes[0].legend()
figure.suptitle(
    f"Three atoms on a slow waveguide, by HEOM with {2 * guide.oscillators} oscillators"
)
options.save(figure)
