"""The limits that Linux's control groups, of either version, put on this process. A container is one."""

import functools
import os
import re
from collections.abc import Iterator

_OWN_PROCESS = "/proc/self"


@functools.cache
def cpu_quota() -> int | None:
    """How many cores' worth of time this process may use, rounded up."""
    quotas = []
    for group in _groups("cpu"):
        numbers = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            quotas.append(-(-quota // period))
    return min(quotas, default=None)


@functools.cache
def memory_quota() -> int | None:
    """How many bytes this process may hold."""
    names = ("memory.max", "memory.limit_in_bytes")
    return min((size for group in _groups("memory") for size in _numbers(group, *names)), default=None)


def _groups(controller: str) -> Iterator[str]:
    """The folders of this process's groups, and of all the visible groups above them, which bind it too."""
    own_paths = {}
    for line in _text(_OWN_PROCESS, "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own_paths["cgroup" if controllers else "cgroup2"] = path
    for kind, top, folder in _mounts(controller):
        # A container's mount shows only the groups from `top` down.
        steps = os.path.relpath(own_paths[kind], top).split("/") if own_paths.get(kind) else [".."]
        if ".." not in steps:
            yield from (os.path.join(folder, *steps[:depth]) for depth in range(len(steps) + 1))


def _mounts(controller: str) -> Iterator[tuple[str, str, str]]:
    """The kind, the top group and the folder of each mount that may have this controller."""
    for line in _text(_OWN_PROCESS, "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, folder = map(_unescaped, mount.split(" ")[3:5])
            yield kind, top, folder


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _numbers(folder: str, *names: str) -> list[int]:
    """The positive numbers in these files. Where there is no limit, a file says "max" or -1."""
    words = [word for name in names for word in _text(folder, name).split()]
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _text(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), "rb", buffering=0) as file:
            return os.fsdecode(file.readall())
    except OSError:
        return ""
