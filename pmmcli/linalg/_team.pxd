cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from * nogil:
    int ACQUIRE "__ATOMIC_ACQUIRE", RELEASE "__ATOMIC_RELEASE", BOTH "__ATOMIC_ACQ_REL"
    int load "__atomic_load_n"(int *value, int order)
    void store "__atomic_store_n"(int *value, int new, int order)
    int fetch_add "__atomic_fetch_add"(int *value, int amount, int order)
    bint exchange "__sync_bool_compare_and_swap"(int *value, int expected, int new)

ctypedef void (*Kernel)(void *owner, int part) noexcept nogil


cdef class Task:
    cdef Kernel kernel
    cdef void *owner


cdef inline Task task(void *method, owner):
    """A cdef method of the owner that takes the number of a part. The caller keeps the owner alive."""
    cdef Task made = Task.__new__(Task)
    made.kernel = <Kernel> method
    made.owner = <void *> owner
    return made
