"""Whether `Gaussian` knows its domain: random models on both sides of it, against `Dense`.

A run is silently wrong if it errs by more than 3 tol and gives no warning.
"""

import math
import warnings
from functools import partial

import numpy as np

import nuhops_tn as nh

from .measure import Job, Row, in_time, relative_error, timed

MODELS, TOLS, REFERENCE_TOL = 60, (1e-2, 1e-3), 2e-5
LONGEST_TRIAL = 30  # seconds; a high power can make `Dense` too stiff to finish


def smooth_noise(rng, size):
    frequencies, phases = rng.normal(1, 2, 6), np.exp(2j * np.pi * rng.random(6))
    return lambda t: np.exp(-1j * np.multiply.outer(t, frequencies)) @ phases * size / 6**0.5


def random_site(rng, name):
    """A spin or a Kerr oscillator: its H, two operators of size one, its state, and observables."""
    N = 2 * round(10 ** rng.uniform(1.3, 4.5))
    if rng.random() < 0.7:
        s = nh.Spin(name, N / 2)
        H = rng.uniform(0.5, 1.5) * s.z + rng.choice([0, 1]) * rng.normal(0, 0.7) * s.z**2 / N
        H += rng.choice([0, 0.4]) * s.x * np.cos
        ket = s.coherent(rng.choice([np.pi, rng.uniform(0.8, 3)]), rng.uniform(0, 6))
        spread = s.y * (2 / N**0.5)
        e_ops = {name: [s.x / s.j, s.z / s.j], f"var {name}": nh.Cumulant(spread, spread)}
        return H, (s.minus / N**0.5, s.plus / N**0.5), {s: ket}, e_ops
    b, size = nh.Boson(name), rng.choice([0, 1, 2.5])
    a, x = b.a, b.a + b.a.dag()
    H = rng.uniform(0.8, 1.5) * b.n + rng.uniform(0, 0.3) * (a * a + (a * a).dag()) / 2
    H += a.dag() ** 2 * a**2 / N
    return H, (a, a.dag()), {b: b.coherent(size)}, {name: a, f"var {name}": nh.Cumulant(x, x)}


def random_job(number):
    """The job, and the noise that is prescribed for it."""
    rng = np.random.default_rng(number)
    sites, modes = rng.choice([(1, 1), (1, 1), (1, 2), (2, 1)])
    parts = [random_site(rng, f"s{i}") for i in range(sites)]
    H, e_ops = sum(part[0] for part in parts), {k: v for part in parts for k, v in part[3].items()}
    baths = []
    for k in range(modes):
        L = sum(
            rng.uniform(0.3, 1) * (down + rng.choice([0, 0.4j, 1]) * up)
            for _, (down, up), *_ in parts
        )
        g, omega, kappa = rng.uniform(0.3, 0.9), rng.uniform(1, 3), rng.uniform(0.3, 1.5)
        if rng.random() < 0.7:
            lit = rng.choice([0, 1 + 1j])
            baths.append(nh.Cavity(L, g=g, omega=omega, kappa=kappa, initial=lit))
            e_ops[f"photons {k}"] = baths[-1].n
        else:
            baths.append(
                nh.Bath(L, [g**2 * (1 - 0.1j), g**2 * (0.3 + 0.1j)], [kappa + 1j * omega, 4])
            )
    state = {site: ket for part in parts for site, ket in part[2].items()}
    noise = {bath: smooth_noise(rng, abs(bath.G.sum()) ** 0.5) for bath in baths}
    return Job(nh.Model(H, baths), state, np.linspace(0, 5, 6), e_ops), noise


def high_power_job(number):
    """A product of 3 to 8 ladder operators, of one site or two, in H, in L or in an observable."""
    rng = np.random.default_rng([1, number])
    ladders, state, e_ops, H = [], {}, {}, 0
    for name in ("p", "q")[: rng.choice([1, 1, 2])]:
        if rng.random() < 0.3:
            site = nh.Spin(name, round(10 ** rng.uniform(3, 5)))
            a, free, state[site] = site.minus / (2 * site.j) ** 0.5, site.z, site.down
        else:
            site = nh.Boson(name)
            a, free, state[site] = site.a, site.n, site.coherent(rng.choice([0, 0, 0.5]))
        ladders.append(a)
        H += rng.choice([0, 0.1, 1]) * free
        e_ops |= {f"n {name}": a.dag() * a, f"aa {name}": a * a}
    power = rng.integers(3, 6 if any(isinstance(site, nh.Spin) for site in state) else 9)
    factors = [ladders[i] for i in rng.integers(len(ladders), size=power)]
    product = math.prod(factors)
    # From the vacuum, this makes an amplitude of up to 0.05 over the run.
    weak = product * 10 ** rng.uniform(-5, -2) / math.factorial(power) ** 0.5
    L, place = rng.choice([0.1, 0.5]) * sum(ladders), rng.choice(["H", "L", "observable"])
    if place == "H":
        H += (weak + weak.dag()) * rng.choice([1, np.sin])
    elif place == "L":
        L += weak + weak.dag()
    else:
        a = ladders[0]
        H += 10 ** rng.uniform(-4, -2.5) * (a.dag() ** 2 * a**2 + (a**3 + a.dag() ** 3) / 3)
        H += 0.03 * (a * a + a.dag() ** 2)
    if place == "observable" or rng.random() < 0.5:
        e_ops["power"] = product
    cavity = nh.Cavity(L, g=0.7, omega=rng.uniform(0, 2), kappa=rng.uniform(0.3, 1.5))
    job = Job(nh.Model(H, [cavity]), state, np.linspace(0, 5, 6), e_ops)
    return job, {cavity: smooth_noise(rng, 0.7)}


FAMILIES = {"random models": random_job, "models with high powers": high_power_job}


def trial(number, tols=TOLS, reference_tol=REFERENCE_TOL, family=random_job):
    """For each tol: the error over tol, whether there was a warning, and the degree."""
    job, noise = family(number)
    options = {"noise": noise, "progress": False}
    exact = job.trajectory(tol=reference_tol, method=nh.Dense(), **options)
    with warnings.catch_warnings(action="ignore", category=nh.AccuracyWarning):
        runs = [job.trajectory(tol=tol, method=nh.Gaussian(), **options) for tol in tols]
    return [
        (
            float(relative_error(run, exact) / tol),
            bool(run.losses),
            run.diagnostics["site_dim"].max() - 1,
        )
        for run, tol in zip(runs, tols, strict=True)
    ]


def rows():
    for name, family in FAMILIES.items():
        yield from rows_of(name, family)


def rows_of(name, family):
    tasks = [partial(trial, number, family=family) for number in range(MODELS)]
    seconds, found = timed(lambda: [in_time(LONGEST_TRIAL, task) for task in tasks])
    trials = np.array([outcome for outcome in found if outcome])
    for tol, (errors, warned, _) in zip(TOLS, trials.transpose(1, 2, 0), strict=True):
        quiet, loud = errors[warned == 0], errors[warned == 1]
        remark = (
            f"{len(quiet)} without a warning: error/tol has median {np.median(quiet):.2g} and "
            f"maximum {quiet.max():.2g}; {len(loud)} with one, of which {(loud > 1).sum()} erred"
        )
        yield Row(f"{len(trials)} of {MODELS} {name} at tol={tol:g}", seconds / len(TOLS), remark)
