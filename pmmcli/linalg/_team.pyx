"""The threads of a solve. A job may take less than a millisecond, so waking a thread for each would cost too much.

The caller and its helpers claim the parts of a job one by one. A helper then watches for the next job for a short while
before it goes to sleep. No part waits for a helper that has not begun, so a fork only costs speed.

A thread that shares its core with another process would hold up the rest for a time slice at every hand-over. So each
time that a thread loses its core, the team does without one helper for a while. No result depends on who takes a part.
"""

from concurrent.futures import ThreadPoolExecutor

from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef double WATCH = 3e-3  # seconds
cdef double LOST_CORE = 1e-3  # seconds, after which a thread that has offered its core gets it back from a rival
cdef double REST = 0.1  # seconds without a helper, which are many time slices


cdef class Task:
    """A compiled function of the number of a part."""


cdef class Calls:
    """A Python function of the number of a part, with what it has returned or raised."""

    cdef object function
    cdef list results, errors

    cdef void call(self, int part) noexcept with gil:
        try:
            self.results[part] = self.function(part)
        except BaseException as error:
            self.errors.append(error)


cdef class Team:
    """It serves one thread."""

    def __init__(self, int threads):
        self.helpers = self.wanted = threads - 1

    cpdef int size(self):
        """The threads for the next job."""
        cdef int losses = min(swap(&self.crowded, 0, BOTH), self.wanted)
        if losses:
            store(&self.wanted, self.wanted - losses, RELEASE)
            self.resting_until = max(self.resting_until, now()) + losses * REST
        elif now() > self.resting_until:
            store(&self.wanted, self.helpers, RELEASE)
        return 1 + self.wanted

    def run(self, int parts, *tasks):
        """Each part goes through the tasks in order."""
        cdef Task task
        self.tasks = 0
        for task in tasks[:MOST_TASKS]:
            self.kernels[self.tasks], self.owners[self.tasks] = task.kernel, task.owner
            self.tasks += 1
        self.parts = parts
        self.finished = 0
        for _ in range(min(self.size(), parts) - 1 - load(&self.awake, ACQUIRE)):
            self._wake()
        with nogil:
            store(&self.unclaimed, parts, RELEASE)
            self._work()
            while load(&self.finished, ACQUIRE) < parts:
                self.wait()

    def map(self, function, int parts):
        """The function's result for each part. It should spend its time in kernels that release the GIL."""
        cdef Calls calls = Calls()
        calls.function, calls.results, calls.errors = function, [None] * parts, []
        self.run(parts, task(<void *> Calls.call, calls))
        if calls.errors:
            raise calls.errors[0]
        return calls.results

    cdef _wake(self):
        self.pool = self.pool or ThreadPoolExecutor(self.helpers)
        fetch_add(&self.awake, 1, BOTH)
        try:
            self.pool.submit(self._help)
        except RuntimeError:  # no more threads can be started
            self.helpers = self.wanted = 0

    def _help(self):
        cdef double last = now()
        with nogil:
            while now() < last + WATCH and load(&self.awake, ACQUIRE) <= load(&self.wanted, ACQUIRE):
                if self._work():
                    last = now()
                self.wait()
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

    cdef void wait(self) noexcept nogil:
        """One turn of a loop that waits for another thread."""
        cdef double start = now()
        sched_yield()
        if now() > start + LOST_CORE:
            fetch_add(&self.crowded, 1, RELEASE)


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec
