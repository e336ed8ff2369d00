"""The memory that one piece of work may use.

Each kind of work's memory in bytes, and then its time:

- An exact GP on n rows with p varying terms and c chains: about 8n²(c + p/2); O(n³) a sweep: see
  the benchmarks.
- The same with one fixed range, or a Gibbs scheme: about 8n²(p + 4); O(n³) once.
- An exact GP in time, on a few sites s: about 16ns for each chain; O(ns²) a sweep.
- A GP with `neighbors=m` and q coefficients: about 8n(2m + 30 + c(q + 1)); O(nm³) a sweep, and O((m
  + 30)³) for each target and value mixed.
- A GP of another family, on n nodes: for each chain, from 32n² exactly or about 1,500n with 15
  neighbours, and up to 50 MB more. Neighbours take another 2,000n, which chains share; O(n³) or
  O(nm³) a sweep.
- An SRE with r basis functions: about 56r² for each chain, up to 200r² more, and a few copies of
  the table; O(n) once, then O(r³) a sweep.
- The same for non-Gaussian data: about 110r² + 500n for each chain, and 70 for each nonzero of S;
  O(r³ + n) a sweep.
- A spatial ANOVA with q contrasts of r functions: about 24(qr)² for each chain, and a few copies of
  the table; O(n) once, then O((qr)³) a sweep.
- An auxiliary lattice of M nodes, with q terms: about (224 + 16q)M for each chain, and 8nM more if
  `"full"`; O(n + M) a sweep.
- Site selection, for each batch and chain: about 16(n* + m)²; O((n* + m)³) a sweep.
- Draws: 24 × chains × draws × parameters.
- `predict` at N targets: about 500N, in chunks; for each value mixed, O(Nn²) for an exact GP and
  O(N) for an SRE.
- An exact GP's `simulate` at N targets: about 48N(N + n); O(N³) for each draw.
"""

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
