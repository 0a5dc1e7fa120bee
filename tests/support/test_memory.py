"""The memory guard reads every limit, and shares it among workers without changing a result."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from toy_simulation import Toy, assert_identical

from nuhops_tn.ensemble import dispatch
from nuhops_tn.ensemble.runner import run_ensemble
from nuhops_tn.ensemble.workers.local_pool import usable_cores
from nuhops_tn.support import job, memory

GB = 10**9
UNLIMITED_1 = 9223372036854771712


def allocate(gigabytes):
    memory.require_memory(gigabytes * GB / 16, "this", "do less")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 100 GB, with cgroups as the given files describe them."""

    def build(cgroup="", mounts="", **limits):
        (tmp_path / "cgroup").write_text(cgroup)
        (tmp_path / "mountinfo").write_text(mounts.format(str(tmp_path).replace(" ", r"\040")))
        for name, size in limits.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{size}\n")

    monkeypatch.setattr(job, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_installed", lambda: 100 * GB)
    return build


V2 = "30 25 0:26 / {0}/fs rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 / {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 / {0}/fs rw - cgroup cgroup rw,memory\n"
)
CGROUPS = {
    "v2, own group": ("0::/job/step\n", V2, {"fs/job/step/memory.max": 2 * GB}),
    "v2, an enclosing group": (
        "0::/job/step\n",
        V2,
        {"fs/job/step/memory.max": "max", "fs/job/memory.max": 2 * GB, "fs/other/memory.max": 1},
    ),
    "v2, throttled": ("0::/job\n", V2, {"fs/job/memory.max": 9 * GB, "fs/memory.high": 2 * GB}),
    "v2, a container": ("0::/\n", V2, {"fs/memory.max": 2 * GB}),
    "v1, an enclosing group": (
        "4:memory:/job/step\n2:cpu,cpuacct:/other\n0::/\n",
        V1,
        {
            "fs/job/step/memory.limit_in_bytes": UNLIMITED_1,
            "fs/job/memory.limit_in_bytes": 2 * GB,
            "cpu/job/memory.limit_in_bytes": 1,
        },
    ),
    "v1, a container": (
        "4:memory:/docker/abc\n",
        "36 32 0:33 /docker/abc {0}/a\\040b ro - cgroup cgroup rw,memory\n",
        {"a b/memory.limit_in_bytes": 2 * GB},
    ),
}


@pytest.mark.parametrize(("cgroup", "mounts", "files"), CGROUPS.values(), ids=CGROUPS)
def test_cgroups(machine, cgroup, mounts, files):
    machine(cgroup, mounts, **files)
    allocate(1.3)
    with pytest.raises(ValueError, match=r"1\.5 GB.*1\.4 GB of the 2 GB.*cgroup.*do less"):
        allocate(1.5)


@pytest.mark.parametrize("cgroup", ["", "nonsense", "0::/gone\n"])
def test_without_a_readable_cgroup_the_machine_counts(machine, cgroup):
    machine(cgroup, V2, **{"fs/memory.max": "max"})
    allocate(69)
    with pytest.raises(ValueError, match="100 GB of this machine"):
        allocate(71)


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"MEM_PER_NODE": "2000"}, 2000),
        ({"MEM_PER_CPU": "500", "CPUS_ON_NODE": "4"}, 2000),
        ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "500", "CPUS_ON_NODE": "4"}, None),
        ({"MEM_PER_CPU": "500"}, None),
        ({"MEM_PER_NODE": "much"}, None),
    ],
)
def test_slurms_memory(machine, monkeypatch, variables, megabytes):
    machine()
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    sizes = [limit.size for limit in memory.limits() if "Slurm" in limit.source]
    assert sizes == ([megabytes * 2**20] if megabytes else [])


