"""The cores and the memory that a solve may use.

During a solve BLAS has one thread, and large products are cut into slices for a `Team`. The threads of BLAS itself wait
for each other in step, so that one busy core makes them slower than a single thread.
"""

from __future__ import annotations

import ctypes
import os
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import repeat
from pathlib import Path
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from pmmcli.linalg import cgroups
from pmmcli.linalg._team import Team

CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
SLICE_FLOPS = 1.5e7  # the work that is worth a thread
LEAST_SLICE = 16  # rows
LEAST_FREE = 2.0**24  # bytes; shared libraries count as resident in every process
HEAP = 2**25  # bytes
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3  # from glibc's malloc.h

T = TypeVar("T")
_threads: ContextVar[int | None] = ContextVar("threads", default=1)
_teams = threading.local()
_sharers = ContextVar("sharers", default=1)


def cores() -> int:
    """The least of the scheduler's allocation, the CPU quota and the CPU affinity."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = [count for name in CORE_VARIABLES if (count := _variable(name))]
    return min(usable, *granted[:1], cgroups.cpu_quota() or usable)


def usual_threads() -> int:
    """The cores, or fewer if the environment or the host has limited the threads of BLAS."""
    most = cores()
    return min(most, _variable("OMP_NUM_THREADS") or most, _pools.host_limit() or most)


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def threads() -> int:
    """The threads of the running solve. A small one never asks, so the usual number is looked up on demand."""
    if (count := _threads.get()) is None:
        _threads.set(count := usual_threads())
    return count


def team(is_shared: bool) -> Team:
    """That of the calling thread: with as many threads as its solve may use if the work is shared, or else with one.

    It is kept, since starting a thread can take a millisecond. None outlives a fork.
    """
    teams: dict[Any, Team] = vars(_teams)
    count = threads() if is_shared else 1
    if (key := (count, os.getpid())) not in teams:
        teams[key] = Team(count)
    return teams[key]


class _Pools:
    """BLAS has one setting for the whole process. The host's is put back when the last solve in any thread ends."""

    def __init__(self) -> None:
        self._pools = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock = threading.Lock()
        self._solves: list[int] = []  # the thread of each
        self._hosts: list[int] = []
        os.register_at_fork(after_in_child=self._after_fork)

    def _after_fork(self) -> None:
        self._lock = threading.Lock()

    def host_limit(self) -> int:
        with self._lock:
            return min(self._hosts if self._solves else [pool.get_num_threads() for pool in self._pools], default=0)

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self._solves:
            yield
            return
        with self._lock:
            self._hosts = self._hosts if self._solves else [pool.get_num_threads() for pool in self._pools]
            self._solves.append(thread)
            self._set(repeat(1))
        try:
            yield
        finally:
            with self._lock:
                self._solves.remove(thread)
                self._set(repeat(1) if self._solves else self._hosts)

    def _set(self, counts: Iterable[int]) -> None:
        for pool, count in zip(self._pools, counts):
            # From 3.8, threadpoolctl ignores all threads but one. Our lock does what that rule is for.
            getattr(pool, "_real_set_num_threads", pool.set_num_threads)(count)


_pools = _Pools()


@contextmanager
def using(count: int | None) -> Iterator[None]:
    """The scope of one solve, or of many short ones. None stands for the usual number of threads."""
    token = _threads.set(count)
    try:
        with _pools.borrowed():
            yield
    finally:
        _threads.reset(token)


def slices(rows: int, flops: float, least: int = LEAST_SLICE) -> int:
    """How many threads this work is worth, if each is to have at least so many of its rows."""
    most = int(min(flops // SLICE_FLOPS, rows // least))
    return min(most, threads()) if most > 1 else 1


def in_slices(work: Callable[[slice], T], rows: int, flops: float, least: int = LEAST_SLICE) -> list[T]:
    """The results of the work on each slice of the rows. Whatever it calls has one thread."""
    if (count := slices(rows, flops, least)) == 1:
        return [work(slice(0, rows))]
    context = copy_context()  # it holds NumPy's error state, which other threads would not inherit
    context.run(_threads.set, 1)
    shares = [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]
    return team(is_shared=True).map(lambda k: context.copy().run(work, shares[k]), count)


def keep_freed_memory() -> None:
    """Lets the allocator of the whole process reuse freed arrays, so that their pages are not faulted in again.

    Huge pages would spare more faults, but on a virtual machine fresh ones can cost more than a short solve.
    """
    libc = ctypes.CDLL(None)
    if hasattr(libc, "mallopt"):
        # glibc moves to these two values by itself, once an array of that size has been freed.
        libc.mallopt(M_MMAP_THRESHOLD, HEAP)
        libc.mallopt(M_TRIM_THRESHOLD, 2 * HEAP)


def share_memory(processes: int) -> None:
    """From now on, this process counts on its share only."""
    _sharers.set(processes)


def free_bytes() -> float:
    """What can still be allocated, under the limits of the machine, the container, the job and the process."""
    resident, mapped = (1024 * (_number_in("/proc/self/status", key) or 0) for key in ("VmRSS:", "VmSize:"))
    granted = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or 1
    job = 2**20 * (_variable("SLURM_MEM_PER_NODE") or _variable("SLURM_MEM_PER_CPU") * granted)
    totals = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroups.memory_limit(), job]
    limits = [min(filter(None, totals)) / _sharers.get() - resident]
    if available := _number_in("/proc/meminfo", "MemAvailable:"):
        limits.append(1024 * available / _sharers.get())
    if address_space := _number_in("/proc/self/limits", "Max address space"):
        limits.append(address_space - mapped)
    return max(min(limits), LEAST_FREE)


def _number_in(file: str, after: str) -> int | None:
    with suppress(OSError):
        if found := re.search(after + r"\s*(\d+)", Path(file).read_text()):
            return int(found[1])
    return None
