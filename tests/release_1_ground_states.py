"""Requests that begin from `ground_state`, whose search has changed since release 0.1.0.

Run as a script on that release, this wrote their files in data/release_1. Never write them again.
"""

from itertools import pairwise

from release_1 import DATA, TIMES, run

import nuhops_tn as nh


def _ising(field):
    spins = [nh.Spin(f"s{i}") for i in range(4)]
    H = sum(a.x * b.x for a, b in pairwise(spins))
    return spins, H, nh.ground_state(H + field * sum(s.z for s in spins))


def quench(x):
    spins, H, state = _ising(x)
    cavity = nh.Cavity(spins[0].minus, g=0.3, omega=1, kappa=1, n_thermal=0.2)
    e_ops = {
        "z": [s.z for s in spins],
        "zero": 1e6 * spins[1].x,
        "rho": nh.ReducedState(*spins[:2]),
        "n": cavity.n,
        "c": nh.Cumulant(spins[0].z, spins[1].z),
    }
    return nh.solve, (nh.Model(H, [cavity]), state, TIMES), {"e_ops": e_ops}


def response(x, t=0.0):
    spins, H, state = _ising(x)
    model = nh.Model(H, [nh.Bath(spins[0].z, [0.2], [1])])
    return nh.correlation, (model, state, TIMES, spins[0].plus, spins[0].minus), {"t": t}


def later_response(x):
    return response(x, t=0.5)


def frustrated(x):
    """That release's search ended at an energy of −1.95, and the lowest is −2.05."""
    s = [nh.Spin(f"s{i}") for i in range(14)]
    H = sum(0.6 * a.x * b.x for a, b in zip(s, s[2:], strict=False))
    H -= sum(a.x * b.x for a, b in pairwise(s))
    model = nh.Model(H, order=s)
    return nh.solve, (model, nh.ground_state(model), TIMES / 100), {"e_ops": {"energy": x * H}}


if __name__ == "__main__":
    assert nh.__version__ == "0.1.0"
    for request in (quench, response, later_response, frustrated):
        run(request, checkpoint=DATA / f"{request.__name__}.nc")
