"""Atoms with their own channels in a cavity: our model, and QuTiP's master equations."""

import numpy as np
import qutip
from qutip import piqs

import nuhops_tn as nh

RATES = {"decay": 0.3, "pump": 0.15, "dephasing": 0.4}


def in_cavity(atoms, kappa=0.7, drive=0.5):
    """The model, its start and its observables."""
    n = 2 * atoms.j
    cavity = nh.Cavity(atoms.minus + 0.4 * atoms.plus, g=0.8 / n**0.5, omega=1.2, kappa=kappa)
    e_ops = {
        "z": atoms.z * (2 / n),
        "minus": atoms.minus * (2 / n),
        "coherence": atoms.plus * atoms.minus * (4 / n**2),
        "photons": cavity.a.dag() * cavity.a * (4 / n),
    }
    return nh.Model(atoms.z + drive * atoms.x, [cavity]), {atoms: atoms.coherent(1.0)}, e_ops


def local_liouvillian(n, decay=0, pump=0, dephasing=0):
    return piqs.Dicke(n, emission=decay, pumping=pump, dephasing=dephasing).liouvillian()


def coherent(n, theta):
    return piqs.css(n, np.cos(theta / 2), np.sin(theta / 2))


def in_cavity_by_piqs(n, fock, kappa=0.7, drive=0.5, **rates):
    """The local Liouvillian, all the rest, the start and the observables."""
    one = qutip.qeye(fock, dtype="csr")
    x, z, minus = (qutip.tensor(piqs.jspin(n, a).to("csr"), one) for a in "xz-")
    a = qutip.tensor(qutip.qeye(piqs.num_dicke_states(n)), qutip.destroy(fock)).to("csr")
    emission = 0.8 / n**0.5 * (minus + 0.4 * minus.dag()) * a.dag()
    H = z + drive * x + 1.2 * a.dag() * a + emission + emission.dag()
    local = qutip.super_tensor(local_liouvillian(n, **rates), qutip.to_super(one))
    e_ops = {
        "z": z * (2 / n),
        "minus": minus * (2 / n),
        "coherence": minus.dag() * minus * (4 / n**2),
        "photons": a.dag() * a * (4 / n),
    }
    start = qutip.tensor(coherent(n, 1.0), qutip.fock_dm(fock, 0))
    return local, qutip.liouvillian(H, [(2 * kappa) ** 0.5 * a]), start, e_ops


def master_equation(generator, start, times, e_ops):
    options = {"atol": 1e-10, "rtol": 1e-8, "normalize_output": False}
    return qutip.mesolve(generator, start, times, e_ops=e_ops, options=options).e_data
