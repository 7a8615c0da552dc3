"""The limits that Linux's control groups put on this process, as a container or a cluster's scheduler sets them.

A job is in a group several levels down, and is held to the tightest limit of that group and all above it. Version 1
has a tree for each controller, version 2 has one for all, and a machine may mount both.
"""

import math
import re
from functools import lru_cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def memory_limits() -> list[int]:
    """The limits on memory, in bytes. Above ``memory.high`` a process is not killed, but is slowed almost to a halt."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    return [limit for folder in _groups("memory") for name in names for limit in _numbers(folder / name)]


def core_limits() -> list[int]:
    """Quotas of processor time, as whole cores. A set of cores needs no reading, since it shows in the affinity."""
    limits = []
    for folder in _groups("cpu"):
        share = _numbers(folder / "cpu.max")
        if not share:
            share = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        if len(share) == 2:
            quota, period = share
            limits.append(math.ceil(quota / period))
    return limits


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    """The numbers above zero in a file. No limit is written as "max" or as -1."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word) > 0]


def _groups(controller: str) -> list[Path]:
    """The folders of this process's groups, and of those above them."""
    return _folders(ROOT, _text(ROOT / "proc/self/cgroup"), controller)


@lru_cache
def _folders(root: Path, membership: str, controller: str) -> list[Path]:
    """Every result's size is checked, so the search is made again only if the process has been moved."""
    own = {}
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", membership, re.MULTILINE):
        if not controllers:
            own["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            own["cgroup"] = PurePosixPath(path)
    folders = []
    for kind, top, mount_point in _mounts(root, controller):
        # A container mounts its own group as the top of the tree, and sees nothing above that.
        group = own.get(kind, PurePosixPath(top))
        below = group.relative_to(top) if group.is_relative_to(top) and ".." not in group.parts else PurePosixPath()
        folders += [root / mount_point.lstrip("/") / level for level in (below, *below.parents)]
    return folders


def _mounts(root: Path, controller: str) -> list[tuple[str, str, str]]:
    """The kind, the top group and the mount point of each tree that may hold ``controller``."""
    # The fields are described in proc_pid_mountinfo(5).
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    listed = re.findall(pattern, _text(root / "proc/self/mountinfo"), re.MULTILINE)
    found = [
        (kind, _unescaped(top), _unescaped(mount_point))
        for top, mount_point, kind, options in listed
        if kind == "cgroup2" or controller in options.split(",")
    ]
    return found or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", f"/sys/fs/cgroup/{controller}")]


def _unescaped(field: str) -> str:
    """Spaces and backslashes are listed in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)
