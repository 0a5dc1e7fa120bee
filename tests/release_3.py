"""The requests and the public interface of release 0.3.0, in its own public words.

Run as a script on that release, this wrote data/release_3. Never write those files again with a
later one: they stand for the files that users hold.
"""

import json
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import release_1
import release_2
from release_1 import TIMES, run, write_json
from release_2 import error_bars, numbers

import nuhops_tn as nh

DATA = release_1.DATA.with_name("release_3")

# Each request takes a number `x`. It is 1 in the saved files, and any other makes another request.


def wigner(x):
    s = nh.Spin("s")
    cavity = nh.Cavity(s.minus, g=0.8, omega=0.5, kappa=0.3, initial_thermal=0.1)
    e_ops = {
        "W": nh.Wigner(cavity, [-1, 0, x], [0, 1], at=TIMES[-2:]),
        "rho": nh.ReducedState(cavity, boson_dim=2),
    }
    return nh.solve, (nh.Model(s.z, [cavity]), {s: s.up}, TIMES), {"e_ops": e_ops}


def correlated_baths(x):
    """From a thermal state. Neither needs format 3, but that release first described them."""
    a, b = nh.Spin("a"), nh.Spin("b")
    H = a.z + a.x * b.x
    bath = nh.Bath([a.minus, b.minus], [[[0.2, 0.1j * x], [-0.1j * x, 0.2]]], [1 + 1j])
    arguments = nh.Model(H, [bath]), nh.thermal_state(H, 0.5), TIMES
    return nh.solve, arguments, {"e_ops": {"z": [a.z, b.z]}}


def dicke_start(x):
    s = nh.Emitters("atoms", 4, decay=0.5 * x)
    return nh.solve, (nh.Model(s.x), {s: s.dicke(1, 0)}, TIMES), {"e_ops": {"z": s.z}}


def semiclassical(x):
    function, arguments, options = release_2.gaussian(x)
    return function, arguments, options | {"method": nh.Semiclassical()}


def capped(x):
    """Half done, with a cap on the bonds of its finer paths, and a pair that waits its turn."""
    model = nh.models.xxz_chain(10, delta=x)
    spins = model.sites
    model = nh.Model(model.H, [nh.Bath(spins[0].z, [0.2], [1])], order=spins)
    state = {s: s.up if k % 2 else s.down for k, s in enumerate(spins)}
    options = {"e_ops": {"z": spins[0].z}, "method": nh.TEBD(), "target_error": 0.05}
    return nh.solve, (model, state, 4 * TIMES), options


def unfinished(x):
    a, b = nh.Spin("a"), nh.Spin("b")
    bath = nh.Bath(a.z, [0.3], [1 + 1j])
    model = nh.Model(x * a.x + a.z * b.x, [bath], c_ops=[0.3 * b.minus])
    e_ops = {"z": [a.z, b.z], "heat": nh.Heat(bath), "square": nh.Derived(lambda z: z**2, a.z)}
    return nh.solve, (model, {a: a.up, b: b.up}, 3 * TIMES), {"e_ops": e_ops, "method": nh.HEOM()}


def unfinished_chain(x):
    function, arguments, options = unfinished(x)
    return function, arguments, options | {"method": nh.HEOM(nh.TEBD()), "tol": 0.01}


def unfinished_correlation(x):
    function, arguments, options = release_1.correlation(x)
    return function, arguments, options | {"method": nh.HEOM()}


def refined(x):
    function, arguments, options = unfinished(x)
    return function, arguments, options | {"target_error": 1e-3}


def refined_half_way(x):
    """One run is finished, and the next is under way."""
    return refined(x)


SAMPLED = [wigner, correlated_baths, dicke_start, semiclassical]
UNFINISHED = [unfinished, unfinished_chain, unfinished_correlation, refined_half_way]

