"""The requests and the public interface of release 0.1.0, in its own public words.

Run as a script on that release, this wrote data/release_1. Never write those files again with a
later one: they stand for the files that users hold.
"""

import hashlib
import inspect
import json
from pathlib import Path

import numpy as np
import scipy

import nuhops_tn as nh

DATA = Path(__file__).parent / "data" / "release_1"
TIMES = np.linspace(0, 1, 4)
SEED, NTRAJ = 5, 3

# Each request takes a number `x`. It is 1 in the saved files, and any other makes another request.


def fitted_bath(x):
    s = nh.Spin("s")
    J = nh.densities.drude(reorganization=0.1, rate=1)
    bath = nh.Bath.from_spectral_density(s.z, J, temperature=x, t_max=1, tol=1e-2)
    return nh.solve, (nh.Model(s.x, [bath]), {s: s.up}, TIMES), {"e_ops": {"z": s.z}}


def mixed_state(x):
    q = nh.Site("q", 3)
    lower = q.op(np.diag([1, 2], 1))
    model = nh.Model(lower + lower.dag(), [nh.Bath(lower, [0.2], [1 + 1j])], c_ops=[0.3 * lower])
    return nh.solve, (model, {q: np.diag([x, 2, 4])}, TIMES), {"e_ops": [lower]}


def large_spin(x):
    s = nh.Spin("s", j=200)
    model = nh.Model(s.x, [nh.Cavity(s.minus, g=0.05, omega=1, kappa=1)])
    return nh.solve, (model, {s: s.coherent(x, 0.3)}, TIMES), {"e_ops": {"S": [s.x, s.y, s.z]}}


def cumulants(x):
    s = nh.Spin("s")
    mode = nh.Cavity(s.minus, g=1, omega=0.5, kappa=1, initial=0.5j, n_thermal=0.1)
    e_ops = {"c": nh.Cumulant(mode.a, x * s.z, s.z), "g2": nh.G2(mode), "C3": nh.C3(mode)}
    return nh.solve, (nh.Model(s.x, [mode]), {s: s.up}, TIMES), {"e_ops": e_ops}


def kept_trajectories(x):
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath(s.z, [0.3, 0.1], [1, 2 + 1j]), nh.Bath(s.minus, [0.1], [x])])
    options = {"e_ops": {"z": s.z, "-": s.minus}, "keep_trajectories": True}
    return nh.solve, (model, {s: s.up}, TIMES), options | {"method": nh.Dense(max_dim=12)}


def entangled_vector(x):
    a, b = nh.Spin("a"), nh.Spin("b")
    model = nh.Model(a.x * b.x + a.z, [nh.Bath(b.z, [0.2], [1])])
    return nh.solve, (model, [1, 0.5j, 0.2, -x], TIMES), {"e_ops": {"zz": a.z * b.z}}


def drive(x):
    s = nh.Spin("s")
    H = s.x * (lambda t: np.cos(3 * t)) + s.z * (lambda t: 0.3 * x < t < 0.8)
    return nh.solve, (nh.Model(H, [nh.Bath(s.z, [0.2], [1])]), {s: s.up}, TIMES), {"e_ops": [s.z]}


def snapshots(x):
    s, b = nh.Spin("s", j=1), nh.Boson("b")
    bath = nh.Bath(s.z, [0.2], [1])
    model = nh.Model(s.x + b.n + 0.2 * s.z * (b.a + b.a.dag()), [bath], order=[s, b])
    e_ops = {
        "rho": nh.ReducedState(s, b, boson_dim=2),
        "S": nh.Entropy(s),
        "Q": nh.SpinQ(s, theta=[0.5, x], phi=[0, 1, 2]),
        "husimi": nh.Husimi(bath, at=[0, 1], re=[-1, 0, 1]),
    }
    return nh.solve, (model, {s: s.up, b: b.fock(1)}, TIMES), {"e_ops": e_ops}


def correlation(x):
    s = nh.Spin("s")
    model = nh.Model(s.x, [nh.Bath(s.z, [0.2], [1])])
    return nh.correlation, (model, {s: s.up}, TIMES, s.plus, x * s.minus), {"t": 0.5}


