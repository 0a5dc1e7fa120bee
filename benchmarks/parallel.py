"""The speed-up on two workers, and the coordinator's cost per trajectory.

Run it on a quiet machine: python benchmarks/parallel.py [--seconds 40] [--dask]
"""

import argparse
import time

import numpy as np

import nuhops_tn as nh
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.observables.quantity import Values
from nuhops_tn.results.fingerprint import Fingerprint
from nuhops_tn.results.statistics.records import Record


def solve_dicke(ntraj, workers):
    """The seconds that an ensemble of the Dicke model takes, and its result."""
    atoms = nh.Spin("atoms", 500)
    cavity = nh.Cavity(atoms.x, g=1.129 / np.sqrt(1000), omega=2.5, kappa=0.5)
    start = time.perf_counter()
    result = nh.solve(
        nh.Model(atoms.z, [cavity]),
        {atoms: atoms.coherent(np.pi / 4, 0)},
        np.linspace(0, 10, 101),
        e_ops={"photons": cavity.a.dag() * cavity.a, "Sz": atoms.z},
        ntraj=ntraj,
        seed=1,
        workers=workers,
        progress=False,
    )
    return time.perf_counter() - start, result


def speed_up(seconds):
    solve_dicke(1, workers=1)  # loads the kernels
    ntraj = 2 * max(2, round(seconds / solve_dicke(16, workers=1)[0] * 8))
    serial, expected = solve_dicke(ntraj, workers=1)
    print(f"{ntraj} Dicke trajectories on one worker: {serial:.1f} s")
    for label in ("their start included", "already started"):
        parallel, result = solve_dicke(ntraj, workers=2)
        assert np.array_equal(result.expect["Sz"], expected.expect["Sz"])
        print(f"two workers, {label}: {parallel:.1f} s, speed-up {serial / parallel:.2f}")


class Sleeper:
    """Trajectories that only wait, so that all the time this process computes is coordination."""

    def __init__(self, seconds):
        self.seconds, self.times = seconds, np.linspace(0, 10, 101)
        self.quantities = [Values(k, ("time",), (101,), True) for k in range(5)]
        self.settings, self.fingerprint = {}, Fingerprint({}, ({},))

    def prior(self):
        return None

    def warm_up(self):
        pass

    def run(self, seed, index):
        time.sleep(self.seconds)
        values = np.random.default_rng([seed, index]).random((10, 101))
        return Record(list(values[:5]), dict(zip("abcde", values[5:], strict=True)), {})


def coordinator_cost(label, **options):
    run_ensemble(Sleeper(0.1), ntraj=20, progress=False, **options)  # starts the workers
    for kind, seconds, ntraj in [("in batches", 0.0, 20_000), ("one by one", 0.06, 100)]:
        start = time.process_time()
        run_ensemble(Sleeper(seconds), ntraj=ntraj, progress=False, **options)
        cost = (time.process_time() - start) / ntraj
        print(
            f"{label}, {kind}: {cost * 1e6:.0f} µs of the coordinator per trajectory; "
            f"it keeps 1,000 workers busy if a trajectory takes over {1000 * cost:.2g} s"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40, help="length of the serial run")
    parser.add_argument("--dask", action="store_true", help="also time a local Dask cluster")
    arguments = parser.parse_args()
    speed_up(arguments.seconds)
    print("five observables and five diagnostics at 101 times:")
    coordinator_cost("local workers", workers=2)
    if arguments.dask:
        from distributed import Client, LocalCluster

        addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **addresses)
        with cluster, Client(cluster) as client:
            coordinator_cost("Dask, its scheduler included", executor=client)


if __name__ == "__main__":
    main()
