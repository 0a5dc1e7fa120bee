"""Seeded trajectories of release 0.2.0, by every method and with every kind of observable.

Run as a script on that release, this wrote data/release_2/trajectories.npz. Never write it again.
"""

from functools import partial

import numpy as np
import release_1
import release_2
from release_1 import SEED, TIMES

import nuhops_tn as nh

SAVED = release_2.DATA / "trajectories.npz"


def every_observable(x):
    s, b = nh.Spin("s", j=1), nh.Boson("b")
    bath, cavity = nh.Bath(s.z, [0.2], [1 + 1j]), nh.Cavity(s.minus, g=0.5, omega=1, kappa=1)
    H = x * s.x * (lambda t: np.cos(t)) + b.n + 0.2 * s.z * (b.a + b.a.dag())
    e_ops = {
        "spin": [s.z, s.minus],
        "n": cavity.n,
        "cumulant": nh.Cumulant(s.z, b.a),
        "g2": nh.G2(b.a),
        "C3": nh.C3(b.a),
        "derived": nh.Derived(lambda z, n: z / n, s.z, b.n),
        "heat": nh.Heat(bath),
        "average": nh.TimeAverage(s.z, since=0.2),
        "rho": nh.ReducedState(s, b, boson_dim=2),
        "entropy": nh.Entropy(s),
        "Q": nh.SpinQ(s, theta=[0.5, 1], phi=[0, 1, 2]),
        "husimi": nh.Husimi(bath, re=[-1, 0, 1]),
        "function": lambda t, psi: abs(psi.to_dense()[1, 0]) ** 2,
    }
    model = nh.Model(H, [bath, cavity], order=[s, b])
    return nh.solve, (model, {s: s.up, b: b.fock(1)}, TIMES), {"e_ops": e_ops}


def aggregate(x):
    """`Dense` keeps it in its sparse state."""
    hopping = x * (np.eye(6, k=1) + np.eye(6, k=-1))
    model = nh.models.holstein(hopping, bath=lambda L: nh.Bath(L, [0.3], [1 + 1j]))
    e_ops = {"populations": [bath.L for bath in model.baths]}
    return nh.solve, (model, np.eye(6)[2], TIMES), {"e_ops": e_ops}


def path(request, **options):
    """The values along one trajectory of a request. A correlation's are those of a run of one."""
    function, arguments, own = request(1.0)
    if function is nh.correlation:
        return release_1.run(request, ntraj=1, **options)
    own.pop("keep_trajectories", None)
    return nh.trajectory(*arguments, seed=SEED, progress=False, **own | options)


PATHS = {
    "dense": partial(path, every_observable, method=nh.Dense()),
    "tdvp": partial(path, every_observable, method=nh.TDVP()),
    "tebd": partial(path, release_1.snapshots, method=nh.TEBD()),
    "quimb": partial(path, release_2.chain, method=nh.TDVP(backend="quimb")),
    "optimal_shift": partial(path, release_1.snapshots, method=nh.Dense(), shift="optimal"),
    "no_shift": partial(path, release_1.cumulants, method=nh.Dense(), shift="none"),
    "sparse": partial(path, aggregate, method=nh.Dense()),
    "gaussian": partial(path, release_2.gaussian),
    "moving_frame": partial(path, release_1.large_spin, method=nh.Dense()),
    "emitters": partial(path, release_2.emitters),
    "disorder": partial(path, release_2.disorder),
    "fitted_bath": partial(path, release_1.fitted_bath),
    "mixed_state": partial(path, release_1.mixed_state),
    "correlation": partial(path, release_2.coincidences),
}

if __name__ == "__main__":
    assert nh.__version__ == "0.2.0"
    found = {f"{name}: {k}": v for name, run in PATHS.items() for k, v in run().expect.items()}
    np.savez_compressed(SAVED, **found)