REQUESTS = [
    fitted_bath,
    mixed_state,
    large_spin,
    cumulants,
    kept_trajectories,
    entangled_vector,
    drive,
    snapshots,
    correlation,
]


def run(request, x=1.0, **options):
    function, arguments, own = request(x)
    common = {"ntraj": NTRAJ, "seed": SEED, "workers": 1, "progress": False}
    return function(*arguments, **common | own | options)


def rounding():
    """Tells apart machines and libraries that round differently."""
    matrix = np.exp(1j * np.arange(3600.0).reshape(60, 60) ** 1.5)
    parts = *np.linalg.svd(matrix), *np.linalg.eigh(matrix @ matrix.conj().T)
    x = np.linspace(0.1, 9, 4096)
    parts += np.exp(x), np.log(x), np.cos(x), np.tanh(x), x**1.7
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
    return f"numpy {np.__version__}, scipy {scipy.__version__}, {digest[:16]}"


def numbers(result):
    """All that a user can read off a result, as JSON holds it."""
    found = {
        f"{part} {name!r}": np.asarray(values)
        for part in ("expect", "stderr", "diagnostics", "trajectories")
        for name, values in (getattr(result, part) or {}).items()
    }
    found |= {f"{name} {dim}": x for name, grid in result.coords.items() for dim, x in grid.items()}
    found["times"] = result.times
    digests = {
        name: f"{x.dtype}{x.shape}{hashlib.sha256(x.tobytes()).hexdigest()[:16]}"
        for name, x in found.items()
    }
    facts = ("ntraj", "seed", "members", "settings", "losses", "method", "version")
    return json.loads(json.dumps(digests | {name: getattr(result, name) for name in facts}))


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _examples():
    """An object of each public type, and of those that public functions return."""
    s, b = nh.Spin("s"), nh.Boson("b")
    (model, *rest), options = fitted_bath(1.0)[1:]
    cavity = nh.Cavity(s.z, g=1, omega=1, kappa=1)
    return [
        *(s, b, nh.Site("q", 2), s.x, model, cavity, nh.Bath(s.z, [1], [1]), model.baths[0].fit),
        *(nh.Cumulant(s.x), nh.G2(cavity), nh.C3(cavity), nh.ReducedState(s), nh.Entropy(s)),
        *(nh.SpinQ(s), nh.Husimi(cavity), nh.Dense(), nh.TDVP(), nh.TEBD()),
        nh.load(DATA / "drive.nc"),
        nh.trajectory(model, *rest, seed=1, **options),
        nh.TrajectoryError(1, 2, 0.5, "reason"),
    ]


# These lack an underscore, but only the package itself has a use for them.
_INTERNAL = {
    *("elements", "elements_within", "mean", "probe", "typical_size", "rank", "terms", "mode"),
    *("noise", "thermal_noise", "begin", "plan", "require_room", "overrides"),
    *dir(Exception),
}
_NOT_MADE_BY_USERS = ("Result", "Trajectory", "Operator", "AccuracyWarning")


def interface(*more_examples):
    """Each public name, with its parameters [name, kind, default] if it can be called."""
    found = {}
    for prefix, module in [("", nh), *((f"{m}.", getattr(nh, m)) for m in _MODULES)]:
        for name in getattr(module, "__all__", None) or _defined_in(module):
            value = getattr(module, name)
            called = callable(value) and name not in _NOT_MADE_BY_USERS
            found[prefix + name] = _parameters(value) if called else None
    for example in (*_examples(), *more_examples):
        for name in dir(example):
            if not name.startswith("_") and name not in _INTERNAL:
                value = getattr(type(example), name, None)
                parameters = _parameters(value) if inspect.isfunction(value) else None
                found[f"{type(example).__name__}.{name}"] = parameters
    return found


_MODULES = ("models", "densities", "units")


def _defined_in(module):
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_")
        and not inspect.ismodule(value)
        and getattr(value, "__module__", module.__name__) == module.__name__
    ]


def write_json(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    assert nh.__version__ == "0.1.0"
    saved = {r.__name__: numbers(run(r, checkpoint=DATA / f"{r.__name__}.nc")) for r in REQUESTS}
    write_json(DATA / "results.json", saved | {"rounding": rounding()})
    write_json(DATA / "interface.json", interface())
