"""What containers and batch systems allow this process: cgroups, and Slurm's variables.

Slurm may be set up to enforce nothing. Its variables then still say what the job was given.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MEMORY_FILES = "memory.max", "memory.high", "memory.limit_in_bytes"  # the last is of version 1


def allowed_cores() -> float:
    """Infinite if there is no limit. A fraction of a core counts as one."""
    found = [_slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE")]
    for folder in _cgroups("cpu"):
        version_1 = (_text(folder / f"cpu.cfs_{part}_us") for part in ("quota", "period"))
        words = (_text(folder / "cpu.max") or " ".join(version_1)).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            found.append(math.ceil(int(words[0]) / int(words[1])))
    return min(found)


def allowed_memory() -> Iterator[tuple[float, str]]:
    """Each limit in bytes, and whose it is. Beyond `memory.high` a job lives on, but crawls."""
    for folder in _cgroups("memory"):
        for name in _MEMORY_FILES:
            if (size := _text(folder / name).strip()).isdecimal():
                yield int(size), "that this job's cgroup allows"
    megabytes = _slurm("MEM_PER_NODE")
    if "SLURM_MEM_PER_NODE" not in os.environ:
        megabytes = _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes < math.inf:
        yield 2**20 * megabytes, "that Slurm gave this job"


def bytes_in_status(field: str) -> int:
    found = re.search(rf"^{field}:\s*(\d+) kB", _text(_PROCESS / "status"), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0


def _slurm(name: str) -> float:
    """Zero stands for all that the node has."""
    text = os.environ.get(f"SLURM_{name}", "").strip()
    return (text.isdecimal() and int(text)) or math.inf


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of every enclosing one, whose limits hold too."""
    groups = {
        name: PurePosixPath(path)
        for listed, path in re.findall(
            r"^\d+:(.*?):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE
        )
        for name in listed.split(",")
    }
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$",
        _text(_PROCESS / "mountinfo"),
        re.MULTILINE,
    )
    for root, mount_point, kind, options in mounts:
        name = "" if kind == "cgroup2" else controller
        if name not in groups or (name and name not in options.split(",")):
            continue
        inside = PurePosixPath()  # a container may see only its own group, at the mount point
        with suppress(ValueError):
            inside = groups[name].relative_to(_unescaped(root))
        for group in (inside, *inside.parents):
            yield Path(_unescaped(mount_point), group)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
