cdef extern from * nogil:
    int ACQUIRE "__ATOMIC_ACQUIRE", RELEASE "__ATOMIC_RELEASE", BOTH "__ATOMIC_ACQ_REL"
    int load "__atomic_load_n"(int *value, int order)
    void store "__atomic_store_n"(int *value, int new, int order)
    int fetch_add "__atomic_fetch_add"(int *value, int amount, int order)
    int swap "__atomic_exchange_n"(int *value, int new, int order)
    bint exchange "__sync_bool_compare_and_swap"(int *value, int expected, int new)

cdef enum:
    MOST_TASKS = 4

ctypedef void (*Kernel)(void *owner, int part) noexcept nogil


cdef class Task:
    cdef Kernel kernel
    cdef void *owner


cdef class Team:
    cdef Kernel kernels[MOST_TASKS]
    cdef void *owners[MOST_TASKS]
    cdef int tasks, parts, unclaimed, finished
    cdef int helpers, wanted, awake
    cdef int crowded  # how often a thread has lost its core since the last job began
    cdef double resting_until
    cdef object pool

    cpdef int size(self)
    cdef _wake(self)
    cdef bint _work(self) noexcept nogil
    cdef void wait(self) noexcept nogil


cdef inline Task task(void *method, owner):
    """A cdef method of the owner that takes the number of a part. The caller keeps the owner alive."""
    cdef Task made = Task.__new__(Task)
    made.kernel = <Kernel> method
    made.owner = <void *> owner
    return made
