"""How many threads "all cores" means, in made-up containers, and what failed threads leave behind."""

import gc
import os
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

from csvindex.native import cgroups, precompile, threads

V2 = "30 20 0:26 / {0}/v2 rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "31 20 0:27 {1} {0}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "32 20 0:28 {1} {0}/cpu\\040time rw master:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "33 20 0:29 {1} {0}/memory rw - cgroup cgroup rw,memory\n"
)


def forget_quotas():
    cgroups.cpu_quota.cache_clear()
    cgroups.memory_quota.cache_clear()


@pytest.fixture
def threads_in(tmp_path, monkeypatch):
    """The default number of threads on a machine of 64 cores that has these files."""

    def threads_in(groups, mounts, files, top="/"):
        mounts = "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounts.format(tmp_path, top)
        for name, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        forget_quotas()
        return threads.thread_count(None)

    monkeypatch.setattr(cgroups, "_OWN_PROCESS", str(tmp_path))
    monkeypatch.setattr(os, "process_cpu_count", lambda: 64, raising=False)
    yield threads_in
    forget_quotas()


def v1_quota(group, quota):
    return {f"cpu time/{group}/cpu.cfs_quota_us": quota, f"cpu time/{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("quota", "count"),
    [
        ("200000 100000", 2),
        ("150000 100000", 2),
        ("1000 100000", 1),
        ("30000 10000", 3),
        ("max 100000", 16),
        ("4000000 100000", 16),
        ("5 0", 16),
        ("", 16),
    ],
)
def test_a_quota_of_version_2(threads_in, quota, count):
    assert threads_in("0::/", V2, {"v2/cpu.max": quota}) == count


@pytest.mark.parametrize(("outer", "inner"), [(300_000, 500_000), (500_000, 300_000), (300_000, "max")])
def test_the_least_quota_of_nested_groups_counts(threads_in, outer, inner):
    quotas = {"pods": outer, "pods/a:b/job": inner, "pods/other": 100_000}
    files = {f"v2/{group}/cpu.max": f"{quota} 100000" for group, quota in quotas.items()}
    assert threads_in("0::/pods/a:b/job", V2, files) == 3


def test_quotas_of_version_1(threads_in):
    groups = "5:cpuset:/other\n4:cpu,cpuacct:/docker/one\n0::/"
    unlimited = v1_quota(".", -1) | v1_quota("docker/one", -1) | v1_quota("other", 100_000)
    assert threads_in(groups, V1 + V2, unlimited) == 16
    assert threads_in(groups, V1 + V2, v1_quota("docker", 400_000)) == 4


def test_a_mount_may_show_only_some_groups(threads_in):
    files = v1_quota(".", 400_000) | v1_quota("job", 200_000)
    assert threads_in("4:cpu,cpuacct:/docker/one", V1, files, top="/docker/one") == 4
    assert threads_in("4:cpu,cpuacct:/docker/one/job", V1, files, top="/docker/one") == 2
    assert threads_in("4:cpu,cpuacct:/docker/two", V1, files, top="/docker/one") == 16


def test_little_memory_means_few_threads(threads_in):
    assert threads_in("0::/", V2, {"v2/memory.max": 1 << 30}) == 4
    assert threads_in("0::/", V2, {"v2/memory.max": "max"}) == 16
    assert threads_in("3:memory:/job", V1, {"memory/job/memory.limit_in_bytes": 100 << 20}) == 1


def test_the_cores_of_the_process_count_and_a_number_overrides_everything(threads_in, monkeypatch):
    monkeypatch.setattr(os, "process_cpu_count", lambda: 3)
    assert threads_in("", "", {}) == 3
    assert threads.thread_count(64) == 64


def test_the_wheel_is_compiled_by_as_many_processes_as_the_container_holds(threads_in, monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(
        precompile, "ProcessPoolExecutor", lambda size, _: sizes.append(size) or ThreadPoolExecutor()
    )
    monkeypatch.setattr(precompile, "_compile", lambda names: {})
    for files in ({}, {"v2/cpu.max": "300000 100000"}, {"v2/memory.max": 1 << 30}):
        threads_in("0::/", V2, files)
        precompile._compile_all([[]] * 64)
    assert sizes == [16, 3, 2]


def test_the_quota_is_read_once(threads_in, monkeypatch):
    assert threads_in("0::/", V2, {"v2/cpu.max": "200000 100000"}) == 2
    monkeypatch.setattr(cgroups, "_text", None)
    assert threads.thread_count(None) == 2


class Job:
    def fail(self):
        raise ValueError


@pytest.mark.parametrize(
    "run",
    [
        lambda jobs: threads.run_each(Job.fail, jobs),
        lambda jobs: threads.run_pooled(Job.fail, jobs, 2),
        lambda jobs: list(threads.run_ahead(Job.fail, jobs, 2)),
    ],
    ids=["each", "pooled", "ahead"],
)
def test_failed_jobs_are_freed_without_a_garbage_collection(run):
    jobs = [Job() for _ in range(6)]
    alive = weakref.WeakSet(jobs)
    gc.disable()
    try:
        with pytest.raises(ValueError):
            run(jobs)
        del jobs
        assert not alive
    finally:
        gc.enable()
