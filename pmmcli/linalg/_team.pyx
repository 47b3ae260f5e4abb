"""Threads for kernels that take a millisecond or less, where waking a thread for each would cost too much.

The caller and its helpers claim the parts of a job one by one. A helper then watches for the next job for a short while
before it goes to sleep. No part waits for a helper that has not begun, so a busy machine or a fork only costs speed.
"""

from concurrent.futures import ThreadPoolExecutor

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef double WATCH = 3e-3  # seconds
cdef enum:
    MOST_TASKS = 4


cdef class Task:
    """A compiled function of the number of a part."""


cdef class Team:
    """It serves one thread."""

    cdef Kernel kernels[MOST_TASKS]
    cdef void *owners[MOST_TASKS]
    cdef int tasks, parts, unclaimed, finished, awake, helpers
    cdef object pool

    def __init__(self, int threads):
        self.helpers = threads - 1

    def run(self, int parts, *tasks):
        """Each part goes through the tasks in order."""
        cdef Task task
        self.tasks = 0
        for task in tasks[:MOST_TASKS]:
            self.kernels[self.tasks], self.owners[self.tasks] = task.kernel, task.owner
            self.tasks += 1
        self.parts = parts
        self.finished = 0
        for _ in range(min(self.helpers, parts - 1) - load(&self.awake, ACQUIRE)):
            self._wake()
        with nogil:
            store(&self.unclaimed, parts, RELEASE)
            self._work()
            while load(&self.finished, ACQUIRE) < parts:
                sched_yield()

    cdef _wake(self):
        self.pool = self.pool or ThreadPoolExecutor(self.helpers)
        fetch_add(&self.awake, 1, BOTH)
        try:
            self.pool.submit(self._help)
        except RuntimeError:  # no more threads can be started
            self.helpers = 0

    def _help(self):
        cdef double last = now()
        with nogil:
            while now() < last + WATCH:
                if self._work():
                    last = now()
                sched_yield()
            fetch_add(&self.awake, -1, BOTH)

    cdef bint _work(self) noexcept nogil:
        """Returns whether there was any."""
        cdef int left, k
        cdef bint has_worked = False
        while (left := load(&self.unclaimed, ACQUIRE)) > 0:
            if exchange(&self.unclaimed, left, left - 1):
                for k in range(self.tasks):
                    self.kernels[k](self.owners[k], self.parts - left)
                fetch_add(&self.finished, 1, RELEASE)
                has_worked = True
        return has_worked


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec
