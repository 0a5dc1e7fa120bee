"""Driven atoms in a lossy cavity that also decay, dephase and are pumped one by one, t = 0 to 5.

    H = S_z + S_x / 2 + 1.2 a†a + (0.8 / √N) (L a† + L† a),    L = S⁻ + 0.4 S⁺,    κ = 0.7

The peer is QuTiP's PIQS with the mode made explicit, on the fewest Fock states that keep it within
the error, in three ways: with `mesolve`'s defaults; tuned, with loose tolerances and the integrator
that suits it best; and also cut down by hand to the elements with one j on both sides, since all
others stay zero. Its steps are even, so its longest runs are forecast from a twentieth of them.
"""

from functools import partial

import numpy as np
import qutip
import scipy.sparse
from qutip import piqs

import nuhops_tn as nh

from .measure import Job, Row, largest, timed

ERROR, TIMES = 0.01, np.linspace(0, 5, 6)
DECAY, PUMP, DEPHASING = 0.3, 0.15, 0.4
FOCK_STATES = {10: 6, 30: 8, 50: 10}
LARGEST_WHOLE = 30  # at 50, building the whole Liouvillian would take over 30 GB
LARGEST_FINISHED = 10**6  # elements of the state
TUNED = {"method": "tsit5", "atol": 1e-6, "rtol": 1e-3, "normalize_output": False}


def observables(n, z, minus, a):
    return {
        "z": z * (2 / n),
        "minus": minus * (2 / n),
        "coherence": minus.dag() * minus * (4 / n**2),
        "photons": a.dag() * a * (4 / n),
    }


def job(n):
    atoms = nh.Emitters("atoms", n, decay=DECAY, pump=PUMP, dephasing=DEPHASING)
    cavity = nh.Cavity(atoms.minus + 0.4 * atoms.plus, g=0.8 / n**0.5, omega=1.2, kappa=0.7)
    model, state = nh.Model(atoms.z + 0.5 * atoms.x, [cavity]), {atoms: atoms.coherent(1.0)}
    return Job(model, state, TIMES, observables(n, atoms.z, atoms.minus, cavity.a))


def piqs_parts(n, fock):
    """The atoms' Liouvillian, their start, and the operators S_x, S_z, S⁻ and a."""
    local = piqs.Dicke(n, emission=DECAY, pumping=PUMP, dephasing=DEPHASING).liouvillian()
    spin = (piqs.jspin(n, axis).to("csr") for axis in "xz-")
    return local, piqs.css(n, np.cos(0.5), np.sin(0.5)), *spin, qutip.destroy(fock, dtype="csr")


def whole_piqs(n, fock):
    """What makes the solver, its start, and a function that gives the observables in a state."""
    local, start, *spin, a = piqs_parts(n, fock)
    one = qutip.qeye_like(a)
    (x, z, minus), a = (s & one for s in spin), qutip.qeye_like(spin[0]) & a
    emission = 0.8 / n**0.5 * (minus + 0.4 * minus.dag()) * a.dag()
    H = z + 0.5 * x + 1.2 * a.dag() * a + emission + emission.dag()
    generator = qutip.super_tensor(local, qutip.to_super(one))
    generator += qutip.liouvillian(H, [1.4**0.5 * a])
    e_ops = observables(n, z, minus, a)
    return (
        partial(qutip.MESolver, generator),
        start & qutip.fock_dm(fock, 0),
        lambda rho: [qutip.expect(A, rho) for A in e_ops.values()],
    )


def blocks_of_piqs(n, fock):
    local, start, x, z, minus, a = piqs_parts(n, fock)
    kept = np.flatnonzero(piqs.block_matrix(n).toarray())

    def joined(atoms, mode):
        atoms, mode = (x.to("csr").data_as("csr_matrix") for x in (atoms, mode))
        return scipy.sparse.kron(atoms[kept][:, kept], mode, "csr")

    def flat(atoms, mode):
        return np.kron(atoms.full().ravel("F")[kept], mode.full().ravel("F"))

    L, one, all_atoms = minus + 0.4 * minus.dag(), qutip.qeye_like(a), qutip.qeye_like(z)
    generator = joined(local + qutip.liouvillian(z + 0.5 * x), qutip.spre(one))
    mode = qutip.liouvillian(1.2 * a.dag() * a, [1.4**0.5 * a])
    generator += joined(qutip.spre(all_atoms), mode)
    for side, sign in ((qutip.spre, -1j), (qutip.spost, 1j)):
        for A, B in ((L, a.dag()), (L.dag(), a)):
            generator += joined(side(A), sign * 0.8 / n**0.5 * side(B))
    traces = [
        flat(all_atoms, A.trans()) if name == "photons" else flat(A.trans(), one)
        for name, A in observables(n, z, minus, a).items()
    ]
    return (  # as a ket, since QuTiP's density matrices are whole
        partial(qutip.SESolver, qutip.Qobj(1j * generator, copy=False)),
        qutip.Qobj(flat(start, qutip.fock_dm(fock, 0))),
        lambda ket: np.array(traces) @ ket.full()[:, 0],
    )


def solving_time(solver, start, measure, ours):
    """The time, and a remark."""
    solver.start(start, 0)
    if np.prod(start.shape) > LARGEST_FINISHED:
        solver.step(0.1)
        return 20 * timed(lambda: solver.step(0.1 + TIMES[-1] / 20))[0], "forecast"
    seconds, values = timed(lambda: [measure(solver.step(t)) for t in TIMES[1:]])
    difference = abs(np.transpose(values) - [x[1:] for x in ours.expect.values()]).max()
    return seconds, f"they differ by {difference:.2g}"


def peer_times(n, ours):
    peers = {whole_piqs: {"PIQS": {}, "PIQS, tuned": TUNED}} if n <= LARGEST_WHOLE else {}
    for peer, ways in (peers | {blocks_of_piqs: {"PIQS, cut to its blocks": TUNED}}).items():
        building, (solver, start, measure) = timed(partial(peer, n, FOCK_STATES[n]))
        for name, options in ways.items():
            seconds, remark = solving_time(solver(options=options), start, measure, ours)
            yield name, building + seconds, remark


def rows():
    job(30).trajectory()  # loads what only jumps need
    for n in (*FOCK_STATES, 10**4):
        seconds, result = timed(lambda n=n: job(n).solve_to(ERROR))
        work, count = f"{n} lossy atoms to {ERROR}", f"{result.ntraj} trajectories"
        if n not in FOCK_STATES:
            yield Row(work, seconds, count)
            continue
        for name, peer_seconds, remark in peer_times(n, result):
            yield Row(work, seconds, f"{count}; {remark}", name, peer_seconds)

    costs = {n: job(n).cost(2) for n in (10**3, 10**4, 10**5)}
    for n, (seconds, result) in costs.items():
        row = Row(
            f"a trajectory of {n} lossy atoms", seconds, f"{largest(result, 'site_dim')} levels"
        )
        if n // 10 in costs:
            row = row._replace(peer="linear growth", peer_seconds=10 * costs[n // 10][0])
        yield row
