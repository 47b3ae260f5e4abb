"""The cores and the memory that a solve may use.

NumPy and SciPy each carry a BLAS thread pool, and the two fight when both are awake. During a solve all pools have one
thread, except inside `parallel`, where only SciPy's BLAS is called.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

CORE_VARIABLES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
PARALLEL_FROM = 3e7  # flops below which waking threads costs more than it gains
SLICE_FROM = 2**21  # entries of a matrix that are worth a thread
HEAP = 2**25  # bytes
M_TRIM_THRESHOLD = -1
M_MMAP_THRESHOLD = -3  # from glibc's malloc.h

T = TypeVar("T")
_pools = ThreadpoolController().select(user_api="blas")
_threads = ContextVar("threads", default=1)


def cores() -> int:
    """The scheduler's allocation, else the CPU affinity."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = [int(value) for name in CORE_VARIABLES if (value := os.environ.get(name, "")).isdecimal() and int(value)]
    return min(granted[0], usable) if granted else usable


def threads() -> int:
    return _threads.get()


@contextmanager
def using(count: int | None) -> Iterator[None]:
    """The scope of one solve."""
    token = _threads.set(count or cores())
    try:
        with _blas_threads(1):
            yield
    finally:
        _threads.reset(token)


def parallel(flops: float) -> AbstractContextManager[None]:
    """Lends BLAS all of the solve's threads, if the work is worth it."""
    return _blas_threads(threads()) if flops > PARALLEL_FROM and threads() > 1 else nullcontext()


def in_slices(work: Callable[[slice], T], rows: int, columns: int) -> list[T]:
    """The results of a kernel on slices of a matrix's rows: one for each thread, if the matrix is large."""
    count = min(threads(), rows * columns // SLICE_FROM, rows // 16)
    if count < 2:
        return [work(slice(None))]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, (slice(rows * k // count, rows * (k + 1) // count) for k in range(count))))


@contextmanager
def _blas_threads(count: int) -> Iterator[None]:
    before = [(pool, pool.get_num_threads()) for pool in _pools.lib_controllers]
    for pool, _ in before:
        pool.set_num_threads(count)
    try:
        yield
    finally:
        for pool, previous in before:
            pool.set_num_threads(previous)


def prefer_huge_pages() -> None:
    """Asks Linux for huge pages under the next stretch of the heap. It sets the allocator of the whole process.

    In a new process, the faults of small pages take up to a tenth of a solve. NumPy avoids them only in large arrays.
    """
    libc = ctypes.CDLL(None)
    if not (hasattr(libc, "mallopt") and hasattr(mmap, "MADV_HUGEPAGE")):
        return
    # glibc moves to these two values by itself, once an array of that size has been freed.
    libc.mallopt(M_MMAP_THRESHOLD, HEAP)
    libc.mallopt(M_TRIM_THRESHOLD, 2 * HEAP)
    libc.malloc.restype = ctypes.c_void_p
    size = HEAP - 2**20
    if block := libc.malloc(size):
        libc.madvise(ctypes.c_void_p(block - block % mmap.PAGESIZE), ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(block))


def free_bytes() -> float:
    """What can still be allocated, under the limits of the machine, the container, the job and the process."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    resident, mapped = (1024 * (_number_in("/proc/self/status", key) or 0) for key in ("VmRSS:", "VmSize:"))
    if available := _number_in("/proc/meminfo", "MemAvailable:"):
        limits.append(1024 * available)
    if container := _number_in("/sys/fs/cgroup/memory.max", "^"):
        limits.append(container - resident)
    if (job := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal() and int(job):
        limits.append(int(job) * 2**20 - resident)
    if address_space := _number_in("/proc/self/limits", "Max address space"):
        limits.append(address_space - mapped)
    return min(limits)


def _number_in(file: str, after: str) -> int | None:
    with suppress(OSError):
        if found := re.search(after + r"\s*(\d+)", Path(file).read_text()):
            return int(found[1])
    return None
