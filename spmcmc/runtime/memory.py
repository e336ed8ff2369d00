"""The memory that one piece of work may use."""

import contextlib
import contextvars
import functools
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from spmcmc.runtime.checks import positive

_ROOT = Path("/")


@dataclass
class Share:
    """One trial's part of the limit, among those that run at the same time."""

    on_machine: int = 1
    in_process: int = 1
    setting: str | None = None  # the caller's SPMCMC_MEMORY_GB, which an old worker may not have
    was_too_small: bool = False  # for something that the whole limit allows


_share = contextvars.ContextVar[Share]("spmcmc.share")


@contextlib.contextmanager
def within(share: Share) -> Iterator[None]:
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def memory_setting() -> str:
    """SPMCMC_MEMORY_GB as it applies here, or nothing."""
    setting = _share.get(Share()).setting
    return os.environ.get("SPMCMC_MEMORY_GB", "") if setting is None else setting


def memory_limit() -> float:
    """In bytes: SPMCMC_MEMORY_GB if it is set, and otherwise half of what there is."""
    return min(_limits(_share.get(Share())))


def require_memory(doubles: float, work: str, alternative: str) -> None:
    """Refuse work that would hold more float64 values than the limit allows."""
    share = _share.get(Share())
    machine, process = _limits(share)
    if 8 * doubles > min(machine, process):
        whole = min(_limits(Share()))
        share.was_too_small |= 8 * doubles <= whole and share.on_machine > 1
        remedy = "The environment variable SPMCMC_MEMORY_GB changes the limit."
        if process < machine:
            remedy = "The limit comes from ulimit -v or ulimit -d, so raising that changes it."
        raise ValueError(
            f"{work} would need {8 * doubles / 1e9:,.1f} GB of memory, and the limit is "
            f"{whole / 1e9:,.3g} GB. {alternative} {remedy}"
        )


def _limits(share: Share) -> tuple[float, float]:
    """The machine's, which all processes share, and this process's own."""
    machine, process = _installed_memory() / 2, _room_under_ulimit() / 2
    if setting := memory_setting():
        try:
            machine, process = positive(float(setting), "SPMCMC_MEMORY_GB") * 1e9, 2 * process
        except ValueError:
            message = f"SPMCMC_MEMORY_GB must be a positive number, not {setting!r}."
            raise ValueError(message) from None
    return machine / share.on_machine, process / share.in_process


@functools.cache
def _installed_memory() -> int:
    """A hosted notebook or a Slurm job usually has far less than its machine."""
    import psutil

    sizes = [psutil.virtual_memory().total]
    for path in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            sizes.append(int(path.read_text()))
    return int(min(sizes))


def _cgroup_files() -> Iterator[Path]:
    """The limits of this process's control group and of all those above it, in both versions."""
    groups = {"cgroup2": "/", "cgroup": "/"}
    for line in _lines("proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = group
    mounts = [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]
    for line in _lines("proc/self/mountinfo"):  # a container may see only its own branch
        place, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            mounts.append((kind, place.split()[3], place.split()[4]))
    for kind, branch, mount in mounts:
        own = PurePosixPath(groups[kind])
        name = "memory.max" if kind == "cgroup2" else "memory.limit_in_bytes"
        for level in (own, *own.parents):
            if level.is_relative_to(branch):
                yield _ROOT / mount.lstrip("/") / level.relative_to(branch) / name


def _room_under_ulimit() -> float:
    """What is left under ulimit -v and ulimit -d, which only Linux enforces."""
    room = math.inf
    if sys.platform == "linux":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = [line for line in _lines("proc/self/status") if line.startswith(field)]
                room = min(room, limit - 1024 * sum(int(line.split()[1]) for line in used))
    return max(room, 0)


def _lines(path: str) -> list[str]:
    try:
        return (_ROOT / path).read_text(errors="replace").splitlines()
    except OSError:
        return []