# Of the attributes that earlier releases lacked, only these are meant for users.
_NEW_ATTRIBUTES = {
    *("Result.methods", "Trajectory.methods", "Emitters.dicke", "TDVP.dressed", "TEBD.dressed"),
    *("HEOM.method", "Semiclassical.dt", "Wigner.at", "Wigner.x", "Wigner.p"),
    *("Explanation.methods", "Explanation.choices", "SteadyState.expect", "SteadyState.found_by"),
    *(f"CorrelatedBath.{x}" for x in ("L", "G", "W", "correlation", "fit", "fit_error", "t_max")),
}


def interface():
    s, b = nh.Spin("s"), nh.Boson("b")
    model = nh.Model(s.x, c_ops=[s.minus])
    found = release_2.interface() | release_1.interface(
        *(nh.HEOM(), nh.Semiclassical(), nh.Wigner(b, [0], [0])),
        nh.Bath([s.z, b.n], [np.eye(2)], [1]),
        nh.plan(model, {s: s.up}, TIMES),
        nh.steady_state(model, e_ops=[s.z]),
    )
    known = _NEW_ATTRIBUTES | json.loads((release_2.DATA / "interface.json").read_text()).keys()
    return {
        name: parameters
        for name, parameters in found.items()
        if name in known or name.rpartition(".")[0] in ("", *release_1._MODULES)
    }


def _write_unfinished(request, path):
    """Stop half way through the request's last run, as Ctrl-C would."""
    from nuhops_tn.ensemble import checkpoint, progress

    titles, last = [], None

    def watch(self, propagator, title=None):
        titles.append(title)
        if len(titles) == last:
            raise KeyboardInterrupt

    at_every_step = {"INTERVAL_SECONDS": 0.0, "_SHARE_OF_SAVING": np.inf, "_POLL_SECONDS": 60.0}
    with patch.object(progress.TrajectoryProgress, "watch", watch):
        run(request)
        last = len(titles) - titles.count(titles[-1]) // 2
        titles.clear()
        with patch.multiple(checkpoint, **at_every_step), suppress(KeyboardInterrupt):
            run(request, checkpoint=path)


def _write_capped(path):
    """So small a run would cap no level by itself, so its rounds are prescribed."""
    from nuhops_tn.ensemble import rounds
    from nuhops_tn.ensemble.allocation import Round
    from nuhops_tn.ensemble.ledger import Ledger
    from nuhops_tn.results.statistics.levels import Rungs

    goals = {Rungs(0): 40, Rungs(1, 0): 8, Rungs(1, 0, 16): 16}
    claim, capped_pairs = Ledger.claim_one, Rungs(1, 0, 16).first_index

    def prescribed(self, tally):
        for rungs, goal in goals.items():
            tally = tally.with_level(tally.level(rungs)._replace(goal=goal))
        return Round(tally.with_cap(1, 16), np.nan, 0)

    def out_of_turn(self):
        indices = claim(self)
        if indices and indices.start == capped_pairs + 10:
            return claim(self)
        if indices and indices.start == capped_pairs + 12:
            raise KeyboardInterrupt
        return indices

    def backwards(self):  # the coarse levels first, so that they are complete
        return next(filter(None, (x.claim_one() for x in self._unfinished()[::-1])))

    with (
        patch.multiple(rounds.Rounds, _next_round=prescribed, claim_one=backwards),
        patch.object(Ledger, "claim_one", out_of_turn),
        suppress(KeyboardInterrupt),
    ):
        run(capped, ntraj=100, checkpoint=path)


if __name__ == "__main__":
    assert nh.__version__ == "0.3.0"
    DATA.mkdir()
    for request in [*SAMPLED, refined]:
        run(request, checkpoint=DATA / f"{request.__name__}.nc")
    for request in UNFINISHED:
        _write_unfinished(request, DATA / f"{request.__name__}.nc")
    _write_capped(DATA / "capped.nc")
    results = {path.stem: nh.load(path) for path in sorted(DATA.glob("*.nc"))}
    write_json(DATA / "results.json", {name: numbers(x) for name, x in results.items()})
    filled = {name: result for name, result in results.items() if result.ntraj}
    bars = {f"{name}: {k}": v for name, x in filled.items() for k, v in error_bars(x).items()}
    np.savez_compressed(DATA / "error_bars.npz", **bars)
    write_json(DATA / "interface.json", interface())
