"""The requests and the public interface of release 0.2.0, in its own public words.

Run as a script on that release, this wrote data/release_2. Never write those files again with a
later one: they stand for the files that users hold.
"""

import warnings

import numpy as np
import release_1
from release_1 import SEED, TIMES, run, write_json

import nuhops_tn as nh

DATA = release_1.DATA.with_name("release_2")

# Each request takes a number `x`. It is 1 in the saved files, and any other makes another request.


def disorder(x):
    s, d = nh.Spin("s"), nh.Disorder(lambda rng: rng.normal(0, x))
    model = nh.Model(s.x + d * s.z, [nh.Bath(s.z, [0.2], [1])])
    return nh.solve, (model, {s: s.up}, TIMES), {"e_ops": {"z": s.z, "d": d}}


def emitters(x):
    s = nh.Emitters("atoms", 6, decay=0.5 * x, pump=0.3, dephasing=0.2)
    cavity = nh.Cavity(s.minus, g=0.3, omega=0.5, kappa=1)
    e_ops = {"z": s.z, "n": cavity.n}
    return nh.solve, (nh.Model(s.x, [cavity]), {s: s.up}, TIMES), {"e_ops": e_ops}


def heat(x):
    s = nh.Spin("s")
    bath = nh.Bath(s.z, [0.2], [1 + 1j])
    e_ops = {
        "heat": nh.Heat(bath),
        "current": nh.TimeAverage(nh.Heat(bath), since=0.4 * x),
        "spin": nh.TimeAverage([s.z, s.minus]),
    }
    return nh.solve, (nh.Model(s.x, [bath]), {s: s.up}, TIMES), {"e_ops": e_ops}


def derived(x):
    """A file holds the first function as a formula, and of the second only its tangent."""
    s = nh.Spin("s")
    e_ops = {
        "z": s.z,
        "formula": nh.Derived(lambda a, z: x * a / (1 + z), s.minus, s.z),
        "tangent": nh.Derived(lambda y, z: max(float(y), -1) * float(z), s.y, s.z),
        "steady": nh.Derived(lambda z: z**2, nh.TimeAverage(s.z, since=0.5)),
    }
    model = nh.Model(s.x, [nh.Bath(s.z, [0.2], [1])])
    return nh.solve, (model, {s: s.up}, TIMES), {"e_ops": e_ops}


def coincidences(x):
    s = nh.Spin("s")
    model = nh.Model(2 * s.x, [nh.Bath(s.z, [0.2], [1])])
    arguments = model, {s: s.up}, TIMES, s.plus * s.minus, s.minus
    return nh.correlation, arguments, {"t": [0.25, 0.5], "left": x * s.plus}


def gaussian(x):
    s = nh.Spin("s", j=5000)
    cavity = nh.Cavity(s.x, g=0.005, omega=1, kappa=1)
    e_ops = {"z": s.z, "n": cavity.n, "variance": nh.Cumulant(s.x, s.x)}
    arguments = nh.Model(s.z, [cavity]), {s: s.coherent(x, 0.3)}, TIMES
    return nh.solve, arguments, {"e_ops": e_ops, "method": nh.Gaussian()}


def fallback(x):
    """`Gaussian` begins each trajectory, and `Dense` finishes it."""
    b = nh.Boson("b")
    model = nh.Model(0.5 * b.n * b.n, c_ops=[0.3 * x * b.a])
    return nh.solve, (model, {b: b.coherent(2)}, 3 * TIMES), {"e_ops": {"a": b.a}, "tol": 1e-2}


def explicit_cavity(x):
    s = nh.Spin("s", j=5000)
    cavity = nh.Cavity(s.minus, g=0.1 * x, omega=100, kappa=0.001)
    arguments = nh.Model(0 * s.z, [cavity]), {s: s.coherent(np.pi / 2, 0)}, [0, 7]
    return nh.solve, arguments, {"e_ops": {"x": s.x, "n": cavity.n}, "tol": 0.1}


def chain(x):
    a, b = nh.Spin("a"), nh.Spin("b")
    model = nh.Model(a.x * b.x + x * a.z, [nh.Bath(b.z, [0.2], [1])])
    options = {"e_ops": {"z": [a.z, b.z]}, "method": nh.TDVP(max_bond=8), "shift": "none"}
    return nh.solve, (model, {a: a.up, b: b.down}, TIMES), options


def target_error(x):
    s = nh.Spin("s")
    model = nh.Model(x * s.x, [nh.Bath(s.z, [0.2], [1])])
    e_ops = {"z": s.z, "variance": nh.Cumulant(s.z, s.z)}
    options = {"e_ops": e_ops, "target_error": 0.004, "ntraj": 10**4}
    return nh.solve, (model, {s: s.up}, TIMES), options


def target_error_correlation(x):
    function, arguments, options = release_1.correlation(x)
    return function, arguments, options | {"target_error": 0.05, "ntraj": 10**4}


def target_error_half_way(x):
    function, arguments, options = target_error(x)
    return function, arguments, options | {"ntraj": 60}


REQUESTS = [
    release_1.fitted_bath,
    release_1.mixed_state,
    release_1.cumulants,
    release_1.kept_trajectories,
    release_1.snapshots,
    release_1.correlation,
    disorder,
    emitters,
    heat,
    derived,
    coincidences,
    gaussian,
    fallback,
    explicit_cavity,
    chain,
]
WITH_TARGET_ERROR = [target_error, target_error_correlation, target_error_half_way]


def numbers(result):
    """All that a user can read off a result, as JSON holds it."""
    bias = {repr(name): repr(values.tolist()) for name, values in result.bias.items()}
    index = getattr(result, "index", None)
    return release_1.numbers(result) | {"bias": bias, "type": type(result).__name__, "index": index}


def error_bars(result):
    """What is computed from a file's third moments and batches, and so may round otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nh.AccuracyWarning)
        found = {f"interval {name}": np.array(result.interval(name)) for name in result.expect}
        if "correlation" in result.expect:
            found["spectrum"] = np.array(nh.spectrum(result, [-1, 0, 1], stderr=True))
    return found


# These lack an underscore, but only the package itself has a use for them.
_INTERNAL = {"span", "j_and_k", "number_of", "has_states", "heat_error", "switching"}


def interface():
    s, bath = nh.Spin("s"), nh.Bath(nh.Spin("s").z, [1], [1])
    found = release_1.interface(
        *(nh.Emitters("atoms", 2), nh.Disorder(lambda rng: rng.random()), nh.Gaussian()),
        *(nh.Heat(bath), nh.TimeAverage(s.z), nh.Derived(abs, s.z)),
    )
    return {name: x for name, x in found.items() if name.split(".")[-1] not in _INTERNAL}


if __name__ == "__main__":
    assert nh.__version__ == "0.2.0"
    for request in REQUESTS + WITH_TARGET_ERROR:
        run(request, checkpoint=DATA / f"{request.__name__}.nc")
    _, arguments, options = release_1.cumulants(1.0)
    nh.trajectory(*arguments, seed=SEED, index=2, **options).save(DATA / "trajectory.nc")
    results = {path.stem: nh.load(path) for path in sorted(DATA.glob("*.nc"))}
    write_json(DATA / "results.json", {name: numbers(x) for name, x in results.items()})
    bars = {f"{name}: {k}": v for name, x in results.items() for k, v in error_bars(x).items()}
    np.savez_compressed(DATA / "error_bars.npz", **bars)
    write_json(DATA / "interface.json", interface())
