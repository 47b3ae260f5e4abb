"""The library inside someone else's process, and inside a job's limits."""

import os
import resource
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pmmcli
from pmmcli.linalg import cgroups, machine
from pmmcli.linalg.ldl import ordering


def control():
    return pmmcli.solve(pmmcli.load(None, "convection-control", level=4), method="interior").objective


def test_an_ordering_in_a_child_process_with_many_files_and_sigchld_ignored(monkeypatch):
    expected = control()
    monkeypatch.setattr(ordering, "MINIMUM_DEGREE_IN_PLACE", 0)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(limits[1], 4096), limits[1]))
    files = [os.open(os.devnull, os.O_RDONLY) for _ in range(min(limits[1] - 100, 1100))]
    handler = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        assert control() == expected
    finally:
        signal.signal(signal.SIGCHLD, handler)
        for file in files:
            os.close(file)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_a_solve_without_metis(monkeypatch):
    expected = control()
    monkeypatch.setattr(ordering, "_has_metis", lambda: False)
    monkeypatch.setattr(ordering, "DISSECTION_GAIN", 1e9)
    assert control() == pytest.approx(expected)


def test_solves_in_two_threads_leave_the_hosts_blas_as_it_was():
    rng = np.random.default_rng(0)
    problems = [
        pmmcli.load((rng.normal(size=(size, 5)), rng.normal(size=size)), "quantile") for size in (300, 3000) * 8
    ]
    seen = set()

    def solve(problem):
        return pmmcli.Solver(problem, threads=1).solve(callback=lambda row: seen.update(blas_threads())).status

    def blas_threads():
        return {pool.get_num_threads() for pool in machine._pools._pools}

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        assert set(pool.map(solve, problems)) == {"optimal"}
        assert (seen, threadpool_info()) == ({1}, before)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "300000000", "job/step/memory.max": "max", "job/cpu.max": "150000 100000"}),
        (
            "4:memory:/job/step\n3:cpu,cpuacct:/job",
            {"memory/job/memory.limit_in_bytes": "300000000", "cpu/job/cpu.cfs_quota_us": "150000"}
            | {"cpu/job/cpu.cfs_period_us": "100000", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"},
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_nested_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "cgroup")
    assert (cgroups.memory_limit.__wrapped__(), cgroups.cpu_quota.__wrapped__()) == (300_000_000, 2)


def test_the_limits_that_variables_set(monkeypatch):
    for name, value in {"SLURM_MEM_PER_CPU": 1000, "SLURM_CPUS_ON_NODE": 2, "OMP_NUM_THREADS": 1}.items():
        monkeypatch.setenv(name, str(value))
    assert machine.free_bytes() < 2000 * 2**20 and machine.usual_threads() == 1
