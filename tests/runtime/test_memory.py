import sys

import pytest

from spmcmc.runtime import memory as resources
from spmcmc.runtime.memory import Share, memory_limit, require_memory, within

JOB, V1, V2 = "slurm/job_7", "memory.limit_in_bytes", "memory.max"


@pytest.fixture
def system(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.delenv("SPMCMC_MEMORY_GB", raising=False)
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_installed_memory", resources._installed_memory.__wrapped__)
    return write


@pytest.mark.parametrize(
    "files",
    [
        {f"sys/fs/cgroup/{V2}": 6000},
        {
            "proc/self/cgroup": f"0::/{JOB}/step_0",
            f"sys/fs/cgroup/{JOB}/step_0/{V2}": "max",
            f"sys/fs/cgroup/{JOB}/{V2}": 6000,
            f"sys/fs/cgroup/slurm/{V2}": 9000,
            f"sys/fs/cgroup/slurm/job_8/{V2}": 10,
        },
        {
            "proc/self/cgroup": f"5:cpu,memory:/{JOB}\n4:pids:/other\n0::/",
            f"sys/fs/cgroup/memory/{JOB}/{V1}": 6000,
            f"sys/fs/cgroup/memory/other/{V1}": 10,
            f"sys/fs/cgroup/memory/{V1}": 2**63 - 4096,
        },
        {
            "proc/self/cgroup": "4:memory:/docker/abc/inner",
            "proc/self/mountinfo": "40 36 0:36 /docker/abc /groups rw - cgroup cgroup rw,memory",
            f"groups/inner/{V1}": 6000,
        },
    ],
)
def test_the_tightest_control_group_above_the_process_counts(system, files):
    system(files)
    assert memory_limit() == 3000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize(("kind", "room"), [("RLIMIT_AS", 4096), ("RLIMIT_DATA", 8192)])
def test_what_is_left_under_a_ulimit_counts(system, monkeypatch, kind, room):
    import resource

    system({"proc/self/status": "VmSize:\t 6 kB\nVmData:\t 2 kB"})
    limits = {getattr(resource, kind): 10240}
    monkeypatch.setattr(resource, "getrlimit", lambda k: (limits.get(k, resource.RLIM_INFINITY),))
    assert memory_limit() == room / 2
    with pytest.raises(ValueError, match="comes from ulimit"):
        require_memory(room, "This", "")
    with within(Share(on_machine=4, in_process=2)):
        assert memory_limit() == room / 4
    monkeypatch.setenv("SPMCMC_MEMORY_GB", "1")
    assert memory_limit() == room


def test_a_system_with_none_of_these_has_half_its_memory(system, monkeypatch):
    import psutil

    total = psutil.virtual_memory().total
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setitem(sys.modules, "resource", None)
    assert memory_limit() == total / 2
