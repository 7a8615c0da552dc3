"""Cores and memory follow a job's limits, on copies of the trees that schedulers and containers make."""

import os

import pytest

from creditshocks import cgroups
from creditshocks.compat import memory_limit
from creditshocks.data.sizes import check_size
from creditshocks.errors import SpecificationError
from creditshocks.executors import core_count

MEGABYTE, NO_LIMIT = 10**6, 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_7"
OLD_JOB = "slurm/uid_1000/job_7"
SECOND = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
FIRST = (
    "35 27 0:31 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 27 0:32 {0} /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "37 27 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "38 27 0:34 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)

# The process's groups, the mounts, and the files under /sys/fs/cgroup. Each comes to 3 cores and 200 MB.
TREES = {
    "slurm, version 2": (
        f"0::/{JOB}/step_0/user/task_0\n",
        SECOND.format("/"),
        {
            "system.slice/memory.max": 900 * MEGABYTE,
            f"{JOB}/memory.max": 200 * MEGABYTE,
            f"{JOB}/cpu.max": "600000 100000",
            f"{JOB}/step_0/cpu.max": "250000 100000",
            f"{JOB}/step_0/user/task_0/memory.max": "max",
            f"{JOB}/step_0/user/task_0/cpu.max": "max 100000",
            f"{JOB}0/memory.max": MEGABYTE,
        },
    ),
    "slurm, version 1": (
        f"5:cpuset:/other\n4:memory:/{OLD_JOB}/step_0\n3:cpu,cpuacct:/{OLD_JOB}/step_0\n1:name=systemd:/\n0::/\n",
        FIRST.format("/"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            f"memory/{OLD_JOB}/memory.limit_in_bytes": 200 * MEGABYTE,
            f"memory/{OLD_JOB}/step_0/memory.limit_in_bytes": NO_LIMIT,
            f"cpu,cpuacct/{OLD_JOB}/cpu.cfs_quota_us": 150000,
            f"cpu,cpuacct/{OLD_JOB}/cpu.cfs_period_us": 50000,
            f"cpu,cpuacct/{OLD_JOB}/step_0/cpu.cfs_quota_us": -1,
            f"cpu,cpuacct/{OLD_JOB}/step_0/cpu.cfs_period_us": 100000,
        },
    ),
    "a job in a container": (
        "4:memory:/docker/ab/job\n3:cpu,cpuacct:/docker/ab\n",
        FIRST.format("/docker/ab"),
        {
            "memory/job/memory.limit_in_bytes": 200 * MEGABYTE,
            "cpu,cpuacct/cpu.cfs_quota_us": 300000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
    "an escaped name": (
        "0::/a b/job:1\n",
        SECOND.format(r"/a\040b"),
        {"job:1/memory.high": 200 * MEGABYTE, "cpu.max": "300000 100000"},
    ),
    "outside its namespace": (
        "0::/../other\n",
        SECOND.format("/"),
        {"memory.max": 200 * MEGABYTE, "cpu.max": "300000 100000", "../other/memory.max": MEGABYTE},
    ),
    "no list of mounts": ("0::/job\n", "", {"job/memory.max": 200 * MEGABYTE, "job/cpu.max": "300000 100000"}),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def make(groups, mounts, files):
        named = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in files.items()}
        for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **named}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    # The other tests measure the memory once.
    monkeypatch.setattr("creditshocks.data.sizes.memory_limit", memory_limit)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return make


@pytest.mark.skipif(os.name == "nt", reason="the names hold colons")
@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_above_the_process_holds(machine, name):
    machine(*TREES[name])
    assert (core_count(None), core_count(8), memory_limit()) == (3, 8, 200 * MEGABYTE)
    with pytest.raises(SpecificationError, match=r"half of the 0\.2 GB"):
        check_size([20 * MEGABYTE], "")


def test_without_limits_that_can_be_read_the_machines_hold(machine):
    whole = core_count(None), memory_limit()
    machine("nonsense\n0::/job\n", "nonsense\n", {"job/memory.max": "", "job/cpu.max": "100000 0", "cpu.max": "x"})
    assert (core_count(None), memory_limit()) == whole and whole[0] == 64


def test_a_quota_gives_at_least_one_core_and_no_more_than_there_are(machine):
    for quota, cores in ((10_000, 1), (10**8, 64)):
        machine("0::/\n", SECOND.format("/"), {"cpu.max": f"{quota} 100000"})
        assert core_count(None) == cores