QUOTA_1 = {"cpu/job/cpu.cfs_quota_us": 300000, "cpu/job/cpu.cfs_period_us": 100000}
NO_QUOTA_1 = {"cpu/job/step/cpu.cfs_quota_us": -1, "cpu/job/step/cpu.cfs_period_us": 100000}
CORES = {
    "v2, nested": ("0::/job/step\n", V2, {"fs/job/step/cpu.max": "250000 100000"}, {}, 3),
    "v2, enclosing": (
        "0::/job/step\n",
        V2,
        {"fs/job/step/cpu.max": "max 100000", "fs/job/cpu.max": "50000 100000"},
        {},
        1,
    ),
    "v1, enclosing": ("2:cpu,cpuacct:/job/step\n", V1, QUOTA_1 | NO_QUOTA_1, {}, 3),
    "no quota": ("2:cpu,cpuacct:/job/step\n", V1, NO_QUOTA_1, {}, 64),
    "a Slurm task": ("", "", {}, {"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "16"}, 4),
    "a Slurm job": ("", "", {}, {"CPUS_ON_NODE": "16"}, 16),
    "more than there are": ("", "", {}, {"CPUS_PER_TASK": "128"}, 64),
    "nonsense": ("0::/\n", V2, {"fs/cpu.max": "1 0"}, {"CPUS_PER_TASK": ""}, 64),
}


@pytest.mark.parametrize(("cgroup", "mounts", "files", "slurm", "cores"), CORES.values(), ids=CORES)
def test_cores(machine, monkeypatch, cgroup, mounts, files, slurm, cores):
    machine(cgroup, mounts, **files)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert usable_cores() == cores


@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_rlimits_count_what_is_taken_and_are_not_shared(machine, monkeypatch, kind, field):
    resource = pytest.importorskip("resource")
    machine(status=f"VmPeak:\t9 kB\n{field}:\t {3 * GB // 1024} kB")
    sizes = {getattr(resource, kind): 4 * GB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda k: (sizes.get(k, resource.RLIM_INFINITY),) * 2
    )
    with memory.shared(memory.Sharing(8)):
        allocate(0.9)
    with pytest.raises(ValueError, match="ulimit"):
        allocate(1.1)
    with memory.shared(memory.Sharing(8, as_threads=True)), pytest.raises(memory.Crowded):
        allocate(0.9)


class Hungry(Toy):
    """Asks for a share of the real room, from the start or in one trajectory. It allocates none."""

    def __init__(self, share, only=None):
        super().__init__()
        if any(limit.per_process for limit in memory.limits()):
            pytest.skip("under ulimit, a worker cannot ask for half of the machine")
        self.numbers = share * min(limit.room for limit in memory.limits()) / 16
        self.only = only

    def warm_up(self):
        if self.only is None:
            memory.require_memory(self.numbers, "the state", "do less")

    def run(self, seed, index):
        if self.only in (None, index):
            memory.require_memory(self.numbers, "the state", "do less")
        return super().run(seed, index)


def run(simulation, ntraj=12, **options):
    return run_ensemble(simulation, ntraj=ntraj, seed=1, progress=False, **options)


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(dispatch, "usable_cores", lambda: 2)
    monkeypatch.setattr(dispatch, "START_SECONDS", 0.0)
    monkeypatch.setattr(dispatch, "_WAKE_SECONDS", 0.0)


def test_too_many_workers_are_refused_at_the_start(machine):
    machine("0::/\n", V2, **{"fs/memory.max": 2 * GB})
    with pytest.raises(ValueError, match=r"workers=1000 is too many.*room for 12"):
        run(Toy(), ntraj=1000, workers=1000)
    with pytest.raises(ValueError, match=r"workers=2 is too many.*room for 1"):
        run(Hungry(0.6), workers=2)


@pytest.mark.parametrize("only", [None, 0, 7])
def test_by_default_fewer_workers_run(eager, only):
    assert_identical(run(Hungry(0.6, only)), run(Toy(), workers=1))


def test_workers_that_were_asked_for_give_way_to_a_growing_trajectory():
    with pytest.warns(RuntimeWarning, match="2 workers would need.*goes on with 1"):
        assert_identical(run(Hungry(0.6, only=5), workers=2), run(Toy(), workers=1))


def test_what_fits_nowhere_fails(eager):
    with pytest.raises(ValueError, match="the state would need"):
        run(Hungry(1.1, only=5))


def test_a_local_executor_runs_fewer_at_once(tmp_path):
    def alone(index):
        (tmp_path / "busy").mkdir()  # fails if another is running
        time.sleep(0.01)
        (tmp_path / "busy").rmdir()

    hungry = Hungry(0.6)
    hungry.hook = alone
    with ThreadPoolExecutor(3) as executor:
        assert_identical(run(hungry, executor=executor), run(Toy(), workers=1))
